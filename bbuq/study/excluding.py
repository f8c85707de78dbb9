"""The runs that stay on record, but out of every fit."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from bbuq.arrays import Bools, Floats
from bbuq.errors import BbuqError
from bbuq.runs.store.store import Store, number
from bbuq.study.workspace import Workspace
from bbuq.words import listed


def exclude(store: Store, runs: object, *, undo: bool) -> list[int]:
    """Add the runs of these numbers to the excluded ones or, to `undo`, take them off. Gives all of those."""
    given: list[Any] = list(runs) if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs]
    if not all(isinstance(run, Integral) and not isinstance(run, bool) for run in given):
        raise BbuqError(f"exclude takes the numbers of runs, such as [17, 23], and not {runs!r:.60}.")
    numbers = {int(run) for run in given}
    with store.transaction():
        if unknown := sorted(numbers - {number(entry.id) for entry in store.entries()}):
            raise BbuqError(
                f"The study has no run {listed(list(map(str, unknown)))}. Give the numbers that the report "
                "and `bbuq export` show: from 1, and from -1 downward for aimed and imported runs."
            )
        excluded = set(store.state.excluded)
        store.state.excluded = sorted(excluded - numbers if undo else excluded | numbers)
        return store.state.excluded


def of_earlier_constants(workspace: Workspace, x: Floats, ok: Bools) -> Bools:
    """The runs at `x` that were made before a constant was given its present value, and so by another model.

    Until the present value has good runs of its own, the others are all there is, and the report doubts them.
    """
    joint, earlier = workspace.joint, np.zeros(len(x), dtype=bool)
    for old in workspace.history.joints:
        for column in joint.changed_columns(old):
            if not (joint.varying[column] or old.varying[column]):
                earlier |= x[:, column] == old.coded_like(joint).marginals[column].ppf(np.array(0.5))
    return earlier & (np.count_nonzero(ok & ~earlier) > 1)
