"""Choosing the engine for runs on this machine."""

from bbuq.runs.adapter import Adapter
from bbuq.runs.dispatch.engines import Engine, Inline, Threads


def local_engine(adapter: Adapter, jobs: int, isolate: bool) -> Engine:
    if getattr(adapter, "placement", "processes") == "threads":
        return Threads(adapter, jobs)
    if jobs == 1 and not isolate:
        return Inline(adapter)
    from bbuq.runs.dispatch.workers import Workers

    return Workers(adapter, jobs)
