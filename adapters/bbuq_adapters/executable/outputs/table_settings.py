"""The keys of an output that is a column of a table."""

import re
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PositiveInt, StrictInt, StrictStr, model_validator

from bbuq_adapters.executable.outputs.base import Column, CurveReader, Which, position
from bbuq_adapters.executable.settings import Pattern


class TableSettings(CurveReader):
    column: Column
    start: Pattern | None = None
    end: Pattern | None = None
    where: Pattern | None = None
    skip: Pattern | None = None
    match: Which | None = None
    row: Annotated[StrictInt, BeforeValidator(position)] | None = None
    pages: bool | None = None
    widths: tuple[PositiveInt, ...] | None = Field(None, min_length=1)
    separator: str | None = Field(None, min_length=1, max_length=1)
    sheet: StrictStr | None = None
    complete: bool | None = None
    ragged: bool | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = {key for key, value in self if value is not None}
        for key in sorted(given & {"match", "pages"}) if self.start is None else ():
            raise ValueError(f"`{key}` needs `start`, which finds the tables. Add it")
        for one, other in (("against", "row"), ("reduce", "row"), ("separator", "widths")):
            if {one, other} <= given:
                raise ValueError(f"`{one}` and `{other}` exclude each other. Remove one")
        return self

    @property
    def wanted(self) -> list[int | str]:
        return [self.column] if self.against is None else [self.column, self.against]

    @property
    def names(self) -> list[str]:
        """Those of the wanted columns that are given by name."""
        return [column for column in self.wanted if isinstance(column, str)]

    def chooses(self, line: str) -> bool:
        return self.where is None or re.search(self.where, line) is not None

    def starts(self, line: str) -> bool:
        return self.start is not None and re.search(self.start, line) is not None

    def skips(self, line: str) -> bool:
        return self.skip is not None and re.search(self.skip, line) is not None
