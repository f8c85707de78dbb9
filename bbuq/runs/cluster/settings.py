"""The `[cluster]` table."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bbuq.errors import BbuqError
from bbuq.runs.cluster import tls
from bbuq.runs.cluster.batch_systems import SYSTEMS, Shape
from bbuq.runs.settings import Settings


class ClusterSettings(Settings):
    scheduler: str | None = None
    """The address of a scheduler that is running."""
    kind: Literal["slurm", "pbs", "sge", "lsf"] | None = None
    interface: str | None = None
    """The network interface on which the workers reach this machine."""
    jobs: int = Field(default=1, ge=1)
    """The most jobs in the queue at a time."""
    cores: int | None = Field(default=None, ge=1)
    """The cores of each job. By default, it has those of one run."""
    nodes: int = Field(default=1, ge=1)
    memory: str = "2 GB"
    threads: int = Field(default=1, ge=1)
    """The cores of each run or, if it has several ranks, of each of those."""
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    parallel_environment: str | None = None
    prologue: list[str] = Field(default_factory=list)
    options: dict[str, Any] = Field(default_factory=dict)
    scratch: str | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    connect_timeout: float = Field(default=15, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _ranks_are_the_models(cls, table: Any) -> Any:
        if isinstance(table, dict) and "ranks" in table:
            raise ValueError("`ranks` belongs in [model], since a run has them on any machine. Move it there")
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind and self.scheduler:
            raise ValueError("give either `scheduler`, to use one that runs, or `kind`, to start one")
        if self.kind and not self.interface:
            raise ValueError(
                "the key 'interface' is missing. Name the network on which the workers reach this machine, "
                'such as "ib0", or "lo" if they run on this machine. bbuq opens a port there'
            )
        if self.kind and self.walltime:
            SYSTEMS[self.kind].seconds(self.walltime)
        if self.kind and self.cores and self.cores % self.threads:
            raise ValueError(f"cores = {self.cores} must be a multiple of threads = {self.threads}")
        if bool(self.tls_ca) != bool(self.tls_cert) or (self.tls_key and not self.tls_cert):
            raise ValueError("TLS needs both `tls_ca` and `tls_cert`")
        return self

    def placed_in(self, base: Path) -> Self:
        """These settings, with their files found from `base`."""
        files = {key: getattr(self, key) for key in ("tls_ca", "tls_cert", "tls_key")}
        return self.model_copy(update={key: base / file for key, file in files.items() if file})

    @property
    def tls_files(self) -> dict[str, str]:
        files = {"ca": self.tls_ca, "cert": self.tls_cert, "key": self.tls_key}
        return {part: str(file) for part, file in files.items() if file}

    def tls_cause(self, *words: object) -> str | None:
        """What asks for TLS, if anything does. `words` are the protocols, addresses and flags in use."""
        return "`tls_cert` in [cluster]" if self.tls_cert else tls.asked_by(*words)

    def for_client(self, client: Any) -> Any:
        """Where the runs go if a call names this `client`, or none. The table's TLS holds for any."""
        if client is None:
            return self if self.kind or self.scheduler is not None else None
        if self.tls_cert and isinstance(client, str):
            return self.model_copy(update={"scheduler": client, "kind": None})
        if self.tls_cert:
            tls.refuse_plain(self.tls_cause(), getattr(getattr(client, "scheduler", None), "address", None))
        return client

    def shape(self, ranks: int) -> Shape:
        """The shape of a job whose runs have so many ranks."""
        each = ranks * self.threads
        shape = Shape(self.cores or each, self.nodes, ranks, self.threads, self.parallel_environment)
        if ranks % self.nodes:
            raise BbuqError(
                f"[cluster] nodes = {self.nodes}: only a run's MPI ranks can use several nodes. Set `ranks` "
                "in [model] to a multiple of that. To use more nodes for more runs at a time, raise `jobs`."
            )
        if shape.cores % each or (self.nodes > 1 and shape.cores != each):
            wanted = "be" if self.nodes > 1 else "be a multiple of"
            raise BbuqError(
                f"[cluster] cores = {shape.cores} must {wanted} {each}: a run has {ranks} ranks of "
                f"{self.threads} threads. Leave `cores` out for one run in each job."
            )
        return shape
