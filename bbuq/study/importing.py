"""Bringing in runs that were made elsewhere."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.inputs.conformity import sample_warnings
from bbuq.inputs.distributions import Integer
from bbuq.inputs.space import InputSpace
from bbuq.runs.adapter import Failure
from bbuq.runs.outcomes import Outcome
from bbuq.runs.records import Runs, load_runs
from bbuq.runs.store import Store, label
from bbuq.study.ledger import Ledger, bullets
from bbuq.study.matching import match, same_numbers
from bbuq.tables import RunTable

_LOOK_AHEAD = 100_000
"""How far beyond the stored points a table's run ids are followed."""
_PREFERENCE = {"same": 0, "new": 1, "worse": 2}


@dataclass(frozen=True)
class Imported:
    """What became of a table's rows."""

    filled: int
    """Rows that were the study's own points, or that replaced a failed run."""
    extra: int
    """Rows kept as extra runs."""
    known: int
    """Rows that the study had already."""
    failed: int
    """Of the filled and the extra rows, those that are failed runs."""
    warnings: tuple[str, ...]


def import_table(ledger: Ledger, store: Store, table: RunTable, path: Path) -> Imported:
    """All of the table or, if a row contradicts a stored run, none of it."""
    runs = load_runs(store, ledger.space.dim, None)
    if missing := [name for name in runs.y if name not in table.y]:
        raise BbuqError(f"{path} has no column for the study's output {missing[0]!r}. Add it.")
    ids, known = _known_points(ledger, store, table, runs)
    places = {index: at for at, index in enumerate(ids)}
    numbers = [0] * len(table.x) if table.ids is None else table.ids.tolist()
    hints = np.array([places.get(number - (number > 0), -1) if number else -1 for number in numbers], int)
    spread = np.array([marginal.std for marginal in ledger.space.marginals])
    discrete = np.array([isinstance(marginal, Integer) for marginal in ledger.space.marginals])
    near = match(table.x, table.x_tolerance, hints, known, spread)
    sorting = _Sorting(table, runs, repeats=bool(discrete.all()))
    for row, candidates in enumerate(near):
        sorting.place(row, [ids[at] for at in candidates])
    if sorting.conflicts:
        raise BbuqError(
            f"{path} contradicts runs that the study has, so nothing was "
            f"imported:{bullets(sorting.conflicts, 5)}\n"
            "If the table comes from another model, import it into a new study. If not, correct "
            "or remove those rows."
        )
    warnings = [*table.warnings]
    if sorting.extra:
        _refuse_unfittable(ledger.space, table, path)
        warnings += sample_warnings(ledger.space, table.x)
    if sorting.filled:
        gaps = np.abs(
            known[[places[index] for index in sorting.filled]] - table.x[list(sorting.filled.values())]
        )
        warnings += _rounding_warnings(ledger, gaps.max(axis=0) / spread)
    with store.transaction():
        ledger.extend(store, max(sorting.filled, default=-1) + 1)
        added = store.add_points(table.x[sorting.extra], extra=True)
        rows = sorting.filled | dict(zip(added, sorting.extra, strict=True))
        outcomes = [Outcome.of(index, sorting.answer(row)) for index, row in rows.items()]
        store.record(outcomes, None, imported=True)
    failed = sum(bool(outcome.reason) for outcome in outcomes)
    return Imported(len(sorting.filled), len(added), len(table.x) - len(rows), failed, tuple(warnings))


class _Sorting:
    """Gives each row its place. With `repeats`, all inputs are integers, so runs may share a point."""

    def __init__(self, table: RunTable, runs: Runs, *, repeats: bool) -> None:
        self._table, self._runs, self._repeats = table, runs, repeats
        self._stored = {index: at for at, index in enumerate(runs.index.tolist())}
        self._claimed: set[int] = set()
        self._seen: set[bytes] = set()
        self.filled: dict[int, int] = {}
        self.extra: list[int] = []
        self.conflicts: list[str] = []

    def answer(self, row: int) -> dict[str, np.ndarray] | Failure:
        if self._table.reasons[row]:
            return Failure(self._table.reasons[row])
        outputs = {name: np.asarray(values[row]) for name, values in self._table.y.items()}
        for name, stored in self._runs.y.items():
            if outputs[name].size == stored[0].size:
                outputs[name] = outputs[name].reshape(stored.shape[1:])
        return outputs

    def place(self, row: int, candidates: list[int]) -> None:
        text = b"".join(
            np.asarray(values[row]).tobytes() for values in (self._table.x, *self._table.y.values())
        )
        free = [index for index in candidates if index not in self._claimed]
        if text in self._seen and not (self._repeats or free):
            return
        self._seen.add(text)
        if not candidates or (self._repeats and not free):
            self.extra.append(row)
            return
        pool = free or candidates
        verdicts = {index: self._compare(row, index) for index in pool}
        index = min(pool, key=lambda index: _PREFERENCE.get(verdicts[index], len(_PREFERENCE)))
        self._claimed.add(index)
        if verdicts[index] == "new":
            self.filled[index] = row
        elif verdicts[index] not in _PREFERENCE:
            self.conflicts.append(f"data row {row + 1} is {label(index)}, but {verdicts[index]}")

    def _compare(self, row: int, index: int) -> str:
        """Whether the row is the "same" as the point's run, "new", "worse", or else how it differs."""
        at, answer = self._stored.get(index), self.answer(row)
        old: dict[str, np.ndarray] | Failure
        if index in self.filled:
            old = self.answer(self.filled[index])
        elif at is None:
            return "new"
        else:
            old = {name: y[at] for name, y in self._runs.y.items()} if self._runs.ok[at] else Failure("")
        if isinstance(answer, Failure):
            return "same" if isinstance(old, Failure) else "worse"
        if isinstance(old, Failure):
            return "new"
        for name, value in old.items():
            if not same_numbers(value, answer[name]):
                return (
                    f"has {name} = {answer[name]}, not {value}" if value.size == 1 else f"has another {name}"
                )
        return "new" if len(answer) > len(old) else "same"


def _refuse_unfittable(space: InputSpace, table: RunTable, path: Path) -> None:
    """Once it was stored, such a row would stop every later fit of the study."""
    from bbuq.chaos.polynomials import family
    from bbuq.fitting import refuse_impossible

    try:
        refuse_impossible(space, [family(law) for law in space.marginals], table.x)
    except BbuqError as error:
        raise BbuqError(f"{path} was not imported. {error}") from None


def _known_points(ledger: Ledger, store: Store, table: RunTable, runs: Runs) -> tuple[list[int], Floats]:
    """The stored points, and as many more of the design as the table could be a copy of."""
    size = store.design_size()
    last_id = 0 if table.ids is None else int(table.ids.max(initial=0))
    stop = max(size, len(table.x), last_id if last_id <= size + _LOOK_AHEAD else 0)
    parts = [store.points(range(size), ledger.space.dim), runs.x[runs.index < 0]]
    if stop > size:
        parts.insert(1, ledger.design_points(size, stop))
    return [*range(stop), *runs.index[runs.index < 0].tolist()], np.concatenate(parts)


def _rounding_warnings(ledger: Ledger, gaps: Floats) -> list[str]:
    coarse = [name for name, gap in zip(ledger.space.columns, gaps, strict=True) if gap > 1e-3]
    if not coarse:
        return []
    return [
        f"The table has rounded {', '.join(coarse[:6])}, by up to {gaps.max():.1%} of a standard deviation. "
        "The study keeps its exact points. If the solver got the rounded values, the fit "
        "will see that as noise."
    ]
