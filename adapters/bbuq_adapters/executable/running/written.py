"""The file that an output names, provided that the solver wrote it in this run."""

import glob
import re
from pathlib import Path

from bbuq_adapters.executable.running.contents import Contents
from bbuq_adapters.executable.running.sources import STALE_NS
from bbuq_adapters.executable.settings import BBUQ_FILES

_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:[eE][+-]?\d{1,3}(?!\d))?)")


def natural_key(name: str) -> list[list[str | float]]:
    """Numbers go by their value, so `0.25` comes before `0.5`, and `step9` before `step10`."""
    return [
        [float(piece) if at % 2 else piece for at, piece in enumerate(_NUMBER.split(part))]
        for part in name.split("/")
    ]


def matching(folder: Path, pattern: str) -> list[str]:
    """The files in a run's folder that a pattern matches, in natural order."""
    names = {Path(name).as_posix() for name in glob.iglob(pattern, root_dir=folder, recursive=True)}
    files = [name for name in names - BBUQ_FILES if (folder / name).is_file()]
    return sorted(sorted(files), key=natural_key)


def is_untouched(contents: Contents, folder: Path, name: str, started_ns: int) -> bool:
    """Whether a file is still as bbuq put it there, before the solver started."""
    if contents.may_fill(name):
        return (folder / name).stat().st_mtime_ns <= started_ns
    return contents.covers(name) and (folder / name).stat().st_mtime_ns < started_ns - STALE_NS
