"""Units in a table: in brackets after a column's name, or in a row of their own. No value is converted."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from bbuq.errors import BbuqError

_PREFIX = "[pnμumcdhkMG]?"
_PREFIXED = "m|g|s|A|K|mol|N|Pa|J|W|Wh|V|Ω|[Oo]hm|F|H|Hz|T|S|C|[lL]|t|bar|rad|eV|psi|Nm"
_OTHERS = (
    "°[CFK]?|[Dd]eg(?:ree)?s? ?[CFKT]?|%|‰|pp[mb]|dB|rpm|atm|ksi|kips?|lb[fms]?|in|ft|mi|mph"
    "|kn|kts?|knots|cfs|sec|seconds?|mi?n|minutes?|hr?|hours?|d|dy|days?|mo|yr?|years?|met(?:er|re)s?|TS|RN"
)
_FACTOR = rf"\(?(?:{_PREFIX}(?:{_PREFIXED})|{_OTHERS})(?:\^?[-\u2212]?\d)?\)?"
_UNIT = re.compile(
    rf"-|1|(?:1/)?{_FACTOR}(?:[/*·⋅. ]{_FACTOR})*|(?i:[ymdhs]{{2,4}}(?:[-/.: ][ymdhs]{{2,4}})+)"
)
_BRACKETED = r"\((?:[^()]|\([^()]*\))+\)|\[[^][]+\]"
# COMSOL goes on after the unit, as in `Temperature (K), Point: 3`.
_HEADING = re.compile(rf"(?P<name>.*?\S)(?P<gap> *)(?P<unit>{_BRACKETED})(?P<rest>, .*)?")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_SCALED = re.compile(rf"(?<![^\W\d]){_PREFIX}({_PREFIXED})(?![^\W\d])")
_LONGEST_HEADING = 300
"""A longer cell is a line that was not split, and searching it for a unit would be slow."""


def split_unit(heading: str) -> tuple[str, str]:
    """A column's name and its unit, which may be empty. `V(out)` and `wave[1]` are names and no more."""
    match = (
        _HEADING.fullmatch(heading.translate(_WIDE_BRACKETS)) if len(heading) <= _LONGEST_HEADING else None
    )
    if not match:
        return heading, ""
    unit, is_round = match["unit"][1:-1].strip(), match["unit"][0] == "("
    is_apart = is_round and match["gap"]
    if (
        unit == "output"
        or (unit.isdigit() and not is_apart)
        or (is_round and not is_apart and not _is_unit(unit))
    ):
        return heading, ""
    return match["name"] + (match["rest"] or ""), unit


def bare(cell: str) -> str:
    """A cell of a row of units, without its brackets."""
    return cell[1:-1].strip() if re.fullmatch(_BRACKETED, cell) else cell


def are_units(cells: Sequence[str]) -> bool:
    """Whether most of the cells that are filled look like units."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(bare(cell) != cell or _is_unit(cell) for cell in filled) > len(filled)


def _is_unit(text: str) -> bool:
    return len(text) <= _LONGEST_HEADING and bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text)))


def unit_warnings(given: Mapping[str, str], known: Mapping[str, str], place: object) -> list[str]:
    """Compare the units that a table gives with those that are `known`, both by name.

    Units that differ by a prefix, as mm and m do, are refused. Others may be two spellings of one.
    """
    warnings = []
    for name, unit in given.items():
        theirs, ours = _plain(unit), _plain(known.get(name) or unit)
        if theirs.casefold() == ours.casefold():
            continue
        fault = f"{place} gives {name!r} in {unit}, but the study has it in {known[name]}"
        if _SCALED.sub(r"\1", theirs) == _SCALED.sub(r"\1", ours):
            raise BbuqError(f"{fault}, and no value is converted. Convert the column, or correct the unit.")
        warnings.append(f"{fault}. No value is converted, so check that these are the same unit.")
    return warnings


def _plain(unit: str) -> str:
    spelt = unicodedata.normalize("NFKC", unit).replace("μ", "u").replace("°", "deg")
    return re.sub(r"[\s^*·⋅]", "", spelt)
