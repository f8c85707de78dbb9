"""The `[cluster]` table: reaching a Dask scheduler, or starting one whose workers are jobs in a queue."""

import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from threading import Event, Thread
from types import ModuleType
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bbuq.errors import BbuqError
from bbuq.runs.progress import say
from bbuq.runs.settings import Settings

_LOOPBACK = "127.0.0.1:0"
_GONE_SECONDS = 30.0
"""A job whose workers have been away so long has ended: Dask restarts a worker much sooner."""
_CLASSES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}


class ClusterSettings(Settings):
    scheduler: str | None = None
    """The address of a scheduler that is running."""
    kind: Literal["slurm", "pbs", "sge", "lsf"] | None = None
    interface: str | None = None
    """The network interface on which the workers reach this machine."""
    jobs: int = Field(default=1, ge=1)
    """The most jobs in the queue at a time."""
    cores: int = Field(default=1, ge=1)
    memory: str = "2 GB"
    threads: int = Field(default=1, ge=1)
    """The cores of each run."""
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    prologue: list[str] = Field(default_factory=list)
    options: dict[str, Any] = Field(default_factory=dict)
    scratch: str | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    connect_timeout: float = Field(default=15, gt=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind and self.scheduler:
            raise ValueError("give either `scheduler`, to use one that runs, or `kind`, to start one")
        if self.kind and not self.interface:
            raise ValueError(
                "the key 'interface' is missing. Name the network on which the workers reach this machine, "
                'such as "ib0", or "lo" if they run on this machine. bbuq opens a port there'
            )
        if self.kind and self.cores % self.threads:
            raise ValueError(f"cores = {self.cores} must be a multiple of threads = {self.threads}")
        if bool(self.tls_ca) != bool(self.tls_cert) or (self.tls_key and not self.tls_cert):
            raise ValueError("TLS needs both `tls_ca` and `tls_cert`")
        return self

    def placed_in(self, base: Path) -> Self:
        """With its files found from `base`."""
        files = {key: getattr(self, key) for key in ("tls_ca", "tls_cert", "tls_key")}
        return self.model_copy(update={key: base / file for key, file in files.items() if file})

    @property
    def capacity(self) -> int | None:
        """The most runs at a time, where bbuq starts the workers."""
        return self.jobs * (self.cores // self.threads) if self.kind else None


@contextmanager
def connected(settings: ClusterSettings) -> Iterator[Any]:
    """A Dask client. Whatever was started for it ends with it."""
    distributed = import_extra("distributed")
    security = _security(settings)
    with ExitStack() as stack:
        address: Any = settings.scheduler
        if settings.kind:
            address = stack.enter_context(queue_cluster(settings))
            _submit_jobs(address, settings)
            over = Event()
            stack.callback(over.set)
            Thread(target=_replace_ended_jobs, args=(address, over), daemon=True).start()
        try:
            client = distributed.Client(
                address, security=security, timeout=settings.connect_timeout, set_as_default=False
            )
        except Exception as error:
            raise BbuqError(
                f"Cannot reach a Dask scheduler at {address}: {error}. Check the address (such as "
                "tcp://host:8786), that `dask scheduler` runs there, and the TLS settings."
            ) from None
        stack.callback(client.close, timeout=5)
        yield client


def queue_cluster(settings: ClusterSettings) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Each worker process takes one run at a time."""
    named = {"walltime": settings.walltime, "queue": settings.queue, "job_script_prologue": settings.prologue}
    named["account" if settings.kind in ("slurm", "pbs") else "project"] = settings.account
    options = dict(settings.options)
    # Dask's status pages would otherwise listen on every network, with no password.
    scheduler = {"dashboard": False, "dashboard_address": _LOOPBACK, **options.pop("scheduler_options", {})}
    worker = ["--nthreads", "1", "--no-dashboard", "--dashboard-address", _LOOPBACK]
    keywords = {
        "cores": settings.cores,
        "processes": settings.cores // settings.threads,
        "memory": settings.memory,
        "interface": settings.interface,
        "job_name": "bbuq",
        "scheduler_options": scheduler,
        "worker_extra_args": [*worker, *options.pop("worker_extra_args", [])],
        "security": _security(settings),
        **{key: value for key, value in named.items() if value},
        **options,
    }
    make = getattr(import_extra("dask_jobqueue"), _CLASSES[str(settings.kind)])
    try:
        return make(**keywords)
    except Exception as error:
        raise BbuqError(f"[cluster]: dask-jobqueue refuses the table: {error.__cause__ or error}") from None


def import_extra(module: str) -> ModuleType:
    handler = signal.getsignal(signal.SIGINT)
    try:
        return import_module(module)
    except ImportError:
        raise BbuqError(f"Running on a cluster needs {module}. Install the extra bbuq[cluster].") from None
    finally:
        # Importing dask_jobqueue makes Ctrl-C exit with status 0, as if the study were done.
        if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)


def _submit_jobs(cluster: Any, settings: ClusterSettings) -> None:
    async def first_job() -> None:
        cluster.scale(jobs=1)
        await cluster

    try:
        cluster.sync(first_job)  # Later jobs are submitted in the background, where a refusal is only logged.
    except Exception as error:
        cluster.worker_spec.clear()
        getattr(cluster, "_created", set()).clear()  # Closing asserts that every job had started.
        raise BbuqError(f"[cluster]: the queue did not take the job. Check its settings.\n{error}") from None
    cluster.adapt(minimum_jobs=1, maximum_jobs=settings.jobs, wait_count=60, target_duration="1ms")
    address = cluster.scheduler_address
    say(f"Started a Dask scheduler at {address}, for up to {settings.jobs} {settings.kind} jobs.")


def _replace_ended_jobs(cluster: Any, over: Event) -> None:
    """Dask does not notice the end of a job with several workers, such as at its wall time.

    A job whose workers had joined and have all been gone for a while is removed, and the cluster
    then submits another.
    """
    last_seen: dict[str, float] = {}

    async def remove_ended() -> None:
        names = [str(worker["name"]) for worker in cluster.scheduler_info["workers"].values()]
        alive = {*names, *(name.rpartition("-")[0] for name in names)}
        now = time.monotonic()
        last_seen.update(dict.fromkeys(alive & cluster.worker_spec.keys(), now))
        for job in [job for job, seen in last_seen.items() if now - seen > _GONE_SECONDS]:
            del last_seen[job]
            if job in cluster.worker_spec:
                await cluster.scale_down([job])

    while not over.wait(_GONE_SECONDS / 15):
        with suppress(Exception):  # The cluster may be closing.
            cluster.sync(remove_ended)


def _security(settings: ClusterSettings) -> Any:
    """None leaves it to Dask's own configuration."""
    if not settings.tls_cert:
        return None
    for file in (settings.tls_ca, settings.tls_cert, settings.tls_key):
        if file and not file.is_file():
            raise BbuqError(f"[cluster]: the TLS file {file} does not exist. Check its path.")
    files = {"cert": str(settings.tls_cert), "key": settings.tls_key and str(settings.tls_key)}
    roles = {f"tls_{who}_{part}": files[part] for who in ("client", "scheduler", "worker") for part in files}
    security = import_extra("distributed").Security
    return security(require_encryption=True, tls_ca_file=str(settings.tls_ca), **roles)
