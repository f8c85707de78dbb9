"""Whether a run that came to its end can be believed."""

import re
from collections.abc import Sequence
from pathlib import Path

from bbuq_adapters.executable.outputs.scanning import matches
from bbuq_adapters.executable.settings import STDERR, STDOUT, ProgramSettings, program_name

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
"""These solvers exit 0 after failing. Each regular expression comes with a line that they then print."""


def known_solver(steps: Sequence[Sequence[str]]) -> str:
    """The solver's name, or an empty string. Any word counts, since `mpirun` or `sh -c` may come first."""
    words = [program_name(part) for step in steps for word in step for part in word.split()]
    return next((name for name, form in _PROGRAMS.items() if any(re.fullmatch(form, w) for w in words)), "")


class SuccessCriteria:
    def __init__(self, settings: ProgramSettings) -> None:
        solvers = [known_solver([step]) for step in settings.command]
        signs = dict.fromkeys(sign for solver in solvers for sign in FAILURE_SIGNS.get(solver, ()))
        fail_on = signs if settings.fail_on is None else settings.fail_on
        self._fail_on = [re.compile(pattern, re.MULTILINE) for pattern in fail_on]
        self._require = [re.compile(pattern, re.MULTILINE) for pattern in settings.require]
        self.identity = ascii([sorted(settings.exit_codes), sorted(fail_on), sorted(settings.require)])

    def failure_sign(self, folder: Path) -> tuple[str, str] | None:
        """The reason and the evidence, if the run has printed a match of `fail_on`."""
        for pattern in self._fail_on:
            if evidence := _first(folder, pattern):
                return f"the solver printed '{pattern.pattern}' (fail_on)", evidence
        return None

    def unmet(self, folder: Path) -> str | None:
        """The reason, if the run has not printed all that is required."""
        for pattern in self._require:
            if not _first(folder, pattern):
                return f"the solver did not print '{pattern.pattern}' (require)"
        return None


def _first(folder: Path, pattern: re.Pattern[str]) -> str | None:
    """Where the solver first printed a match."""
    for name, file in (("stdout", STDOUT), ("stderr", STDERR)):
        for hit in matches(f"{folder}/{file}", pattern):
            return f"{name}, {hit.where()}"
    return None
