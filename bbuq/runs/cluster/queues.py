"""Reaching a Dask scheduler, and starting one whose workers are to be jobs in a queue."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

from bbuq.errors import BbuqError
from bbuq.runs.cluster.batch_systems import SYSTEMS, Shape
from bbuq.runs.cluster.settings import ClusterSettings

_LOOPBACK = "127.0.0.1:0"
_EXTENDED = ("worker_extra_args", "job_extra_directives", "job_directives_skip")
"""The user's `options` add to these lists of bbuq's, and replace any other keyword."""


@contextmanager
def connected(address: Any, settings: ClusterSettings) -> Iterator[Any]:
    """A Dask client for an address, or for a cluster of this process."""
    distributed, security = import_extra("distributed"), _security(settings)
    try:
        client = distributed.Client(
            address, security=security, timeout=settings.connect_timeout, set_as_default=False
        )
    except Exception as error:
        raise BbuqError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check the address (such as "
            "tcp://host:8786), that `dask scheduler` runs there, and the TLS settings."
        ) from None
    try:
        yield client
    finally:
        client.close(timeout=5)


def queue_cluster(settings: ClusterSettings, shape: Shape) -> Any:
    """A dask-jobqueue cluster that submits no job itself. Each worker process takes one run at a time."""
    system, make = SYSTEMS[str(settings.kind)], import_extra("dask_jobqueue")
    options = {key: value for key, value in settings.options.items() if key != "n_workers"}
    named = {
        "queue": settings.queue,
        system.account_key: settings.account,
        "job_script_prologue": settings.prologue,
        "walltime": settings.walltime and system.walltime(settings.walltime),
    }
    # Dask's status pages would otherwise listen on every network, with no password. And bbuq itself
    # decides where a lost run goes.
    scheduler = {"dashboard": False, "dashboard_address": _LOOPBACK, "allowed_failures": 0}
    worker = ["--nthreads", "1", "--memory-limit", "0", "--no-dashboard", "--dashboard-address", _LOOPBACK]
    try:
        keywords = {
            "cores": shape.cores,
            "processes": shape.runs,
            "memory": settings.memory,
            "interface": settings.interface,
            "job_name": "bbuq",
            "scheduler_options": scheduler | options.pop("scheduler_options", {}),
            "worker_extra_args": worker,
            "security": _security(settings),
            **{key: value for key, value in named.items() if value},
            **system.request(shape, import_extra("dask.utils").parse_bytes(settings.memory)),
        }
        for key, value in options.items():
            extends = key in keywords and key in _EXTENDED
            keywords[key] = [*keywords[key], *value] if extends else value
        return getattr(make, system.cluster_class)(**keywords)
    except BbuqError:
        raise
    except Exception as error:
        raise BbuqError(f"[cluster]: dask-jobqueue refuses the table: {error.__cause__ or error}") from None


def walltime_of(cluster: Any, settings: ClusterSettings) -> float:
    """The walltime in seconds, by the table or else by Dask's configuration. Infinite if neither has one."""
    options, config = cluster.new_spec["options"], import_extra("dask").config
    given = options.get("walltime") or config.get(f"jobqueue.{options['config_name']}.walltime", "")
    try:
        return SYSTEMS[str(settings.kind)].seconds(str(given))
    except ValueError:
        return float("inf")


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
