"""Reaching a Dask scheduler, and starting one whose workers are to be jobs in a queue."""

import re
import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

from bbuq.errors import BbuqError
from bbuq.runs.cluster import tls
from bbuq.runs.cluster.batch_systems import SYSTEMS, Memory, Shape
from bbuq.runs.cluster.settings import ClusterSettings

_LOOPBACK = "127.0.0.1:0"
_SCHEDULER = {"dashboard": False, "dashboard_address": _LOOPBACK, "allowed_failures": 0}
"""Dask's status pages would listen on every network, with no password. And bbuq places a lost run itself."""
_WORKER = ("--nthreads", "1", "--memory-limit", "0", "--no-dashboard", "--dashboard-address", _LOOPBACK)
_LISTS = {
    "job_extra_directives": "job_extra",
    "job_directives_skip": "header_skip",
    "job_script_prologue": "env_extra",
    "worker_extra_args": "extra",
}
"""dask-jobqueue takes each of these, or its former name, from one place alone. So bbuq joins them."""
_LIFETIME = re.compile(r"--lifetime-restart|--lifetime(-stagger)?[= ]+\S+")
"""These flags would end a worker in the middle of a run. bbuq watches the walltime itself."""


@contextmanager
def connected(address: Any, settings: ClusterSettings) -> Iterator[Any]:
    """A Dask client for an address, or for a cluster of this process, whose security it then shares."""
    distributed, security = import_extra("distributed"), None
    if isinstance(address, str) and (cause := settings.tls_cause(address)):
        tls.refuse_plain(cause, address)
        address = address if "://" in address else f"tls://{address}"
        site_loader = import_extra("dask").config.get("distributed.client.security-loader", None)
        if settings.tls_cert or not site_loader:
            security = tls.security(cause, settings.tls_files, whole_cluster=False)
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
    make = getattr(import_extra("dask_jobqueue"), SYSTEMS[str(settings.kind)].cluster_class)
    try:
        return make(**_keywords(settings, shape))
    except BbuqError:
        raise
    except Exception as error:
        raise BbuqError(f"[cluster]: dask-jobqueue refuses the table: {error.__cause__ or error}") from None


def _keywords(settings: ClusterSettings, shape: Shape) -> dict[str, Any]:
    """First come the site's settings in Dask's configuration, then the table's, and last its `options`."""
    options = {key: value for key, value in settings.options.items() if key != "n_workers"}
    section = f"jobqueue.{options.get('config_name', settings.kind)}"
    site = _as_keywords(import_extra("dask").config.get(section, {}))
    site["worker_extra_args"] = [_LIFETIME.sub("", " ".join(_list(site, "worker_extra_args")))]
    given = site | options | {key: _list(site, key) + _list(options, key) for key in _LISTS}
    table = _of_table(settings, shape, given)
    lists = {key: _list(site, key) + _list(table, key) + _list(options, key) for key in _LISTS}
    site_scheduler = _as_keywords(site.get("scheduler_options") or {})
    scheduler = _SCHEDULER | options.get("scheduler_options", {})
    security = _security(settings, site_scheduler | scheduler, given["worker_extra_args"])
    # The site may choose the scheduler's port, but only the table opens it to a network.
    inherited = {key: value for key, value in site_scheduler.items() if key not in ("host", "interface")}
    return table | options | lists | {"scheduler_options": inherited | scheduler, "security": security}


def _of_table(settings: ClusterSettings, shape: Shape, given: Mapping[str, Any]) -> dict[str, Any]:
    system, size = SYSTEMS[str(settings.kind)], import_extra("dask.utils").parse_bytes(settings.memory)
    named = {
        "queue": settings.queue,
        system.account_key: settings.account,
        "job_script_prologue": settings.prologue,
        "walltime": settings.walltime and system.walltime(settings.walltime),
    }
    return {
        "cores": shape.cores,
        "processes": shape.runs,
        "memory": settings.memory,
        "interface": settings.interface,
        "job_name": "bbuq",
        "worker_extra_args": _WORKER,
        **{key: value for key, value in named.items() if value},
        **system.request(shape, Memory(size, "memory" in settings.model_fields_set), given),
    }


def _security(settings: ClusterSettings, scheduler: Mapping[str, Any], worker_flags: list[str]) -> Any:
    """dask-jobqueue uses TLS only if it is passed this, whatever Dask's configuration says."""
    chosen = settings.options.get("security")
    protocols = [
        settings.options.get("protocol"),
        *map(scheduler.get, ("protocol", "host", "contact_address")),
    ]
    cause = "`security` in `options`" if chosen else settings.tls_cause(*protocols, *worker_flags)
    if cause is None:
        return None
    tls.refuse_plain(cause, *protocols)
    return chosen or tls.security(cause, settings.tls_files, whole_cluster=True)


def _as_keywords(section: Mapping[str, Any]) -> dict[str, Any]:
    """Dask's configuration takes a hyphen and an underscore as the same."""
    return {key.replace("-", "_"): value for key, value in section.items()}


def _list(keywords: Mapping[str, Any], key: str) -> list[str]:
    entries = keywords.get(key) or keywords.get(_LISTS[key]) or []
    return [entries] if isinstance(entries, str) else [str(entry) for entry in entries]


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
