"""The `[outputs]` table: where each output is, and what is done to it once read."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveInt, StrictInt, StrictStr, model_validator

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.runs.settings import Settings
from bbuq_adapters.executable.settings import Name, Pattern

MAX_ENTRIES = 2_000_000

_COMMON = {"file", "reduce"}
_CURVE = {"against", "grid"}
_KEYS = {
    "regex": {"regex", "match", *_COMMON},
    "json": {"json_path", *_CURVE, *_COMMON},
    "column": {
        "column",
        "start",
        "end",
        "where",
        "row",
        "match",
        "pages",
        "widths",
        "separator",
        *_CURVE,
        *_COMMON,
    },
    "function": {"function"},
}


def _position(value: Any) -> Any:
    if value == 0 or isinstance(value, bool):
        raise ValueError("count from 1, or from -1 for the last")
    return {"first": 1, "last": -1}.get(value, value) if isinstance(value, str) else value


def _column(value: Any) -> Any:
    if isinstance(value, str) or type(value) is int:
        return value if isinstance(value, str) else _position(value)
    raise ValueError("give a number that counts from 1, or a name")


def _which(value: Any) -> Any:
    if value != "all" and type(_position(value)) is not int:
        raise ValueError('choose "first", "last", "all" or a number')
    return _position(value)


Column = Annotated[StrictInt | StrictStr, BeforeValidator(_column)]


class Grid(Settings):
    low: float = Field(alias="from")
    high: float = Field(alias="to")
    points: int = Field(ge=2, le=MAX_ENTRIES)
    log: bool = False

    @model_validator(mode="after")
    def _spans(self) -> Self:
        if self.low == self.high or (self.log and min(self.low, self.high) <= 0):
            raise ValueError("`from` and `to` must differ, and be above 0 on a log grid")
        return self


class OutputSettings(Settings):
    file: Name | None = None
    regex: Pattern | None = None
    match: Annotated[int | Literal["all"], BeforeValidator(_which)] | None = None
    json_path: str | None = Field(None, alias="json")
    column: Column | None = None
    start: Pattern | None = None
    end: Pattern | None = None
    where: Pattern | None = None
    row: Annotated[StrictInt, BeforeValidator(_position)] | None = None
    pages: bool | None = None
    widths: tuple[PositiveInt, ...] | None = Field(None, min_length=1)
    separator: str | None = Field(None, min_length=1, max_length=1)
    against: Column | None = None
    grid: Any = None
    reduce: Literal["min", "max", "mean", "sum"] | None = None
    function: str | Callable[[Path], Any] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = {key for key, value in self if value is not None}
        kinds = [kind for kind in _KEYS if {"json": "json_path"}.get(kind, kind) in given]
        if len(kinds) != 1:
            raise ValueError("say how to read it, with one of `regex`, `json`, `column` and `function`")
        for key in sorted(given - _KEYS[kinds[0]]):
            raise ValueError(f"`{key}` has no meaning beside `{kinds[0]}`. Remove it")
        for key, needed in (("grid", "against"), ("pages", "start")):
            if key in given and needed not in given:
                raise ValueError(f"`{key}` needs `{needed}`. Add it")
        for pair in ({"row", "against"}, {"row", "reduce"}, {"widths", "separator"}):
            if pair <= given:
                raise ValueError("`{}` and `{}` exclude each other. Remove one".format(*sorted(pair)))
        if self.column is not None and self.match is not None and self.start is None:
            raise ValueError("`match` chooses among the tables that `start` finds. Add `start`")
        if self.json_path is not None and isinstance(self.against, int):
            raise ValueError("beside `json`, `against` is a path too. Give it as text")
        return self


def parse_outputs(table: Mapping[str, Any] | None) -> dict[str, OutputSettings]:
    if not table or not isinstance(table, Mapping):
        raise BbuqError(
            "[outputs] is missing or empty. Say what to read from each run, as in "
            "delay = { regex = 'delay = (\\S+)' }."
        )
    parsed = {}
    for name, entry in table.items():
        if not callable(entry) and not isinstance(entry, Mapping):
            raise BbuqError(f"[outputs] {name} = {entry!r:.60}: write a table, such as {{ regex = '...' }}.")
        parsed[name] = OutputSettings.parse(
            {"function": entry} if callable(entry) else entry, f"[outputs] {name}"
        )
    return parsed


def grid_points(grid: Any, place: str) -> Floats:
    if isinstance(grid, Mapping):
        span = Grid.parse(grid, f"{place}, grid")
        return np.asarray((np.geomspace if span.log else np.linspace)(span.low, span.high, span.points))
    try:
        points = np.asarray(grid, dtype=float)
        if points.ndim <= 1 and points.size and np.isfinite(points).all():
            return points
    except (TypeError, ValueError):
        pass
    raise BbuqError(
        f"{place}: grid = {grid!r:.60}. Give {{ from = 0, to = 1, points = 101 }}, a list or one number."
    )
