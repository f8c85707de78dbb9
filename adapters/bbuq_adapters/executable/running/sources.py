"""The user's files that a model depends on: their digests, their copies, and their trip to a worker."""

import atexit
import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Lock
from typing import Any

from bbuq.errors import BbuqError

MAX_SHIPPED_BYTES = 100_000_000
"""Files travel inside a pickle, which the scheduler and each worker hold in memory."""
MAX_FILES = 20_000
"""Each file is looked at before each run, and a folder with more is rarely meant as a whole."""
_HELD_BYTES = 4_000_000
"""So much of each copied file or folder is kept in memory, where an edit cannot reach later runs."""
STALE_NS = 2 * 10**9
"""The coarsest clock of a file system. A copy is dated five times as far back, to tell it from an output."""
_LITTER = ("__pycache__", ".git", ".DS_Store")
_unpacked: dict[str, Path] = {}
_unpacking = Lock()


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def relative_name(path: Path, base: Path) -> str:
    """The same on every system. On Windows a file on another drive has none, and keeps its whole path."""
    return Path(os.path.relpath(path, base) if path.drive.lower() == base.drive.lower() else path).as_posix()


def relative_to_study(text: str, base: Path) -> str:
    """The text as it would be written wherever the study lay."""
    return text.replace(f"{base}{os.sep}", "{study}/").replace(f"{base.as_posix()}/", "{study}/")


def path_from(base: Path, word: str) -> Path:
    """The path that a setting names, which may start at `{study}` or at the user's home."""
    return Path(os.path.normpath(base / os.path.expanduser(word.removeprefix("{study}/"))))


def _file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _stamp(path: Path) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


@dataclass
class File:
    """A file as it was when the study started."""

    path: Path
    mode: int
    stamp: tuple[int, int]
    digest: str
    data: bytes | None = None

    @classmethod
    def at(cls, path: Path, *, hold: bool = False) -> "File":
        stamp, mode = _stamp(path), path.stat().st_mode & 0o777 | 0o600
        data = path.read_bytes() if hold else None
        return cls(path, mode, stamp, _file_digest(path) if data is None else digest(data), data)

    def unchanged(self) -> bool:
        try:
            if (stamp := _stamp(self.path)) != self.stamp:
                if stamp[0] != self.stamp[0] or _file_digest(self.path) != self.digest:
                    return False
                self.stamp = stamp
        except OSError:
            return False
        return True

    def loaded(self) -> "File":
        """This file, with its bytes in memory."""
        if self.data is None and not self.unchanged():
            raise changed(self)
        return replace(self, data=self.path.read_bytes()) if self.data is None else self

    def is_prefix(self) -> bool:
        """Whether the file on disk still starts with all that it held."""
        with self.path.open("rb") as stream:
            return self.stamp[0] <= MAX_SHIPPED_BYTES and digest(stream.read(self.stamp[0])) == self.digest

    def copy_to(self, target: Path) -> None:
        if self.data is None:
            shutil.copyfile(self.path, target)
        else:
            target.write_bytes(self.data)
        target.chmod(self.mode)
        past = min(self.stamp[1], time.time_ns() - 5 * STALE_NS)
        os.utime(target, ns=(past, past))


@dataclass(frozen=True)
class Source:
    """A file or a folder. `entries` go by their path below it: "." for itself, None for a folder."""

    path: Path
    entries: Mapping[str, File | None]

    @classmethod
    def at(cls, path: Path, *, hold: bool = False) -> "Source":
        entries: dict[str, File | None] = {}
        room = _HELD_BYTES if hold else -1
        try:
            for entry in walk(path):
                if len(entries) >= MAX_FILES:
                    raise BbuqError(f"{path} holds over {MAX_FILES:,} files. Name only those that runs need.")
                file = None if entry.is_dir() else File.at(entry, hold=entry.stat().st_size <= room)
                room -= len(file.data or b"") if file else 0
                entries[entry.relative_to(path).as_posix()] = file
        except OSError as error:
            raise BbuqError(f"Cannot read {error.filename}: {error.strerror}. Check the path.") from None
        return cls(path, entries)

    def files(self) -> list[File]:
        return [file for file in self.entries.values() if file]

    def digest(self) -> str:
        if single := self.entries.get("."):
            return single.digest
        return digest(ascii([(name, file and file.digest) for name, file in self.entries.items()]).encode())

    def loaded(self) -> "Source":
        return Source(self.path, {name: file and file.loaded() for name, file in self.entries.items()})

    def has_grown(self) -> bool:
        """Whether it has changed, and only by more bytes at a file's end or more files in a folder."""
        try:
            added = self.path.is_dir() and sum(1 for _ in walk(self.path)) > len(self.entries)
            moved = [file for file in self.files() if not file.unchanged()]
            return bool(added or moved) and all(file.is_prefix() for file in moved)
        except (OSError, BbuqError):
            return False

    def copy_to(self, target: Path) -> None:
        for name, file in self.entries.items():
            if file:
                file.copy_to(target / name)
            else:
                (target / name).mkdir(exist_ok=True)


def walk(path: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    if not path.is_dir():
        if path.exists() and not path.is_file():
            raise BbuqError(f"{path} is neither a file nor a folder. Leave it out.")
        yield path
        return
    if path.resolve() in above:
        raise BbuqError(f"{path} is a link to a folder above it. Remove the link.")
    yield path
    for child in children(path):
        yield from walk(child, above | {path.resolve()})


def children(folder: Path) -> list[Path]:
    """A folder's entries, without what tools leave there, and without stores."""
    entries = sorted(folder.iterdir())
    return [child for child in entries if child.name not in _LITTER and child.suffix != ".bbuq"]


class FileBundle:
    """Sources that travel in a pickle, up to `MAX_SHIPPED_BYTES` in all.

    A worker that sees the same files at the same paths uses them where they are. Any other unpacks them
    under a temporary root, at the paths they had, so that they still find each other.
    """

    def __init__(self, base: Path, sources: Iterable[Source]) -> None:
        self._base = base
        self._sources = {source.path: source for source in sources}
        self._root: Path | None = None
        self._located = True
        self.shipped = False

    def __getstate__(self) -> dict[str, Any]:
        state = self.__dict__ | {"_located": False, "shipped": True}
        if sum(file.stamp[0] for file in self._files()) > MAX_SHIPPED_BYTES:
            return state
        sources = {path: source.loaded() for path, source in self._sources.items()}
        return state | {"_sources": sources, "_root": None}

    def _files(self) -> list[File]:
        return [file for source in self._sources.values() for file in source.files()]

    def source(self, path: Path) -> Source:
        return self._sources[path]

    def locate(self, path: Path) -> Path:
        """Where `path` is on this machine."""
        if not self._located:
            with _unpacking:
                if not (self._base.is_dir() and all(file.unchanged() for file in self._files())):
                    self._root = self._unpack()
                self._located = True
        return self._root / path.relative_to(path.anchor) if self._root else path

    def refuse_changes(self, paths: Iterable[Path], *, held_too: bool) -> None:
        """Stop the study if a file that runs read from the user's disk is no longer what it was."""
        for path in paths:
            if self.locate(path) != path:
                continue
            for file in self._sources[path].files():
                if (held_too or file.data is None) and not file.unchanged():
                    raise changed(file)

    def _unpack(self) -> Path:
        key = ascii([self._base, [(path, source.digest()) for path, source in self._sources.items()]])
        if key in _unpacked and _unpacked[key].is_dir():
            return _unpacked[key]
        for file in self._files():
            if file.data is None and not file.unchanged():
                raise BbuqError(
                    f"This worker does not have {file.path}, and the model's files are over the "
                    f"{MAX_SHIPPED_BYTES // 10**6} MB that bbuq sends. Put the study on a shared disk."
                )
        root = Path(tempfile.mkdtemp(prefix="bbuq-files-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        (root / self._base.relative_to(self._base.anchor)).mkdir(parents=True, exist_ok=True)
        for path, source in self._sources.items():
            target = root / path.relative_to(path.anchor)
            target.parent.mkdir(parents=True, exist_ok=True)
            source.copy_to(target)
        _unpacked[key] = root
        return root


def changed(file: File) -> BbuqError:
    return BbuqError(
        f"{file.path} changed while the study was running, so further runs would be of another model. "
        "Put it back, or run again with --accept-change (in Python, accept_change=True). "
        "If the solver writes to it, list it under `files`."
    )
