"""Processes, programs and files on Linux and its kin."""

import errno
import os
import select
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from bbuq.system.waiting import GRACE_SECONDS, soon

SHELL = "sh"
quote = shlex.quote
split_command = shlex.split
_FOLDER_VARIABLE = "BBUQ_RUN_FOLDER"
_STOP_AT_FAULT = "trap 'code=$?; [ ${#BASH_SOURCE[@]} -gt 0 ] || exit $code' ERR\n"
"""Unlike `set -e`, this leaves alone the many harmless faults within a sourced file."""
_watchdog_lock = threading.Lock()


class ProcessTree:
    """A program and all that it starts. They end with this process, however that ends."""

    def __init__(self, command: list[str], folder: Path, env: Mapping[str, str], **streams: Any) -> None:
        with _watchdog_lock:
            self._watchdog = _watchdog(os.getpid())
        self._folder, self._handle = str(folder), None
        env = {**env, "PWD": self._folder, _FOLDER_VARIABLE: self._folder}
        self.process = _start(command, cwd=folder, env=env, **streams)
        self._tell(b"+")
        with suppress(AttributeError, OSError):
            self._handle = os.pidfd_open(self.process.pid)

    def exits_within(self, seconds: float) -> bool:
        if self._handle is None:  # `Popen.wait` sleeps between looks, which costs a short run a millisecond.
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(seconds)
            return self.process.returncode is not None
        poller = select.poll()
        poller.register(self._handle, select.POLLIN)
        return bool(poller.poll(1000 * seconds))

    def is_gone(self) -> bool:
        try:
            os.killpg(self.process.pid, 0)
        except OSError:
            return True
        return False

    def end(self) -> None:
        """Ask first, so that solvers can give back their licences; then kill."""
        tree, group = set[psutil.Process](), self.process.pid
        for number in (signal.SIGTERM, signal.SIGKILL):
            tree.update(self._members())
            with suppress(OSError):
                os.killpg(group, number)
            for member in tree:
                with suppress(psutil.Error, OSError):
                    if os.getpgid(member.pid) != group:
                        member.send_signal(number)
            soon(lambda: not any(map(_is_alive, tree)))
        self.process.poll()

    def close(self) -> None:
        self._tell(b"-")
        if self._handle is not None:
            os.close(self._handle)

    def _members(self) -> Iterator[psutil.Process]:
        if self.process.returncode is None:
            with suppress(psutil.Error):
                leader = psutil.Process(self.process.pid)
                yield from (leader, *leader.children(recursive=True))
        born = psutil.Process().create_time()
        # A daemon has left both the tree and the group, but still carries the run's variable.
        for other in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if os.getsid(other.pid) == self.process.pid or (
                    other.create_time() >= born and other.environ().get(_FOLDER_VARIABLE) == self._folder
                ):
                    yield other

    def _tell(self, sign: bytes) -> None:
        if self._watchdog is not None:
            with suppress(OSError):
                os.write(self._watchdog, b"%s%d\n" % (sign, self.process.pid))


def _start(command: list[str], **options: Any) -> subprocess.Popen[bytes]:
    deadline = time.monotonic() + GRACE_SECONDS
    while True:
        try:
            return subprocess.Popen(command, start_new_session=True, **options)
        except OSError as error:
            # A program just written is busy while another thread's child still shares its descriptor.
            if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _is_alive(member: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return member.is_running() and member.status() != psutil.STATUS_ZOMBIE
    return False


@cache
def _watchdog(owner: int) -> int | None:
    """The pipe to the watchdog of the process `owner`, started at first use."""
    reading, writing = os.pipe()
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("watchdog.py"))]
    try:
        _start(command, stdin=reading, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, cwd="/").wait()
    except OSError:
        os.close(writing)
        return None
    finally:
        os.close(reading)
    return writing


@contextmanager
def sigint_blocked() -> Iterator[None]:
    """A worker inherits this, and so prints no traceback if Ctrl-C comes while it starts."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def follow_parent(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and end with it."""
    os.setsid()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    signal.signal(signal.SIGINT, handler)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.1)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)


def end_orphans(worker: int) -> None:
    """End the programs that a dead worker had started, which are in its process group."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(worker, signal.SIGKILL)


def setup_command(text: str, dump: Path) -> list[str]:
    """It runs shell text, and then writes each variable to `dump` as `name=value` and a null byte."""
    bash = shutil.which("bash")
    trap = _STOP_AT_FAULT if bash else ""
    script = f"{trap}{text}\ncode=$?; /usr/bin/env -0 > {quote(str(dump))}; exit $code"
    return [bash or "sh", "-c", script]


def is_program(path: Path) -> bool:
    return os.access(path, os.X_OK)


def program_at(path: Path) -> Path:
    """The file that is run under this name."""
    return path


def link(name: Path, target: Path) -> None:
    name.symlink_to(target)


def sqlite_uri(path: Path) -> str:
    return path.absolute().as_uri()


def sync_folder(folder: Path) -> None:
    """Make its entries last through a power cut, on the file systems that can."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
    finally:
        os.close(descriptor)
