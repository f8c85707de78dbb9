"""What is special in Dakota's tabular files: its fields, and the variables that it holds fixed."""

import re
from collections.abc import Collection
from itertools import groupby

from bbuq.tables.sheets import Sheet, fold

_ENTRY = re.compile(r"(.+)_(\d{1,9})")
_RESPONSE_STEMS = {"response_fn", "obj_fn", "least_sq_term", "nln_ineq_con", "nln_eq_con"}
"""Dakota numbers these for scalar responses that have no name."""
_VARIABLE_STEM = re.compile(r"c[ds]v|d[ds](ri|s[isr])v")
"""And these for design and state variables: continuous, ranges, and sets of integers, strings or reals."""


def is_dakotas(sheet: Sheet) -> bool:
    return fold(sheet.header[0]) == "eval_id"


def join_fields(
    sheet: Sheet, free: dict[int, str], outputs: Collection[str] | None, whole: Collection[str]
) -> None:
    """Rename the adjoining columns `wave_1`, `wave_2`... as the entries of `wave`.

    That is done for one of the `outputs`, or in Dakota's own table. Names in `whole` stay as they are.
    """
    wanted, matches = set(map(fold, outputs or ())), {at: _ENTRY.fullmatch(name) for at, name in free.items()}
    plain = {fold(name).partition("[")[0] for name in free.values()}
    for stem, group in groupby(matches.items(), key=lambda item: item[1] and item[1][1]):
        columns = [at for at, _ in group]
        names = [free[at] for at in columns]
        if not stem or fold(stem) in plain or names != [f"{stem}_{k + 1}" for k in range(max(len(names), 2))]:
            continue
        guessed = (
            outputs is None and is_dakotas(sheet) and stem not in _RESPONSE_STEMS and names[0] not in whole
        )
        if guessed or fold(stem) in wanted:
            free.update({at: f"{stem}[{number}]" for number, at in enumerate(columns, 1)})
        if guessed and stem not in whole:
            sheet.warnings.append(
                f"{sheet.place}: {names[0]} to {names[-1]} were taken for the one field {stem!r}. If they "
                "are outputs of their own, name them under [outputs]."
            )


def drop_variables(sheet: Sheet, free: dict[int, str], last_input: int, whole: Collection[str]) -> None:
    """Leave out the variables that the study does not declare, but for outputs that it has in `whole`.

    Variables come before responses. They reach at least to the `last_input` and to the last that has a
    default name, and then as far as the columns are constant.
    """
    columns = [at for at, name in free.items() if fold(name) not in ("eval_id", "interface")]
    stems = {at: match[1] if (match := _ENTRY.fullmatch(free[at])) else free[at] for at in columns}
    last = max([last_input, *(at for at in columns if _VARIABLE_STEM.fullmatch(stems[at]))])
    # A field is constant only if all its entries are.
    by_field = groupby(columns, lambda at: at if _is_default(stems[at]) else stems[at])
    for field in [list(group) for _, group in by_field][:-1]:
        varies = any(len({row[at].strip() for row in sheet.rows}) > 1 for at in field)
        is_known = free[field[0]] in whole or stems[field[0]] in whole or "[" in free[field[0]]
        if field[0] > last and (varies or is_known or len(sheet.rows) < 2):
            break
        fate = (
            "is a variable that the study lacks, so its effect counts as noise" if varies else "is a constant"
        )
        for at in () if is_known else field:
            sheet.warnings.append(f"{sheet.place}: the column {free.pop(at)!r} {fate}. It is no output.")


def _is_default(stem: str) -> bool:
    return stem in _RESPONSE_STEMS or bool(_VARIABLE_STEM.fullmatch(stem))
