"""The file that says how a run's steps ended. A folder without it holds a run that did not finish."""

import json
from pathlib import Path
from typing import NamedTuple

from bbuq.errors import BbuqError
from bbuq_adapters.executable.settings import RECORD

_FORMAT = 1


class Record(NamedTuple):
    exit_codes: tuple[int, ...] = ()
    """The exit code of each step that ran."""
    started_ns: int = 0
    """When the first did, by the disk's clock."""

    def after(self, exit_code: int, started_ns: int) -> "Record":
        return Record((*self.exit_codes, exit_code), self.started_ns or started_ns)

    def write(self, folder: Path) -> None:
        *earlier, last = self.exit_codes
        fields = {"format": _FORMAT, "exit_code": last, "started_ns": self.started_ns}
        (folder / RECORD).write_text(json.dumps(fields | ({"earlier": earlier} if earlier else {})) + "\n")

    @staticmethod
    def read(folder: Path) -> "Record | None":
        try:
            fields = json.loads((folder / RECORD).read_bytes())
            if fields["format"] > _FORMAT:
                raise BbuqError(f"{folder / RECORD} was written by a newer bbuq. Upgrade to read it.")
            codes = (*fields.get("earlier", ()), fields["exit_code"])
            return Record(tuple(map(int, codes)), int(fields["started_ns"]))
        except (OSError, ValueError, LookupError, TypeError):
            return None
