"""The arrays that a user passes, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bbuq.arrays import Bools, Floats
from bbuq.errors import BbuqError
from bbuq.inputs.points import as_numbers

MOST_RUNS, MOST_COORDINATES = 200_000, 20_000_000
"""Runs, and runs times inputs. Like the next limit, these keep a fit within a few GB."""
MOST_VALUES = 200_000_000
"""Runs times entries, of one output."""


def check_size(runs: int, dim: int) -> None:
    if runs > (most := min(MOST_RUNS, MOST_COORDINATES // dim)):
        raise BbuqError(
            f"There are {runs:,} runs, and a fit with {dim} inputs takes at most {most:,}. "
            f"Pass a part of them to bbuq.fit, such as the first {most:,}."
        )


def as_outputs(y: Any, runs: int) -> dict[str, Floats]:
    """Each output by name, with a row per run."""
    named = dict(y) if isinstance(y, Mapping) or hasattr(y, "columns") else {"y": y}
    if not named:
        raise BbuqError("y holds no output. Give an array with a row per run, or a dict of them.")
    outputs = {}
    for name, given in named.items():
        values = as_numbers(given, f"The output {name!r}")
        if values.shape[:1] != (runs,) or (runs and not values.size):
            raise BbuqError(
                f"The output {name!r} has shape {values.shape}, but x has {runs} rows. Give one value, "
                f"or one array, for each run: shape ({runs},) or ({runs}, entries)."
            )
        if values.size > MOST_VALUES:
            raise BbuqError(
                f"The output {name!r} holds {values.size:,} numbers in all, and a fit takes at most "
                f"{MOST_VALUES:,}. Keep fewer entries, or split it into several outputs."
            )
        outputs[str(name)] = values
    return outputs


def finite_rows(values: Floats) -> Bools:
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))
