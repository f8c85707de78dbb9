"""The language at many points at once. A value's last axis runs over the points, unless it is a constant."""

from collections.abc import Callable
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np

from bbuq.expressions.language import AT_ONE_POINT, Dialect, extreme


def _over_entries(reduction: Callable[..., Any]) -> Callable[[Any], Any]:
    return lambda x: reduction(x, axis=tuple(range(np.ndim(x) - 1)))


def _rounding(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A constant becomes an integer, and so can be an index."""
    return lambda x: function(x) if np.ndim(x) else int(function(x))


def _round(x: Any, digits: int | None = None) -> Any:
    return _rounding(np.rint)(x) if digits is None else np.round(x, digits)


def _entries_of(x: Any) -> Any:
    if np.ndim(x) < 2:
        raise ValueError("a single number has no entries")
    return x


def _item(x: Any, index: Any) -> Any:
    parts = index if isinstance(index, tuple) else (index,)
    ends = [(part.start, part.stop, part.step) if isinstance(part, slice) else (part,) for part in parts]
    if not all(end is None or isinstance(end, int) for end in chain(*ends)):
        raise ValueError("an index must be a whole number that is the same in every run")
    if len(parts) >= np.ndim(_entries_of(x)):
        raise ValueError(f"it gives {len(parts)} indices to entries of shape {x.shape[:-1]}")
    return x[parts]


def _choose(test: Any, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes(), no()))


def _compared(outcome: Any, left: Any, right: Any) -> Any:
    """The outcome as a number, since NumPy's sum of two truths is one. An undefined side gives NaN."""
    return np.where((left != left) | (right != right), np.nan, outcome)[()]


def _truth(test: Any) -> Any:
    return np.abs(np.sign(test))


AT_MANY_POINTS = Dialect(
    subject="input or output",
    functions={
        **AT_ONE_POINT.functions,
        "sum": _over_entries(np.sum),
        "mean": _over_entries(np.mean),
        "min": extreme(np.minimum, _over_entries(np.minimum.reduce)),
        "max": extreme(np.maximum, _over_entries(np.maximum.reduce)),
        "floor": _rounding(np.floor),
        "ceil": _rounding(np.ceil),
        "int": _rounding(np.trunc),
        "round": _round,
        "len": lambda x: len(_entries_of(x)),
    },
    item=_item,
    listed=lambda *items: np.array(np.broadcast_arrays(*map(np.atleast_1d, items)), dtype=float),
    choose=_choose,
    compared=_compared,
    all_of=lambda *tests: reduce(np.minimum, map(_truth, tests)),
    any_of=lambda *tests: reduce(np.maximum, map(_truth, tests)),
    negated=lambda test: 1 - _truth(test),
)
