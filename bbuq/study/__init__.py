"""The one place that joins inputs, runs and fits."""

from bbuq.study.study import Defaults, Study

__all__ = ["Defaults", "Study"]
