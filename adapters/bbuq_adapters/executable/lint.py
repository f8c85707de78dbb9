"""Warnings about a set-up that would run, and give wrong numbers."""

import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.expressions.language import FAULTS
from bbuq.runs.adapter import Value
from bbuq.tables.numbers import half_last_digit, parse_cells
from bbuq_adapters.executable.decks.formats import FORMATS, MAX_CHARACTERS, written
from bbuq_adapters.executable.decks.templates import Slot, Template, UnwritableError
from bbuq_adapters.executable.outputs.success import FAILURE_SIGNS, known_solver
from bbuq_adapters.executable.settings import ProgramSettings

Points = Sequence[Mapping[str, Value]]
Templates = Mapping[str, Template]

_FEWEST_STEPS = 100
"""Rounding to this many steps over an input's range adds 1% of its standard deviation as noise."""
_MOST_WARNINGS = 40
"""One slip in a deck of a thousand markers must not bury the rest of what `check` shows."""


def lint(
    settings: ProgramSettings,
    programs: Sequence[Path | None],
    decks: Templates,
    words: Templates,
    points: Points,
) -> list[str]:
    """`words` are the arguments and variables of the command."""
    solver = known_solver(settings.command)
    is_fortran, has_fields = (False, False) if solver else max(map(_fortran_traits, programs))
    templates = [*decks.values(), *words.values()]
    warnings = [] if settings.passes_all_inputs else list(_unused(templates, points[0], settings.markers))
    for template in templates:
        warnings += _of_template(template, points, solver, has_fields and template in decks.values())
    for deck in decks.values():
        warnings += _unfilled(deck, points[0], solver, settings.markers)
    warnings += _of_criteria(settings, solver, is_fortran)
    warnings = list(dict.fromkeys(warnings))
    more = len(warnings) - _MOST_WARNINGS
    return [*warnings[:_MOST_WARNINGS], f"And {more} more such warnings."] if more > 0 else warnings


def _of_template(template: Template, points: Points, solver: str, has_fields: bool) -> Iterator[str]:
    """`has_fields` says that the solver may read this text in fields of fixed width."""
    for at, slot in enumerate(template.slots):
        before, after = template.literals[at].rpartition("\n")[2], template.literals[at + 1]
        yield from _of_slot(slot, after, points, solver)
        touches = not after and at + 1 < len(template.slots)
        in_field = has_fields and not re.search(r"[=,]", before + after.partition("\n")[0])
        if not _is_rounded(slot) and (touches or (in_field and _is_real(slot, points))):
            yield (
                f"{slot} takes up to {MAX_CHARACTERS} characters. If the solver reads a fixed-width "
                'field there, its end is lost: give the format, as in | fortran("E12.5").'
            )


def _unused(templates: list[Template], names: Iterable[str], markers: tuple[str, str]) -> Iterator[str]:
    used = {name for template in templates for slot in template.slots for name in slot.expression.names}
    for name in names:
        if name not in used:
            yield (
                f"The input {name!r} is used nowhere, so it cannot move any output. Put "
                f"{markers[0]} {name} {markers[1]} in a template, the command, env or stdin."
            )


def _unfilled(deck: Template, names: Container[str], solver: str, markers: tuple[str, str]) -> Iterator[str]:
    text = " ".join(deck.literals)
    if solver == "ngspice":
        text = re.sub(r"(?ims)^\s*\.control\b.*?^\s*\.endc|^\*[^\n]*", "", text)
    for match in re.finditer(r"\$\{(\w+)\}|\{\{ *(\w+) *\}\}|@(\w+)@|<<(\w+)>>", text):
        name = match[match.lastindex or 0]
        # LAMMPS, OpenFOAM and shells have variables of their own, which a deck sets before it uses them.
        setting = rf"(?m)^\s*(?:variable\s+|set\s+|export\s+)?{name}(?:\s|=)"
        is_own = match[1] and re.search(setting, text[: match.start()])
        if (name in names and not is_own) or (solver == "ngspice" and match[1]):
            yield (
                f"{deck.place} holds {match[0]}, which is left as it is; a solver may read that as a default "
                f"value. If an input belongs there, write {markers[0]} {name} {markers[1]}."
            )


def _of_slot(slot: Slot, after: str, points: Points, solver: str) -> Iterator[str]:
    try:
        for point in points:
            slot.text(point)
    except UnwritableError as error:
        yield f"{error} Runs at such points will fail."
        return
    exact = _exact(slot, points)
    if exact is None:
        return
    if re.match(r"[ \t]*(\^|\*\*)", after) and _may_be_negative(exact):
        yield (
            f"{slot} stands before a power, and may be negative: solvers read -3.0^2 as -9. "
            "Put brackets around the markers."
        )
    if _is_rounded(slot):
        cells = [cell for point in points for cell in _cells(slot, point)]
        yield from _of_format(slot, cells, exact, solver) if len(cells) == exact.size else ()


def _may_be_negative(values: Floats) -> bool:
    """The points show the spread and not the tails, so a tail that thins out towards zero counts too."""
    low = values.min(axis=0)
    thins_out = (low < np.ptp(values, axis=0) / 4) & (values.mean(axis=0) > 2.2 * values.std(axis=0))
    return bool(((low < 0) | thins_out).any())


def _of_format(slot: Slot, cells: Sequence[str], exact: Floats, solver: str) -> Iterator[str]:
    integers = bool((exact == np.round(exact)).all())
    spread = np.ptp(exact, axis=0)
    rounded = parse_cells(cells).reshape(exact.shape)
    # Formats such as `g` drop trailing zeros, so the last digit alone overstates the step.
    errors = np.abs(rounded - exact)
    step = np.minimum(2 * half_last_digit(cells).reshape(exact.shape).max(axis=0), 4 * errors.max(axis=0))
    if ((spread > 0) & (_FEWEST_STEPS * step > spread)).mean() > 0.5 * (spread > 0).mean():
        yield (
            f"{slot}: the format is too coarse. The value spreads over {spread.max():.3g}, but is rounded by "
            f"up to {errors.max():.2g} ({cells[0]} for {exact.flat[0]:.12g}). Give it more digits."
        )
    if not integers and (bare := [cell for cell in cells if "." not in cell]):
        yield (
            f"{slot} writes {bare[0]} with no decimal point. A Fortran field such as F10.4 reads 450 as "
            "0.045: choose a format that has a point."
        )
    longest = max(cells, key=len)
    if solver == "CalculiX" and len(longest) > MAX_CHARACTERS:
        yield f"{slot} writes {longest}, but CalculiX reads {MAX_CHARACTERS} characters. Remove the format."
    if solver == "ngspice" and (odd := [cell for cell in cells if re.search(r"D|\d[+-]", cell)]):
        yield f"{slot} writes {odd[0]}, which ngspice misreads: it knows only E exponents. Remove the format."


def _exact(slot: Slot, points: Points) -> Floats | None:
    """(points, entries): the slot's values before any format, if they are numbers."""
    with suppress(*FAULTS):
        values = np.array([np.ravel(slot.expression.before(FORMATS)(point)) for point in points])
        if values.dtype.kind in "iuf" and values.size:
            return values.astype(float)
    return None


def _cells(slot: Slot, point: Mapping[str, Any]) -> list[str]:
    """Each entry as its format writes it."""
    cells = written(slot.expression.before(("lines", "join", "rows"))(point), "\n").split()
    return cells if np.isfinite(parse_cells(cells)).all() else []


def _is_real(slot: Slot, points: Points) -> bool:
    with suppress(*FAULTS):
        return np.asarray(slot.expression.before(FORMATS)(points[0])).dtype.kind == "f"
    return False


def _fortran_traits(program: Path | None) -> tuple[bool, bool]:
    """Whether gfortran or Intel's compiler built the program, and whether it holds a format for reals."""
    if program is None:
        return False, False
    with suppress(OSError), program.open("rb") as stream:
        data = stream.read(20_000_000)
        if b"_gfortran_st_" in data or b"for_write_seq" in data:
            return True, bool(re.search(rb"[(,] ?\d*(?:[FEDGfedg]|ES|es)\d+\.\d+[,)/]", data))
    return False, False


def _of_criteria(settings: ProgramSettings, solver: str, is_fortran: bool) -> Iterator[str]:
    for pattern, line in FAILURE_SIGNS.get(solver, {}).items() if settings.fail_on is not None else ():
        if not any(re.search(sign, line, re.MULTILINE) for sign in settings.fail_on or ()):
            yield f"{solver} exits 0 after printing {line.strip()!r}, which fail_on misses. Add '{pattern}'."
    if is_fortran and settings.fail_on is None and not settings.require:
        yield (
            "A Fortran program exits 0 after STOP 'text'. Set `require` to a line that only a good run "
            "prints, or set fail_on = ['^STOP']."
        )


def _is_rounded(slot: Slot) -> bool:
    """Whether a format chooses its digits."""
    return bool(slot.expression.calls & {"fortran", "format"})
