"""Equality for records that hold arrays, on which a dataclass's own `==` raises."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, cast

import numpy as np


class ComparedByValue:
    """A base for a dataclass with `eq=False`. Arrays are equal if their shapes and entries are, NaN too."""

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        names = [field.name for field in fields(cast(Any, self)) if field.compare]
        return all(_equal(getattr(self, name), getattr(other, name)) for name in names)


def _equal(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return one is not None and other is not None and np.array_equal(one, other, equal_nan=True)
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_equal(one[key], other[key]) for key in one)
    return bool(one == other)
