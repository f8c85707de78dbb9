"""What differs between the queues: how a job asks for ranks, how time is written, how to ask after a job."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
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


@dataclass(frozen=True)
class Memory:
    """What a job needs on each of its nodes."""

    size: int
    """It is counted in bytes."""
    is_stated: bool
    """Whether the table gives it. If so, it takes the place of an amount in Dask's configuration."""

    def mebibytes(self, shares: int = 1) -> int:
        """The size of one of so many equal shares, rounded up."""
        return math.ceil(self.size / shares / 2**20)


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
    def request(self, shape: Shape, memory: Memory, given: Mapping[str, Any]) -> dict[str, Any]:
        """dask-jobqueue's keywords for a job of this shape. `given` are the site's and the user's."""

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

    def request(self, shape: Shape, memory: Memory, given: Mapping[str, Any]) -> dict[str, Any]:
        size = {"job_mem": f"{memory.mebibytes()}M"} if memory.is_stated and given.get("job_mem") else {}
        if shape.ranks == 1:
            return size | ({"job_cpu": shape.cores} if shape.cores > 1 else {})
        tasks = shape.cores // shape.threads
        directives = [f"--nodes={shape.nodes}", f"--ntasks-per-node={tasks // shape.nodes}"]
        return {
            **size,
            "job_cpu": shape.threads,
            "job_directives_skip": ["-n 1"],
            "job_extra_directives": directives,
        }

    def preamble(self, shape: Shape) -> list[str]:
        """These variables are `srun`'s defaults, so that each step takes one run's part of the job."""
        lines = []
        if shape.cores > shape.ranks:
            # This implies --exact. Releases differ in the name that they read, and refuse two that disagree.
            lines.append(f"export SRUN_CPUS_PER_TASK={shape.threads} SLURM_CPUS_PER_TASK={shape.threads}")
            lines.append("unset SLURM_TRES_PER_TASK")
        if shape.runs > 1:
            counts = [f"SLURM_{name}={shape.ranks}" for name in ("NTASKS", "NPROCS", "NTASKS_PER_NODE")]
            lines.append(f"export {' '.join(counts)}")
            # A step that took all of --mem would keep the others waiting. With --mem-per-cpu, this is unset.
            share = f"SLURM_MEM_PER_NODE=$((SLURM_MEM_PER_NODE / {shape.runs}))"
            lines.append(f'if [ -n "${{SLURM_MEM_PER_NODE-}}" ]; then export {share}; fi')
        if shape.ranks == 1 < shape.threads:
            # MPI counts its slots by the tasks, so `mpirun -np {threads}` would find too few in a single one.
            lines.append(f"export SLURM_TASKS_PER_NODE={shape.cores}")
        return lines


class Pbs(BatchSystem):
    cluster_class = "PBSCluster"
    query = ("qstat",)
    ended = r"Unknown Job|has finished|(?m:\s[CF]\s+\S+\s*$)"

    def request(self, shape: Shape, memory: Memory, given: Mapping[str, Any]) -> dict[str, Any]:
        """Of a `select` statement that is given, all stays but the counts and the memory."""
        select = re.fullmatch(r"select=\d+((?::\w+=[^:+,\s]+)*)", given.get("resource_spec") or "")
        if shape.ranks == shape.threads == 1 and not (select and (memory.is_stated or shape.cores > 1)):
            return {}
        chunk = dict(re.findall(r":(\w+)=([^:]+)", select[1] if select else ""))
        cores = shape.cores // shape.nodes
        slots = cores if shape.ranks == 1 else cores // shape.threads
        chunk |= {"ncpus": cores, "mpiprocs": slots}
        if memory.is_stated or "mem" not in chunk:
            chunk["mem"] = f"{memory.mebibytes()}MB"
        resources = ":".join(f"{name}={amount}" for name, amount in chunk.items())
        return {"resource_spec": f"select={shape.nodes}:{resources}"}


class Sge(BatchSystem):
    cluster_class = "SGECluster"
    account_key = "project"
    query = ("qstat", "-j")
    ended = r"do not exist|error reason"

    def request(self, shape: Shape, memory: Memory, given: Mapping[str, Any]) -> dict[str, Any]:
        """Only a parallel environment gives several slots, and it decides over how many nodes they spread."""
        directives, chosen = ["-S /bin/bash"], "\n".join(given["job_extra_directives"])
        names = ["mpi" if shape.ranks > 1 else "smp", *re.findall(r"(?<!\S)-pe\s+(\S+)", chosen)]
        slots = f"-pe {shape.parallel_environment or names[-1]} {shape.cores}"
        if (shape.cores > 1 or shape.parallel_environment) and slots not in given["job_extra_directives"]:
            directives.append(slots)
        # Memory is counted for each slot. Sites differ in which resource they count, but all have mem_free.
        share = f"{memory.mebibytes(shape.cores // shape.nodes)}M"
        resources = given.get("resource_spec") or ""
        if memory.is_stated and _SGE_MEMORY.search(resources):
            resources = _SGE_MEMORY.sub(rf"\1={share}", resources)
        elif memory.is_stated or not _SGE_MEMORY.search(f"{resources} {chosen}"):
            directives.append(f"-l mem_free={share}")
        return {"job_extra_directives": directives, "resource_spec": resources or None}


class Lsf(BatchSystem):
    cluster_class = "LSFCluster"
    account_key = "project"
    query = ("bjobs",)
    ended = r"not found|\s(DONE|EXIT)\s"
    clocks = (r"(?:(?P<h>\d+):)?(?P<m>\d+)", r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+)")

    def request(self, shape: Shape, memory: Memory, given: Mapping[str, Any]) -> dict[str, Any]:
        size = {
            "ncpus": shape.cores if shape.cores > 1 else None,
            "mem": memory.size if memory.is_stated else None,
        }
        if shape.nodes == 1:
            return size
        span = f'-R "span[ptile={shape.cores // shape.nodes}]"'
        return {**size, "job_directives_skip": ["span[hosts=1]"], "job_extra_directives": [span]}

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
_SGE_MEMORY = re.compile(
    r"\b((?:m_)?mem(?:_free|_req)?|mf|virtual_free|vf|[hs]_(?:vmem|rss|data))=[\d.]+[KMGTkmgt]?\b"
)
"""This matches a request for memory, under the names that Grid Engine's sites give it."""
