"""The line above a table that has a name for each cell of its first row."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

from bbuq.tables.sheets import BLANKS, fold, split_header
from bbuq_adapters.executable.outputs.rows import TAB, VECTOR, WORD, Layout, Line, between_gaps, kinds_of

_LEGEND = re.compile(r'#\s*(Time)\s*|@\s*s(\d+) +legend +"(.*)"\s*')
"""A line that names one column: the first in OpenFOAM's probes, or a numbered one in a file for Grace."""


class Header(NamedTuple):
    line: Line
    names: list[str]
    cells: list[str]
    """Those of the first row: one for each name, and then any empty ones."""


def header_of(row: Line, heading: Sequence[Line], layout: Layout, name: str | None) -> Header | None:
    """The nearest line that has `name` once or, with no name to look for, the line that tops the rows."""
    ways = [layout.split(row.text)]
    if name and layout.by_blanks and kinds_of(ways[0][:1]) == "w" and TAB not in row.text:
        ways.append(between_gaps(row.text))
    for line in reversed(heading) if name else _tops(heading, layout):
        if layout.lined_up and line.text.startswith(TAB) != row.text.startswith(TAB):
            continue
        for names, cells in product(names_in(line.text, row.text, layout), ways):
            padded = layout.padded(cells, len(names))
            agrees = 0 < len(names) <= len(padded) and not any(padded[len(names) :])
            if agrees and (len(places_of(name, names)) == 1 if name else _are_names(names, layout)):
                return Header(line, names, padded)
    return None


def _tops(heading: Sequence[Line], layout: Layout) -> list[Line]:
    if layout.by_blanks:  # A lone word, like a line with numbers, may be a damaged row.
        texts = [line for line in reversed(heading) if line.is_comment or not line.has_values]
        return texts[: next((at + 1 for at, line in enumerate(texts) if len(line.text.split()) > 1), None)]
    # Of lines with separators, the lower ones may be units, or rows that hold no number.
    paragraph = [line for line in heading if line.paragraph == heading[-1].paragraph]
    return paragraph[max((at for at, line in enumerate(paragraph) if line.is_comment), default=0) :]


def names_in(text: str, row: str, layout: Layout) -> Iterator[list[str]]:
    """The ways to read a line as the names of a row's cells, the likeliest first."""
    if legend := _LEGEND.fullmatch(text):
        named = 0 if legend[1] else int(legend[2]) + 1
        yield [legend[1] or legend[3] if at == named else "" for at in range(len(layout.split(row)))]
    elif layout.widths or layout.separator == "|":
        yield layout.split(text)
    elif layout.by_blanks and (names := _beside_row_labels(text, row)) is not None:
        yield names
    else:
        names = split_header(text, layout.separator)
        if text.startswith('"') and row.startswith('"') and len(names) + 1 == len(layout.split(row)):
            yield ["", *names]  # R gives its rows' labels no name.
        if layout.separator != TAB or all(names[1:]):
            yield names[: max((at + 1 for at, name in enumerate(names) if name), default=0)]
        if layout.separator in (BLANKS, TAB):
            yield [name for name in split_header(text, TAB) if name]
            yield split_header(text, BLANKS)
            yield between_gaps(text.strip("#% \t"))
            yield split_header(VECTOR.sub(lambda vector: vector[0][1:-1].replace(",", " "), text), BLANKS)
            yield re.findall(r'"([^"]*)"', text)


def _beside_row_labels(text: str, row: str) -> list[str] | None:
    """The names, if the rows begin with a label that has none, as those that pandas prints do."""
    ends = [cell.end() for cell in re.finditer(r"\S+", row)]
    if len(ends) < 2 or text[: ends[0]].strip():
        return None
    names = [text[start:stop] for start, stop in pairwise(ends)]
    if all(name[:1].isspace() and name[-1:].strip() for name in names) and not text[ends[-1] :].strip(" \\"):
        return ["", *map(str.strip, names)]
    # Where the names do not end over the cells, a name with a space could pass for that of the labels.
    return [] if len(between_gaps(text)) + 1 == len(ends) > 2 else None


def shows_a_lost_cell(above: Line, row: Line, layout: Layout, positions: list[int]) -> bool:
    """Whether a line has more names than a row has cells, and a wanted cell may be under another's name."""
    names = between_gaps(above.text) if layout.by_blanks else [*filter(None, layout.split(above.text))]
    if above.is_comment or layout.widths or len(names) <= len(layout.split(row.text)):
        return False
    pairs = zip(re.finditer(r"\S+(?: \S+)*", above.text), re.finditer(r"\S+", row.text), strict=False)
    overlaps = [name.start() < cell.end() and cell.start() < name.end() for name, cell in pairs]
    in_place = layout.by_blanks and all(any(overlaps[at : at + 1]) for at in positions)
    return _are_names(names, layout) and not in_place


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """Letter case and spacing count only where they tell names apart."""
    exact = [at for at, cell in enumerate(names) if cell == name]
    return exact or [at for at, cell in enumerate(names) if fold(cell) == fold(name)]


def _are_names(cells: Sequence[str], layout: Layout) -> bool:
    """A row with separators, if cut at its spaces, has its numbers within the pieces."""
    pieces = WORD.findall(re.sub(r"\S*\(.*?\)", "", " ".join(cells))) if layout.by_blanks else []
    return "n" not in kinds_of([*cells, *pieces]) and "w" in kinds_of(cells[1:] or cells)
