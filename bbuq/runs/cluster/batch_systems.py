"""What differs between the queues: how a job asks for ranks, how time is written, how to ask after a job."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar


@dataclass(frozen=True)
class Shape:
    """A job's `cores`, over all its `nodes`; and the `ranks` of one run, with the `threads` of each."""

    cores: int
    nodes: int
    ranks: int
    threads: int
    parallel_environment: str | None = None

    @property
    def runs(self) -> int:
        """The runs that a job makes at a time."""
        return self.cores // (self.ranks * self.threads)


class BatchSystem(ABC):
    cluster_class: ClassVar[str]
    """The name of the class in dask-jobqueue that writes the job's script."""
    account_key: ClassVar[str] = "account"
    query: ClassVar[tuple[str, ...]]
    """The command that tells of the job whose id follows."""
    ended: ClassVar[str]
    """Matches its answer for a job that has ended."""
    clocks: ClassVar[tuple[str, ...]] = (r"(?:(?:(?P<h>\d+):)?(?P<m>\d+):)?(?P<s>\d+)",)
    """The forms in which it takes a walltime."""

    @abstractmethod
    def request(self, shape: Shape, memory: int) -> dict[str, Any]:
        """The keywords for dask-jobqueue that give a job this shape. `memory` is each node's, in bytes."""

    def preamble(self, shape: Shape) -> list[str]:
        """Lines for the job's script."""
        return []

    def walltime(self, text: str) -> str:
        """A walltime in the form that the queue wants."""
        return text

    def seconds(self, walltime: str) -> float:
        """A walltime in seconds, which are infinite if there is no limit."""
        if walltime.upper() in ("0", "INFINITE", "UNLIMITED"):
            return float("inf")
        for form in self.clocks:
            if match := re.fullmatch(form, walltime.strip()):
                return sum(_SECONDS[unit] * int(count or 0) for unit, count in match.groupdict().items())
        raise ValueError(f'walltime = {walltime!r} is no time. Write hours, minutes and seconds: "08:00:00"')


class Slurm(BatchSystem):
    cluster_class = "SLURMCluster"
    query = ("squeue", "--noheader", "--format=%T", "--jobs")
    ended = r"\A\s*\Z|Invalid job id|\A(COMPLETED|CANCELLED|FAILED|TIMEOUT|NODE_FAIL|OUT_OF_MEMORY)"
    clocks = (
        r"(?P<m>\d+)(?::(?P<s>\d+))?",
        r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+)",
        r"(?P<d>\d+)-(?P<h>\d+)(?::(?P<m>\d+)(?::(?P<s>\d+))?)?",
    )

    def request(self, shape: Shape, memory: int) -> dict[str, Any]:
        if shape.ranks == 1:
            return {}
        tasks = shape.cores // shape.threads
        directives = [f"--nodes={shape.nodes}", f"--ntasks-per-node={tasks // shape.nodes}"]
        return {"job_cpu": shape.threads, "job_directives_skip": ["-n 1"], "job_extra_directives": directives}

    def preamble(self, shape: Shape) -> list[str]:
        """MPI counts its slots by the tasks, so `mpirun -np {threads}` would find too few in a single one."""
        return [f"export SLURM_TASKS_PER_NODE={shape.cores}"] if shape.ranks == 1 < shape.threads else []


class Pbs(BatchSystem):
    cluster_class = "PBSCluster"
    query = ("qstat",)
    ended = r"Unknown Job|has finished|(?m:\s[CF]\s+\S+\s*$)"

    def request(self, shape: Shape, memory: int) -> dict[str, Any]:
        if shape.ranks == shape.threads == 1:
            return {}
        cores = shape.cores // shape.nodes
        slots = cores if shape.ranks == 1 else cores // shape.threads
        chunk = f"ncpus={cores}:mpiprocs={slots}:mem={-(-memory // 2**20)}MB"
        return {"resource_spec": f"select={shape.nodes}:{chunk}"}


class Sge(BatchSystem):
    cluster_class = "SGECluster"
    account_key = "project"
    query = ("qstat", "-j")
    ended = r"do not exist|error reason"

    def request(self, shape: Shape, memory: int) -> dict[str, Any]:
        """The parallel environment decides over how many nodes the slots are spread."""
        environment = shape.parallel_environment or ("mpi" if shape.ranks > 1 else None)
        slots = [f"-pe {environment} {shape.cores}"] if environment else []
        return {"job_extra_directives": ["-S /bin/bash", *slots]}


class Lsf(BatchSystem):
    cluster_class = "LSFCluster"
    account_key = "project"
    query = ("bjobs",)
    ended = r"not found|\s(DONE|EXIT)\s"
    clocks = (r"(?:(?P<h>\d+):)?(?P<m>\d+)", r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+)")

    def request(self, shape: Shape, memory: int) -> dict[str, Any]:
        if shape.nodes == 1:
            return {}
        span = f'-R "span[ptile={shape.cores // shape.nodes}]"'
        return {"job_directives_skip": ["span[hosts=1]"], "job_extra_directives": [span]}

    def walltime(self, text: str) -> str:
        """It takes no seconds."""
        if text.count(":") < 2:
            return text
        hours, minutes = divmod(-(-int(self.seconds(text)) // 60), 60)
        return f"{hours:02d}:{minutes:02d}"


SYSTEMS: dict[str, BatchSystem] = {"slurm": Slurm(), "pbs": Pbs(), "sge": Sge(), "lsf": Lsf()}
JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "JOB_ID", "LSB_JOBID")
"""One of these is set within a job."""
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
