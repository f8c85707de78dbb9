"""Transforms that make a vector output easier to fit: a warp of its values, and registration of curves."""
