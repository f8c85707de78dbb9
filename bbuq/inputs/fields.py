"""Random fields."""


class RandomField:
    """A field given by its Karhunen-Loeve expansion."""
