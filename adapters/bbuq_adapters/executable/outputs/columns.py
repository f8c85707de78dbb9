"""Columns of a printed table: CSV, paged, fixed-width, or one block among many."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from bbuq_adapters.executable.outputs.base import MAX_ENTRIES, Found, missing, nth
from bbuq_adapters.executable.outputs.blocks import MAX_FAULTS, Block, blocks, too_long
from bbuq_adapters.executable.outputs.scanning import UnreadableError, table_lines
from bbuq_adapters.executable.outputs.table_settings import TableSettings

_BLOCK_COST = 100
"""The memory of an empty block, in numbers, so that countless tiny blocks meet the limit too."""
_FREE_NUMBER = re.compile(r"(?<![\w(.])[+-]?\.?\d[\d.]*(?:[eEdD][+-]?\d+)?|\s+")


class ColumnReader(TableSettings):
    def read(self, path: Path, label: str) -> Found:
        with table_lines(path, label, self.sheet, self.names) as lines:
            chosen = self._choose(self._joined(blocks(self, lines, label)), label)
        for block in chosen:
            self._refuse_unread(block, chosen[0], label)
        table = np.concatenate([block.values for block in chosen]).reshape(-1, chosen[0].size)
        rows = self._rows(len(table), label)
        values = table[rows.start : rows.stop]
        for bad in np.flatnonzero(np.isnan(values).any(axis=1))[:1]:
            raise self._fault_of(rows[bad], chosen, label)
        source = f"{label}, {self._lines(chosen, rows, len(table))}"
        if chosen[0].recurs:
            source += " (the first of several such tables; with `start`, the last counts)"
        if self.against is not None:
            return Found(values[:, 0] if values.shape[1] == 2 else values[:, :-1], source, values[:, -1])
        return Found(float(values[0, 0]) if values.size == 1 else values.squeeze(), source)

    def _refuse_unread(self, block: Block, first: Block, label: str) -> None:
        if block.fault:
            raise block.fault
        if not block.values:
            raise UnreadableError(f"is missing: its table in {label} has no rows", block.title)
        if self.end and not block.closed:
            raise UnreadableError(f"is cut short: nothing in {label} matches `end`", block.title)
        if block.size != first.size:
            raise UnreadableError("is in a column whose vectors differ in length", block.title)

    def _rows(self, count: int, label: str) -> range:
        if not self.row:
            return range(count)
        if abs(self.row) > count:
            raise UnreadableError(f"is missing: its table in {label} has no row {self.row}", f"{count} rows")
        first = self.row - 1 if self.row > 0 else count + self.row
        return range(first, first + 1)

    def _fault_of(self, row: int, blocks: list[Block], label: str) -> UnreadableError:
        for block in blocks:
            if row in block.faults:
                return block.faults[row]
            row -= len(block.values) // block.size
        return UnreadableError("is not a finite number", label)

    def _lines(self, blocks: list[Block], rows: range, count: int) -> str:
        """Where the chosen `rows`, of so many, are in the file."""
        (first, top), (last, bottom) = blocks[0].shown[0], blocks[-1].shown[-1]
        if len(rows) == 1 and rows.start in (0, count - 1):
            number, line = (last, bottom) if rows.start else (first, top)
            return f"line {number}: {line.strip()[:200]}"
        span = f"lines {first} to {last}: {top.strip()[:100]} ..."
        return f"row {rows.stop} of {span}" if self.row else span

    def _choose(self, blocks: Iterator[Block], label: str) -> list[Block]:
        which, chosen, total = self.match or -1, [], 0
        if isinstance(which, int):
            blocks = iter(nth(blocks if which > 0 else self._alike(blocks, label), which))
        for block in blocks:
            chosen.append(block)
            if (total := total + len(block.values) + _BLOCK_COST) > 10 * MAX_ENTRIES:
                raise UnreadableError(f"has too many rows in {label}")
        if not chosen:
            raise missing(which, label, f"start = '{self.start}'")
        return chosen

    def _alike(self, blocks: Iterator[Block], label: str) -> Iterator[Block]:
        """Titles may differ in a step or a time. Any other difference means tables of different things."""
        first, lacking = None, None
        for block in blocks:
            # A table too wide for the page is printed as several, and only one of them has the name.
            if self.names and block.lacks_the_name and not (first and _same_kind(first, block)):
                lacking = block
                continue
            first = first or block
            if self.match is None and not _same_kind(first, block):
                raise UnreadableError(
                    f"is ambiguous: `start` matches unlike tables in {label}; narrow it, or set `match`",
                    f"{first.title.strip()[:200]}\n{block.title.strip()[:200]}",
                )
            yield block
        if lacking and not first:
            yield lacking

    def _joined(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Pages of one table become one block."""
        table = None
        for block in blocks:
            if table and self._continues(table, block):
                rows = len(table.values) // table.size
                faults = islice(block.faults.items(), MAX_FAULTS)
                table.faults.update({rows + row: fault for row, fault in faults})
                table.values.extend(block.values)
                table.fault = table.fault or block.fault or too_long(table) or _other_width(table, block)
                table.keys, table.closed = (table.keys[0], block.keys[1]), block.closed
                table.shown[1:] = block.shown[-1:] or table.shown[1:]
                if table.fault:
                    del table.values[:]
                continue
            if table:
                yield table
            table = block
        if table:
            yield table

    def _continues(self, table: Block, block: Block) -> bool:
        if self.pages is not None:
            return self.pages
        first, last = table.keys
        key = block.keys[0]
        if table.closed or not (table.layout and block.layout) or key == first:
            return False
        if block.after_form_feed and _same_kind(table, block):
            return not first < last or key >= last
        counts = (key == last + 1 and key.is_integer()) or (self.against is not None and key >= last > first)
        return counts and table.title.split() == block.title.split()


def _same_kind(one: Block, other: Block) -> bool:
    return _FREE_NUMBER.sub("", one.title) == _FREE_NUMBER.sub("", other.title)


def _other_width(table: Block, page: Block) -> UnreadableError | None:
    if table.layout and page.layout and (table.layout.width, table.size) != (page.layout.width, page.size):
        return UnreadableError("is in a table whose pages differ in width", page.layout.first.text[:200])
    return None
