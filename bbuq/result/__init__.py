"""The result of a fit, and how it is saved."""

from bbuq.estimates.convergence import Step
from bbuq.result.output import OutputResult, Overall
from bbuq.result.saving import load
from bbuq.result.whole import FailedRun, Origin, Refinement, Result, RunCounts

__all__ = [
    "FailedRun",
    "Origin",
    "OutputResult",
    "Overall",
    "Refinement",
    "Result",
    "RunCounts",
    "Step",
    "load",
]
