"""One solver process: started with no shell, and never left running."""

import math
import os
import re
import signal
import time
from collections.abc import Sequence
from pathlib import Path
from threading import Event
from typing import Any, Literal

from bbuq.runs.threads import thread_limits
from bbuq.system import ProcessTree
from bbuq.system.waiting import soon

Ending = int | Literal["timeout", "stopped"]
"""An exit code, negative for a signal; or why bbuq ended the process."""

_POLL_SECONDS = 0.05
"""How soon a solver's wait notices that the study was interrupted."""
_SIGNAL_SECONDS = 0.5
"""A queue or a shutdown signals every process, and a solver may get its signal so long before the study."""
_DEFAULTS = {
    # A Fortran program that is killed would otherwise lose its last words.
    "GFORTRAN_UNBUFFERED_PRECONNECTED": "y",
    # Open MPI, 4 and 5, would bind the ranks of all the runs to the same first cores.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}
_OWN_TASKS = re.compile(r"\bmpi(run|exec)\b|\bsrun\b.*\s(-n|--ntasks)[ =]?\{threads\}")
"""Here a task of SLURM is no rank with its threads. It is MPI's daemon for a whole node, or a single core."""


def environment(threads: int, steps: Sequence[Sequence[str]]) -> dict[str, str]:
    """Ours, with the solver held to its share of the cores."""
    variables = {**_DEFAULTS, **os.environ, **thread_limits(threads)}
    if any(_OWN_TASKS.search(" ".join(step)) for step in steps):
        variables.pop("SRUN_CPUS_PER_TASK", None)
    return variables


def execute(command: list[str], folder: Path, timeout: float | None, stop: Event, **options: Any) -> Ending:
    """Run to the end. `options` are `env` and the streams, as for `subprocess.Popen`."""
    tree = ProcessTree(command, folder, **options)
    try:
        ending = _wait(tree, timeout, stop)
    finally:
        # Stragglers such as `tee` get a moment to finish writing; nothing may write once reading starts.
        if tree.process.returncode is None or not soon(tree.is_gone):
            tree.end()
        tree.close()
    terminated = ending in (-signal.SIGTERM, 128 + signal.SIGTERM)
    return "stopped" if terminated and stop.wait(_SIGNAL_SECONDS) else ending


def _wait(tree: ProcessTree, timeout: float | None, stop: Event) -> Ending:
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    while not stop.is_set():
        if tree.exits_within(min(max(deadline - time.monotonic(), 0), _POLL_SECONDS)):
            return tree.process.wait()
        if time.monotonic() >= deadline:
            return "timeout"
    return "stopped"
