"""Statistics of a surrogate, their intervals, and how far to trust them."""
