"""The settings of the function adapter."""

from pydantic import Field

from bbuq.runs.settings import Settings


class FunctionSettings(Settings):
    vectorized: bool | None = None
    batch_size: int = Field(default=1000, strict=True, ge=1)
    retries: int = Field(default=0, strict=True, ge=0)
