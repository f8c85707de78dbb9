"""Validation of settings, with errors that give the place and the cure."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from bbuq.errors import BbuqError, suggest


class Settings(BaseModel):
    """A table of settings. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, table: object, place: str) -> Self:
        """Validate `table`. `place`, such as `[model]`, starts each error."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            # A misspelt key is also a missing one, and the misspelling is the cause.
            faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            raise BbuqError(f"{place}: {cls._describe(faults[0])}") from None

    @classmethod
    def known_keys(cls) -> list[str]:
        return [entry.alias or name for name, entry in cls.model_fields.items()]

    @classmethod
    def _describe(cls, fault: Mapping[str, Any]) -> str:
        key = ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            return f"unknown key {key!r}. {suggest(key, cls.known_keys())}"
        if fault["type"] == "missing":
            return f"the key {key!r} is missing. Add it."
        message = fault["msg"].removeprefix("Value error, ").rstrip(".")
        return f"{key} = {fault['input']!r:.80}: {message}." if key else f"{message}."
