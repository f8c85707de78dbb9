"""A result as terminal text, JSON or an HTML page."""
