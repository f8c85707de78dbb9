"""Statistics of an expansion, their intervals, and how far to trust them."""
