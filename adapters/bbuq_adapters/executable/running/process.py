"""One solver process: started with no shell, and never left running."""

import errno
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Event, Lock
from typing import Literal

Ending = int | Literal["timeout", "stopped"]
"""An exit code, negative for a signal; or why bbuq ended the process."""

_FOLDER_VARIABLE = "BBUQ_RUN_FOLDER"
_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS", "JULIA_NUM_THREADS"),
)
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 1.0
_watchdog_lock = Lock()


def environment(threads: int) -> dict[bytes, bytes]:
    """Ours, with the solver held to its share of the cores."""
    env = dict(os.environ)
    for name in _THREAD_VARIABLES:
        inherited = env.get(name, "")
        env[name] = str(min(int(inherited) or threads, threads) if inherited.isdecimal() else threads)
    # A Fortran program that is killed would otherwise lose its last words.
    env.setdefault("GFORTRAN_UNBUFFERED_PRECONNECTED", "y")
    return encoded(env)


def encoded(env: Mapping[str, str]) -> dict[bytes, bytes]:
    return {os.fsencode(name): os.fsencode(value) for name, value in env.items()}


def execute(
    command: Sequence[str],
    folder: Path,
    env: Mapping[bytes, bytes],
    streams: Sequence[int],
    timeout: float | None,
    stop: Event,
) -> Ending:
    """Run to the end. `streams` are the descriptors of stdin, stdout and stderr."""
    with _watchdog_lock:
        watchdog = _watchdog(os.getpid())
    process = _start(
        command, folder, {**env, **encoded(dict.fromkeys(("PWD", _FOLDER_VARIABLE), str(folder)))}, streams
    )
    try:
        _tell(watchdog, b"+%d\n" % process.pid)
        return _wait(process, timeout, stop)
    finally:
        # Stragglers such as `tee` get a moment to finish writing; nothing may write once reading starts.
        if process.returncode is None or not _group_ends(process):
            _end_tree(process, str(folder))
        _tell(watchdog, b"-%d\n" % process.pid)


def _start(
    command: Sequence[str], folder: Path, env: Mapping[bytes, bytes], streams: Sequence[int]
) -> subprocess.Popen[bytes]:
    stdin, stdout, stderr = streams
    deadline = time.monotonic() + _GRACE_SECONDS
    while True:
        try:
            return subprocess.Popen(
                command,
                executable=_resolved(command[0], env.get(b"PATH", b"")),
                cwd=folder,
                env=env,
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            # A program just written is busy while another thread's child still shares its descriptor.
            if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


@cache
def _resolved(program: str, search: bytes) -> str | None:
    """Searching the PATH once saves a failed `exec` per entry on every run. Relative entries vary by run."""
    entries = os.fsdecode(search).split(os.pathsep)
    if "/" in program or not all(map(os.path.isabs, entries)):
        return None
    return shutil.which(program, path=os.fsdecode(search))


def _wait(process: subprocess.Popen[bytes], timeout: float | None, stop: Event) -> Ending:
    deadline = time.monotonic() + (timeout or float("inf"))
    try:
        handle = os.pidfd_open(process.pid)
    except (AttributeError, OSError):
        handle = None
    try:
        while not stop.is_set():
            if _exits_within(process, handle, min(max(deadline - time.monotonic(), 0), _POLL_SECONDS)):
                return process.wait()
            if time.monotonic() >= deadline:
                return "timeout"
        return "stopped"
    finally:
        if handle is not None:
            os.close(handle)


def _exits_within(process: subprocess.Popen[bytes], handle: int | None, seconds: float) -> bool:
    if handle is None:  # `Popen.wait` sleeps between looks, which costs a short run a millisecond.
        with suppress(subprocess.TimeoutExpired):
            process.wait(seconds)
        return process.returncode is not None
    poller = select.poll()
    poller.register(handle, select.POLLIN)
    return bool(poller.poll(1000 * seconds))


def _group_ends(process: subprocess.Popen[bytes]) -> bool:
    deadline = time.monotonic() + _GRACE_SECONDS
    while time.monotonic() < deadline:
        try:
            os.killpg(process.pid, 0)
        except OSError:
            return True
        time.sleep(0.005)
    return False


def _end_tree(process: subprocess.Popen[bytes], folder: str) -> None:
    """Ask first, so that solvers can give back their licences; then kill."""
    import psutil

    def alive(member: psutil.Process) -> bool:
        with suppress(psutil.Error):
            return member.is_running() and member.status() != psutil.STATUS_ZOMBIE
        return False

    def members() -> set[psutil.Process]:
        found = set()
        if process.returncode is None:
            with suppress(psutil.Error):
                leader = psutil.Process(process.pid)
                found.update([leader, *leader.children(recursive=True)])
        # A daemon has left both the tree and the group, but still carries the run's variable.
        for other in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if os.getsid(other.pid) == process.pid or (
                    other.create_time() >= born and other.environ().get(_FOLDER_VARIABLE) == folder
                ):
                    found.add(other)
        return found

    born = psutil.Process().create_time()
    tree: set[psutil.Process] = set()
    for signum in (signal.SIGTERM, signal.SIGKILL):
        tree |= members()
        with suppress(OSError):
            os.killpg(process.pid, signum)
        for member in tree:
            with suppress(psutil.Error, OSError):
                if os.getpgid(member.pid) != process.pid:
                    member.send_signal(signum)
        deadline = time.monotonic() + _GRACE_SECONDS
        while any(map(alive, tree)) and time.monotonic() < deadline:
            time.sleep(0.005)
    process.poll()


@cache
def _watchdog(owner: int) -> int | None:
    """The pipe to the watchdog of the process `owner`, started at first use."""
    reading, writing = os.pipe()
    script = Path(__file__).with_name("watchdog.py")
    try:
        subprocess.run(
            [sys.executable, "-I", "-S", script],
            stdin=reading,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            start_new_session=True,
            check=True,
        )
    except (OSError, subprocess.CalledProcessError):
        os.close(writing)
        return None
    finally:
        os.close(reading)
    return writing


def _tell(watchdog: int | None, line: bytes) -> None:
    if watchdog is not None:
        with suppress(OSError):
            os.write(watchdog, line)
