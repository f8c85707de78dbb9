"""Whether a run that came to its end can be believed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from bbuq_adapters.executable.outputs.scanning import Hit, matches
from bbuq_adapters.executable.settings import STDERR, STDOUT, ProgramSettings


@dataclass(frozen=True)
class KnownSolver:
    """A solver that exits 0 after failing."""

    name: str
    program: str
    signs: dict[str, str]
    """By regular expression, a line that the solver prints when it fails so."""


KNOWN_SOLVERS = (
    KnownSolver(
        "ngspice",
        r"ngspice",
        {
            "failed!": " meas tran t when v(1)=5 failed!",
            r"simulation\(s\) aborted": "tran simulation(s) aborted",
        },
    ),
    KnownSolver(
        "CalculiX",
        r"ccx(_.*)?",
        {
            r"\*ERROR": " *ERROR in readinput: cannot open file job.inp",
            "Card image cannot be inter": " *WARNING in calinput. Card image cannot be inter    preted:",
        },
    ),
    KnownSolver(
        "GetDP",
        r"getdp",
        {"did NOT converge": "Warning : IterativeLoop did NOT converge (5 iterations, residual 0.1)"},
    ),
)


def known_solver(command: Sequence[str]) -> KnownSolver | None:
    """Any word counts, since a launcher such as `mpirun` or `sh -c` may come first."""
    programs = [PurePosixPath(part).name for word in command for part in word.split()]
    for solver in KNOWN_SOLVERS:
        if any(re.fullmatch(solver.program, program) for program in programs):
            return solver
    return None


class SuccessCriteria:
    def __init__(self, settings: ProgramSettings) -> None:
        solver = known_solver(settings.command)
        fail_on = settings.fail_on if settings.fail_on is not None else solver.signs if solver else ()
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
                return f"the solver printed '{pattern.pattern}' (fail_on)", f"{found[0]}, {found[1].where()}"
        for pattern in self._require:
            if not _first(folder, pattern):
                return f"the solver did not print '{pattern.pattern}' (require)", ""
        return None


def _first(folder: Path, pattern: re.Pattern[str]) -> tuple[str, Hit] | None:
    for name, file in (("stdout", STDOUT), ("stderr", STDERR)):
        for hit in matches(f"{folder}/{file}", pattern):
            return name, hit
    return None
