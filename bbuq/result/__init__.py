"""The result that users get, and how it is saved."""

from bbuq.result.result import OutputResult, Result, load

__all__ = ["OutputResult", "Result", "load"]
