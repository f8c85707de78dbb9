"""The arrays that a user passes, checked."""

from collections.abc import Mapping
from typing import Any

from bbuq.arrays import Floats
from bbuq.caveats import Caveat, Kind
from bbuq.errors import BbuqError
from bbuq.inputs.points import as_numbers, in_order_of, is_reordered, row_labels

MOST_RUNS = 200_000  # Like the next two limits, this keeps a fit within a few GB.
MOST_INPUT_VALUES = 20_000_000  # This bounds runs times inputs.
MOST_VALUES = 200_000_000  # This bounds runs times entries, for one output.


def most_runs(dim: int) -> int:
    return min(MOST_RUNS, MOST_INPUT_VALUES // dim)


def check_size(runs: int, dim: int) -> None:
    if runs > (most := most_runs(dim)):
        raise BbuqError(
            f"There are {runs:,} runs, and a fit with {dim} inputs takes at most {most:,}. "
            f"Pass a part of them to bbuq.fit, such as the first {most:,}."
        )


def by_name(x: Any, y: Any) -> tuple[dict[Any, Any], list[Caveat]]:
    """The outputs `y`, with their rows in the order of those of `x` wherever both have labels."""
    named = dict(y) if isinstance(y, Mapping) or hasattr(y, "columns") else {"y": y}
    first = next((part for part in (x, *named.values()) if row_labels(part)), None)
    named = {name: in_order_of(first, column) for name, column in named.items()}
    return named, [Kind.ROW_LABELS()] if any(_disagree(first, column) for column in named.values()) else []


def _disagree(first: Any, column: Any) -> bool:
    """Rows that are merely numbered from 0 say nothing against other labels."""
    labels = row_labels(first) or [], row_labels(column) or []
    numbered = any(rows == list(range(len(rows))) for rows in labels)
    return is_reordered(first, column) or (labels[0] != labels[1] and not numbered)


def as_outputs(named: Mapping[Any, Any], runs: int) -> dict[str, Floats]:
    """Each output as an array with a row per run."""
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
