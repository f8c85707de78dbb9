"""Columns of a printed table: CSV, paged, fixed-width, or one block among many."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from bbuq.arrays import Floats
from bbuq_adapters.executable.outputs.base import MAX_ENTRIES, OutputSettings
from bbuq_adapters.executable.outputs.blocks import Block, BlockFinder, too_long
from bbuq_adapters.executable.outputs.scanning import UnreadableError

_FREE_NUMBER = re.compile(r"(?<![\w(.])[+-]?\.?\d[\d.]*(?:[eEdD][+-]?\d+)?|\s+")


class ColumnReader:
    def __init__(self, settings: OutputSettings) -> None:
        self._settings = settings
        self._finder = BlockFinder(settings)
        self._wanted = self._finder.wanted

    def read(self, path: Path, label: str) -> tuple[Floats, str]:
        """(rows, 1), or (rows, 2) with `against`; and where they are."""
        blocks = self._choose(self._joined(self._finder.blocks(path, label)), label)
        for block in blocks:
            if block.fault:
                raise block.fault
            if not block.values:
                raise UnreadableError(f"is missing: its table in {label} has no rows", block.title)
            if self._settings.end and not block.closed:
                raise UnreadableError(f"is cut short: nothing in {label} matches `end`", block.title)
        table = np.concatenate([block.values for block in blocks]).reshape(-1, len(self._wanted))
        rows = range(len(table))
        if row := self._settings.row:
            if abs(row) > len(table):
                raise UnreadableError(
                    f"is missing: its table in {label} has no row {row}", f"{len(table)} rows"
                )
            rows = rows[row - 1 : row] if row > 0 else rows[row:][:1]
        for bad in np.flatnonzero(np.isnan(table[rows.start : rows.stop]).any(axis=1))[:1] + rows.start:
            for block in blocks:
                if bad in block.faults:
                    raise block.faults[bad]
                bad -= len(block.values) // len(self._wanted)
            raise UnreadableError("is not a finite number", label)
        (first, top), (last, bottom) = blocks[0].shown[0], blocks[-1].shown[-1]
        if len(rows) == 1 and rows.start in (0, len(table) - 1):
            number, line = (last, bottom) if rows.start else (first, top)
            return table[rows.start : rows.stop], f"{label}, line {number}: {line.strip()[:200]}"
        chosen = f"row {rows.stop} of " * bool(row)
        return table[
            rows.start : rows.stop
        ], f"{label}, {chosen}lines {first} to {last}: {top.strip()[:100]} ..."

    def _choose(self, blocks: Iterator[Block], label: str) -> list[Block]:
        which = self._settings.match or -1
        if not isinstance(which, int):
            chosen = []
            total = 0
            for block in blocks:
                chosen.append(block)
                if (total := total + len(block.values) + 100) > 10 * MAX_ENTRIES:
                    raise UnreadableError(f"has too many rows in {label}")
        elif which > 0:
            chosen = list(islice(blocks, which - 1, which))
        else:
            last = deque(self._alike(blocks, label), maxlen=-which)
            chosen = [last[0]] if len(last) == -which else []
        if not chosen:
            count = "nothing" if which in (1, -1, "all") else "too little"
            raise UnreadableError(f"is missing: {count} in {label} matches start = '{self._settings.start}'")
        return chosen

    def _alike(self, blocks: Iterator[Block], label: str) -> Iterator[Block]:
        """Titles may differ in a step or a time. Any other difference means tables of different things."""
        first, lacking, named = None, None, any(isinstance(column, str) for column in self._wanted)
        for block in blocks:
            # A table too wide for the page is printed as several, and only one of them has the name.
            if (
                named
                and block.width
                and not block.positions
                and (first is None or not _same_kind(first, block))
            ):
                lacking = block
                continue
            first = first or block
            if self._settings.match is None and not _same_kind(first, block):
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
                rows = len(table.values) // len(self._wanted)
                table.faults.update({rows + row: fault for row, fault in islice(block.faults.items(), 100)})
                table.values.extend(block.values)
                table.fault = table.fault or block.fault or too_long(table)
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
        if self._settings.pages is not None:
            return self._settings.pages
        first, last = table.keys
        key = block.keys[0]
        if table.closed or table.width != block.width or key == first:
            return False
        if block.after_form_feed and _same_kind(table, block):
            return not first < last or key >= last
        counts = (key == last + 1 and key.is_integer()) or (
            self._settings.against is not None and key >= last > first
        )
        return counts and table.title.split() == block.title.split()


def _same_kind(one: Block, other: Block) -> bool:
    return _FREE_NUMBER.sub("", one.title) == _FREE_NUMBER.sub("", other.title)
