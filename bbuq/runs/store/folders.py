"""The folders that runs leave: how much of the disk they take, and their removal."""

import os
import re
import shutil
import stat
from contextlib import suppress
from pathlib import Path

from bbuq.runs.store.database import unwritable
from bbuq.runs.store.records import is_local
from bbuq.runs.store.store import Store

_MEASURED = 200
"""At most so many folders are measured, and they stand for all, which keeps `status` quick."""


def bytes_in(folder: Path) -> int:
    """Links count for nothing, and are not followed."""
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):  # A solver may be at work in it.
                total += os.lstat(os.path.join(parent, name)).st_size
    return total


def disk_use(root: Path) -> int:
    """The bytes in the run folders under `root`."""
    folders = _run_folders(root)
    measured = folders[:: len(folders) // _MEASURED + 1]
    return round(sum(map(bytes_in, measured)) * len(folders) / max(len(measured), 1))


def clean(store: Store, root: Path, *, keep_failed: bool) -> int:
    """Remove run folders, and give the bytes that this frees. The record keeps every number."""
    entries = [entry for entry in store.entries() if is_local(entry.folder)]
    kept = {entry.folder for entry in entries if keep_failed and entry.state != "ok"}
    unwanted = [folder for folder in _run_folders(root) if folder.name not in kept]
    freed = sum(map(bytes_in, unwanted))
    try:
        # A folder that is half removed must never be read again, so it loses its name first.
        for folder in [folder.rename(folder.with_suffix(".removed")) for folder in unwanted]:
            remove(folder)
    except OSError as error:
        raise unwritable(root, f"{error.strerror} ({error.filename})") from None
    store.detach_folders(entry.id for entry in entries if entry.folder not in kept)
    return freed


def remove(folder: Path) -> None:
    """Also where a solver has left folders that are read-only."""
    for parent, names, _ in os.walk(folder):
        for path in (Path(parent, name) for name in (".", *names)):
            if not path.is_symlink():
                path.chmod(stat.S_IRWXU)
    shutil.rmtree(folder)


def _run_folders(root: Path) -> list[Path]:
    if not root.is_dir():
        return []
    with os.scandir(root) as entries:
        names = [entry.name for entry in entries if entry.is_dir(follow_symlinks=False)]
    return [
        root / name
        for name in sorted(names)
        if re.fullmatch(r"(extra-)?\d{6,}-[0-9a-f]{6}(\.removed)?", name)
    ]
