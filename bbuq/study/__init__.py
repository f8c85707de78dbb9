"""The one place that joins inputs, runs and fits."""

from bbuq.study.study import Study

__all__ = ["Study"]
