"""Columns of a printed table: CSV, paged, fixed-width, or one block among many."""

import re
from collections.abc import Iterator
from functools import reduce
from pathlib import Path

import numpy as np

from bbuq_adapters.executable.outputs.base import Found, missing, nth
from bbuq_adapters.executable.outputs.blocks import Block, blocks
from bbuq_adapters.executable.outputs.scanning import UnreadableError, table_lines
from bbuq_adapters.executable.outputs.table_settings import TableSettings
from bbuq_adapters.executable.outputs.tables import Table

_FREE_NUMBER = re.compile(r"(?<![\w(.])[+-]?\.?\d[\d.]*(?:[eEdD][+-]?\d+)?|\s+")


class ColumnReader(TableSettings):
    def read(self, path: Path, label: str) -> Found:
        with table_lines(path, label, self.sheet, self.names) as lines:
            table = reduce(Table.join, self._chosen(self._joined(blocks(self, lines, label)), label))
        if table.fault:
            raise table.fault
        values = np.array(table.values).reshape(-1, table.size)
        first, last = table.shown[0], table.shown[-1]
        source = f"{label}, lines {first.number} to {last.number}: {first.text.strip()[:100]} ..."
        if self.row and abs(self.row) > len(values):
            reason = f"is missing: its table in {label} has no row {self.row}"
            raise UnreadableError(reason, f"{len(values)} rows")
        if self.row or len(values) == 1:
            at = self.row - 1 if self.row and self.row > 0 else len(values) + (self.row or -1)
            source = str({0: first, len(values) - 1: last}.get(at, f"row {at + 1} of {source}"))
            values = values[at : at + 1]
        if table.damage and np.isnan(values).any():
            raise table.damage
        source += " (the first of several such tables; with `start`, the last counts)" if table.recurs else ""
        source += f"  (to pin this reading: {table.pins})"
        if self.against is not None:
            return Found(values[:, 0] if values.shape[1] == 2 else values[:, :-1], source, values[:, -1])
        return Found(float(values[0, 0]) if values.size == 1 else values.squeeze(), source)

    def _chosen(self, blocks: Iterator[Block], label: str) -> Iterator[Table]:
        which, block = self.match or -1, None
        if isinstance(which, int):
            blocks = iter(nth(blocks if which > 0 else self._alike(blocks, label), which))
        for block in blocks:
            if fault := block.table.fault if block.table else block.lack:
                raise fault
            if not (block.table and block.table.values):
                raise UnreadableError(f"is missing: its table in {label} has no rows", block.title)
            if self.end and not block.closed:
                raise UnreadableError(f"is cut short: nothing in {label} matches `end`", block.title)
            yield block.table
        if block is None:
            raise missing(which, label, f"start = '{self.start}'")

    def _alike(self, blocks: Iterator[Block], label: str) -> Iterator[Block]:
        """Titles may differ in a step or a time. Any other difference means tables of different things."""
        first, lacking = None, None
        for block in blocks:
            # A table too wide for the page is printed as several, and only one of them has the name.
            lacks_the_name = not block.table and block.lack and block.lack.reason.startswith("is missing")
            if self.names and lacks_the_name and not (first and _same_kind(first, block)):
                lacking = block
                continue
            first = first or block
            if self.match is None and not _same_kind(first, block):
                reason = f"is ambiguous: `start` matches unlike tables in {label}; narrow it, or set `match`"
                raise UnreadableError(reason, f"{first.title}\n{block.title}")
            yield block
        if lacking and not first:
            yield lacking

    def _joined(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Pages of one table become one block."""
        earlier = None
        for block in blocks:
            if earlier and not self._continues(earlier, block):
                yield earlier
            elif earlier and earlier.table and block.table:
                if earlier.table.form.width != block.table.form.width:
                    earlier.table.fail("is in a table whose pages differ in width", block.table.form.first)
                block.table = earlier.table.join(block.table)
            elif earlier and (earlier.lack or block.lack):
                block.table, block.lack = None, earlier.lack or block.lack
            elif earlier:
                block.table = block.table or earlier.table
            earlier = block
        if earlier:
            yield earlier

    def _continues(self, earlier: Block, block: Block) -> bool:
        table, page = earlier.table, block.table
        if self.pages is not None or earlier.closed or not (table and page) or page.keys[0] == table.keys[0]:
            return bool(self.pages)
        (first, last), key = table.keys, page.keys[0]
        if page.form.first.page != table.last.page and _same_kind(earlier, block):
            return not first < last or key >= last
        counts = (key == last + 1 and key.is_integer()) or (self.against is not None and key >= last > first)
        return counts and earlier.title.split() == block.title.split()


def _same_kind(one: Block, other: Block) -> bool:
    return _FREE_NUMBER.sub("", one.title) == _FREE_NUMBER.sub("", other.title)
