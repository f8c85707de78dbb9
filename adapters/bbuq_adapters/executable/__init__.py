"""Any program that reads text and writes text, wrapped with no glue code."""

from bbuq_adapters.executable.adapter import Executable

__all__ = ["Executable"]
