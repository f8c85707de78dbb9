"""Processes, programs and files on Windows."""

import ctypes
import errno
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import urllib.parse
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from ctypes import wintypes
from pathlib import Path
from typing import Any

import psutil

from bbuq.errors import BbuqError
from bbuq.system.batch_files import setup_lines
from bbuq.system.waiting import soon

assert sys.platform == "win32"


SHELL = "cmd"
sigint_blocked = nullcontext
_BATCH = (".bat", ".cmd")  # cmd.exe runs the files with these endings.
_PROGRAM_ENDINGS = (".exe", ".com", *_BATCH)  # A name with no ending is tried with these, in this order.
_SUSPENDED = 0x4  # Windows calls this CREATE_SUSPENDED.
_ACCOUNTING = 1  # Windows calls this JobObjectBasicAccountingInformation.
_EXTENDED_LIMITS = 9  # Windows calls this JobObjectExtendedLimitInformation.
_KILL_ON_CLOSE = 0x2000  # Windows calls this JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE.
_DUMP = r"""import os, sys
with open(sys.argv[1], "wb") as file:
    file.write(os.fsencode("".join(f"{name}={value}\0" for name, value in os.environ.items())))
"""
_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateJobObjectW.restype = _kernel.GetCurrentProcess.restype = wintypes.HANDLE


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION."""

    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("other_limits", ctypes.c_size_t * 4),
        ("classes", wintypes.DWORD * 2),
        ("counters", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class _Accounting(ctypes.Structure):
    """JOBOBJECT_BASIC_ACCOUNTING_INFORMATION."""

    _fields_ = (
        ("times", ctypes.c_int64 * 4),
        ("totals", wintypes.DWORD * 2),
        ("active", wintypes.DWORD),
        ("ended", wintypes.DWORD),
    )


def _job_of(process: int) -> wintypes.HANDLE:
    """A job object for a process and all that it will start. They are killed when its handle is closed."""
    job, limits = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None)), _Limits(flags=_KILL_ON_CLOSE)
    if not (
        _kernel.SetInformationJobObject(job, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits))
        and _kernel.AssignProcessToJobObject(job, wintypes.HANDLE(process))
    ):
        raise OSError(errno.EAGAIN, ctypes.FormatError(ctypes.get_last_error()))
    return job


class ProcessTree:
    """A program and all that it starts. They end with this process, however that ends."""

    def __init__(self, command: list[str], folder: Path, env: Mapping[str, str], **streams: Any) -> None:
        env = {name.upper(): value for name, value in env.items()}
        # Windows would look for the program from our own folder, and on our own PATH.
        search = os.pathsep.join(str(folder / part) for part in env.get("PATH", "").split(os.pathsep))
        on_path = None if re.search(r"[\\/]", command[0]) else shutil.which(command[0], path=search)
        program = Path(os.path.abspath(on_path or program_at(folder / command[0])))
        if not program.is_file():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), command[0])
        flags = _SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP
        line = _command_line(program, command[1:], folder)
        self.process = subprocess.Popen(line, cwd=folder, env=env, creationflags=flags, **streams)
        try:
            self._job = _job_of(handle := vars(self.process)["_handle"])
            ctypes.WinDLL("ntdll").NtResumeProcess(wintypes.HANDLE(handle))
        except BaseException:
            self.process.kill()
            raise

    def exits_within(self, seconds: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        return self.process.returncode is not None

    def is_gone(self) -> bool:
        counts = _Accounting()
        _kernel.QueryInformationJobObject(
            self._job, _ACCOUNTING, ctypes.byref(counts), ctypes.sizeof(counts), None
        )
        return not counts.active

    def end(self) -> None:
        _kernel.TerminateJobObject(self._job, 1)
        soon(self.is_gone)
        self.process.wait()

    def close(self) -> None:
        _kernel.CloseHandle(self._job)


def _command_line(program: Path, arguments: list[str], folder: Path) -> str:
    """cmd.exe, which runs batch files, has its own rules for quoting, and cannot start in a network path."""
    told = [word.lower() for word in arguments].index("/c") if "/c" in map(str.lower, arguments) else None
    if program.suffix.lower() in _BATCH:
        text = " ".join(map(_for_batch, [str(program), *arguments]))
    elif program.name.lower() == "cmd.exe" and told is not None:
        first, *rest = arguments[told + 1 :] or [""]
        text = " ".join(map(_for_batch, [first, *rest])) if rest else first
    else:
        return subprocess.list2cmdline([str(program), *arguments])
    enter = f'pushd "{folder}" && ' if folder.drive.startswith("\\\\") else ""
    return f'"{os.environ.get("COMSPEC", "cmd.exe")}" /d /s /c "{enter}{text}"'


def _for_batch(word: str) -> str:
    if re.search(r'["%\r\n]', word):
        raise BbuqError(
            f'A batch file cannot be given {word!r:.80}: cmd.exe would read its %, " or line break as a '
            "command. Pass it in a template, or through `env`."
        )
    return word if re.fullmatch(r"[\w.:\\/+-]+", word) else f'"{word}"'


def follow_parent(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and end with it. What the worker starts ends too."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _job_of(_kernel.GetCurrentProcess())
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    with suppress(psutil.Error):
        psutil.Process(parent).wait()
    os._exit(1)


def end_orphans(worker: int) -> None:
    """A worker's job object has done that."""


def setup_command(text: str, dump: Path) -> list[str]:
    """It runs lines of a batch file, then writes each variable to `dump` as `name=value` and a null byte."""
    dump.with_suffix(".py").write_text(_DUMP)
    lines = [*setup_lines(text), f'"{sys.executable}" -I -S "{dump.with_suffix(".py")}" "{dump}"']
    dump.with_suffix(".bat").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return [str(dump.with_suffix(".bat"))]


def quote(text: str) -> str:
    """A word as it is written in a command that is shown to the user."""
    return text if re.fullmatch(r"[\w.:\\/+-]+", text) else f'''"{text.replace('"', "'")}"'''


def split_command(text: str) -> list[str]:
    """Backslashes are kept."""
    return [word.replace('"', "") for word in re.findall(r'(?:[^\s"]|"[^"]*")+', text)]


def is_program(path: Path) -> bool:
    return path.suffix.lower() in _PROGRAM_ENDINGS


def program_at(path: Path) -> Path:
    """The file that is run under this name, which may lack its ending."""
    names = [path] if is_program(path) else []
    names += [path.with_name(path.name + ending) for ending in _PROGRAM_ENDINGS]
    return next((name for name in names if os.path.isfile(name)), path)


def link(name: Path, target: Path) -> None:
    """A symbolic link needs a privilege that most users lack. A hard link, or else a copy, stands in."""
    with suppress(OSError):
        name.symlink_to(target, target.is_dir())
    if name.exists():
        return
    if target.is_dir():
        shutil.copytree(target, name, copy_function=_link_or_copy)
    else:
        _link_or_copy(str(target), str(name))


def _link_or_copy(source: str, name: str) -> None:
    try:
        os.link(source, name)
    except OSError:
        shutil.copy2(source, name)


def sqlite_uri(path: Path) -> str:
    """SQLite refuses a URI with a host, so a network path goes whole into its path."""
    name = urllib.parse.quote(path.absolute().as_posix(), "/:")
    return f"file://{name}" if name.startswith("//") else f"file:///{name}"


def sync_folder(folder: Path) -> None:
    """Windows cannot, and NTFS journals its folders itself."""
