"""Whether a run that came to its end can be believed."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from bbuq_adapters.executable.outputs.scanning import matches
from bbuq_adapters.executable.settings import STDERR, STDOUT, ProgramSettings

_PROGRAMS = {"ngspice": r"ngspice", "CalculiX": r"ccx(_.*)?", "GetDP": r"getdp"}
FAILURE_SIGNS = {
    "ngspice": {
        "failed!": " meas tran t when v(1)=5 failed!",
        r"simulation\(s\) aborted": "tran simulation(s) aborted",
    },
    "CalculiX": {
        r"\*ERROR": " *ERROR in readinput: cannot open file job.inp",
        "Card image cannot be inter": " *WARNING in calinput. Card image cannot be inter    preted:",
    },
    "GetDP": {"did NOT converge": "Warning : IterativeLoop did NOT converge (5 iterations, residual 0.1)"},
}
"""Of the solvers that exit 0 after failing: by regular expression, a line that they then print."""


def known_solver(command: Sequence[str]) -> str:
    """The solver's name, or an empty string. Any word counts, since `mpirun` or `sh -c` may come first."""
    words = [PurePosixPath(part).name for word in command for part in word.split()]
    return next((name for name, own in _PROGRAMS.items() if any(re.fullmatch(own, w) for w in words)), "")


class SuccessCriteria:
    def __init__(self, settings: ProgramSettings) -> None:
        signs = FAILURE_SIGNS.get(known_solver(settings.command), {})
        fail_on = signs if settings.fail_on is None else settings.fail_on
        self._exit_codes = sorted(settings.exit_codes)
        self._fail_on = [re.compile(pattern, re.MULTILINE) for pattern in fail_on]
        self._require = [re.compile(pattern, re.MULTILINE) for pattern in settings.require]
        self.identity = ascii([self._exit_codes, sorted(fail_on), sorted(settings.require)])

    def fault(self, folder: Path, exit_code: int) -> tuple[str, str] | None:
        """The reason and the evidence, if the run failed."""
        if exit_code not in self._exit_codes:
            return f"exit code {exit_code}", ""
        for pattern in self._fail_on:
            if found := _first(folder, pattern):
                return f"the solver printed '{pattern.pattern}' (fail_on)", found
        for pattern in self._require:
            if not _first(folder, pattern):
                return f"the solver did not print '{pattern.pattern}' (require)", ""
        return None


def _first(folder: Path, pattern: re.Pattern[str]) -> str | None:
    """Where the solver first printed a match."""
    for name, file in (("stdout", STDOUT), ("stderr", STDERR)):
        for hit in matches(f"{folder}/{file}", pattern):
            return f"{name}, {hit.where()}"
    return None
