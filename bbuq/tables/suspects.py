"""What stands among a table's values and is none: totals, and words or codes for a missing value."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.tables.sheets import Sheet, fold

_TOTAL = (
    r"(?:(?:sub|grand)[ -]?)?tota(?:ls?|le|al|ux)|sum|summe|suma|somm[ae]|gesamt\w*|insgesamt"
    r"|итого|合[計计]|\u03c3"
)
_STATISTIC = (
    r"mean|average|avg|median|st(?:andar)?d?\.? ?dev(?:iation)?|std|sd|variance|min(?:imum)?|max(?:imum)?"
    r"|count|mittel(?:wert)?|durchschnitt|moyenne|media|promedio|gemiddelde|平均"
)
_SUMMARY = re.compile(rf"(?:(?:overall|monthly|annual) )?(?:{_TOTAL}|{_STATISTIC})(?: values?)?[ .:=]*")
_NAMES_A_TOTAL = re.compile(rf"\b(?:{_TOTAL})\b")
_CLOSING_ROWS = 8
"""A summary of a table has no more rows than this."""
_LABEL_COLUMNS = 3
"""A row's label is looked for in so many columns."""
_SUM_TOLERANCE = 1e-3
"""A total may miss the sum of the printed values by this share, as they are rounded."""
_LEAST_TOTAL = 3
"""A total is at least so many times its largest part. The terms of 1, 2, 4, 8... are nearly sums too."""
_MEAN_TOLERANCE = 0.02
"""A mean may miss that of the printed values by this share of their standard deviation."""

_CODE = re.compile(
    r"-99(?:\.9+)?|-?(?:9{3,}(?:\.9+)?|9{3,}8|8{4,}|7{4,})|-888|-777|-?3276[78]|65535|-?214748364[78]"
)
_HUGE = 1e30
"""Fill values such as NetCDF's 9.97e36 lie beyond this."""
_FEWEST_OTHERS = 5
"""Fewer distinct values do not show how far apart the true ones can lie."""
_ENDS = 3
"""A column may use several codes, so this many values at each end are looked at."""
_FAR = 10
"""A value that recurs so many ranges away from all the others is a code, whatever its digits."""


class Suspect(NamedTuple):
    row: int
    fault: str
    """The rest of a sentence that starts with the value, and then the cure."""


def first_suspect(values: Floats) -> Suspect | None:
    """A value that is no measurement. Gaps, as NaN, are passed over."""
    return total_among(values) or code_among(values)


@np.errstate(all="ignore")
def total_among(values: Floats) -> Suspect | None:
    """One of the last values, if it is the sum of those before it."""
    for row in range(max(len(values) - _CLOSING_ROWS, _FEWEST_OTHERS), len(values)):
        shares = np.nan_to_num(values[:row] / values[row], nan=0, posinf=1, neginf=1)
        if _LEAST_TOTAL * np.abs(shares).max() < 1 and abs(shares.sum() - 1) < _SUM_TOLERANCE:
            return Suspect(row, "is the sum of the values above, and so a summary. Remove the row.")
    return None


@np.errstate(all="ignore")
def code_among(values: Floats) -> Suspect | None:
    """The first value that is likely a code for a missing one, as -999 is, and lies apart from the rest."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    ends = {*levels[:_ENDS].tolist(), *levels[-_ENDS:].tolist()}
    usual = [end for end in ends if _CODE.fullmatch(f"{end:.10g}") or abs(end) >= _HUGE]
    rest = levels[~np.isin(levels, usual)]
    codes = [code for code in usual if len(rest) > 1 and _is_apart(code, rest)]
    for end, others in ((0, levels[1:]), (-1, levels[:-1])) if len(levels) > _FEWEST_OTHERS else ():
        is_far = np.abs(others - levels[end]).min() > _FAR * np.ptp(others)
        is_flag = levels[end] in (-1, -9) and others[0] >= 0 and (others != np.round(others)).any()
        if counts[end] > 1 and levels[end] and (is_far or is_flag):
            codes.append(levels[end])
    rows = np.flatnonzero(np.isin(values, codes))
    if not len(rows):
        return None
    return Suspect(
        int(rows[0]),
        "lies apart from the other values, and looks like a code for a missing one. "
        f"Remove the rows that have such a code: {len(rows)} of {len(values)}.",
    )


def _is_apart(code: float, rest: Floats) -> bool:
    """Whether it has a sign that no other value has, or lies further from them than their range."""
    if abs(code) >= _HUGE:
        return bool(abs(code) > _FAR**3 * np.abs(rest).max())
    return bool(code < 0 <= rest[0] or max(rest[0] - code, code - rest[-1]) > np.ptp(rest))


def refuse_labelled_summary(sheet: Sheet, labels: Collection[str]) -> None:
    """Refuse a row such as `Total` or `Mean`. The `labels` of categories, which are folded, mark none.

    A run may be named `mean` or `max` too. So only totals count anywhere, and other words at the end.
    """
    for at in range(min(len(sheet.header), _LABEL_COLUMNS)):
        cells = [row[at].strip() for row in sheet.rows]
        counts = Counter(cell for cell in cells if re.search(r"[^\W\deE]", cell))
        words = {
            cell for cell in counts if _SUMMARY.fullmatch(fold(cell)) or _NAMES_A_TOTAL.search(fold(cell))
        }
        words = {cell for cell in words if fold(cell) not in labels}
        is_numbered = bool(words) and _are_numbered([cell for cell in cells if cell not in words])
        for row in [row for row, cell in enumerate(cells) if cell in words]:
            label, is_first = fold(cells[row]), not "".join(sheet.rows[row][:at]).strip()
            is_closing = row and row >= len(cells) - _CLOSING_ROWS and is_first and _SUMMARY.fullmatch(label)
            if (is_closing and (is_numbered or counts[cells[row]] == 1)) or (
                is_numbered and _NAMES_A_TOTAL.search(label)
            ):
                raise BbuqError(
                    f"{sheet.place}, line {sheet.lines[row]}: the row {cells[row]!r:.60} looks like a "
                    "summary of the others. Remove it, or give it another label."
                )


@np.errstate(all="ignore")
def refuse_mean(sheet: Sheet, columns: Sequence[Floats]) -> None:
    """Refuse a last row that alone has no number or date as its label, and holds the means of the others."""
    if len(sheet.rows) <= _FEWEST_OTHERS or not columns or _are_numbered([sheet.rows[-1][0]]):
        return
    above = np.column_stack(columns)[:-1]
    misses = np.abs(above.mean(axis=0) - [column[-1] for column in columns])
    if (
        _are_numbered([row[0] for row in sheet.rows[:-1]])
        and (misses <= _MEAN_TOLERANCE * above.std(axis=0)).all()
    ):
        raise BbuqError(
            f"{sheet.place}, line {sheet.lines[-1]} holds the means of the rows above, and so is a summary. "
            f"Remove the row."
        )


def _are_numbered(cells: Sequence[str]) -> bool:
    """Whether most cells hold a digit, as dates and serial numbers do."""
    return 2 * sum(bool(re.search(r"\d", cell)) for cell in cells) > len(cells)
