"""Sharing this machine's cores among the runs."""

import os

_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA", "JULIA")
THREAD_VARIABLES = (*(f"{library}_NUM_THREADS" for library in _LIBRARIES), "VECLIB_MAXIMUM_THREADS")


def cores() -> int:
    """The cores that this process may use, which in a queue's job are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_per_job(jobs: int) -> int:
    return int(thread_limits(max(1, cores() // jobs))["OMP_NUM_THREADS"])


def thread_limits(threads: int) -> dict[str, str]:
    """The variables that hold numerical libraries to so many threads, or to fewer if the user set that."""
    asked = {name: int(text) for name in THREAD_VARIABLES if (text := os.environ.get(name, "")).isdecimal()}
    return {name: str(min(asked.get(name) or threads, threads)) for name in THREAD_VARIABLES}
