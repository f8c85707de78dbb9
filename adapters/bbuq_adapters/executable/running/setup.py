"""The environment that `setup` makes: shell text such as `source .../bashrc` or `module load`."""

import os
import re
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from bbuq.errors import BbuqError
from bbuq.system import SHELL, setup_command
from bbuq_adapters.executable.running.launched import commands, quoted_after
from bbuq_adapters.executable.settings import with_slashes

_SECONDS = 600
"""Loading modules from a busy file server can take minutes. Longer than this is a wait for a password."""
_SHELLS_OWN = {"_", "PWD", "OLDPWD", "SHLVL"}


@dataclass(frozen=True)
class Setup:
    changes: Mapping[str, str | None] = field(default_factory=dict)
    """The variables that it set, with None for those that it unset."""
    printed: str = ""

    @classmethod
    def run(cls, text: str | None, folder: Path) -> Self:
        """Run `text` in the study's `folder`, with bash where there is one, and on Windows with cmd.exe."""
        if not text:
            return cls()
        with tempfile.TemporaryDirectory(prefix="bbuq-setup-") as scratch:
            dump, log = Path(scratch, "environment"), Path(scratch, "log")
            fault = _execute(setup_command(_with_folder(text, folder), dump), folder, log)
            printed = "\n".join(log.read_text(errors="replace").splitlines()[-10:])
            if fault or not dump.exists():
                cause = f"[model] setup {fault or 'left its shell'}. Try it in a shell, in {folder}."
                raise BbuqError(f"{cause}\n{printed}".rstrip())
            entries = dump.read_bytes().split(b"\0")[:-1]
        after = dict(os.fsdecode(entry).partition("=")[::2] for entry in entries)
        names = (after.keys() | os.environ.keys()) - _SHELLS_OWN
        changes = {name: after.get(name) for name in names if after.get(name) != os.environ.get(name)}
        return cls(changes, printed)

    def applied_to(self, variables: Mapping[str, str]) -> dict[str, str]:
        return {name: value for name, value in {**variables, **self.changes}.items() if value is not None}


def sourced(text: str | None, folder: Path) -> list[Path]:
    """The files that shell text reads with `source` or `call`, when it runs in `folder`."""
    names = [words[1] for words in commands(text or "") if words[1:] and words[0] in ("source", ".")]
    names += re.findall(r"""(?im)^\s*(?:call\s+)?"?([^"\n]*?\.(?:bat|cmd))\b""", with_slashes(text or ""))
    paths = [Path(os.path.normpath(folder / name.removeprefix("{study}/"))) for name in names]
    return [path for path in paths if os.path.isfile(path)]


def _execute(command: list[str], folder: Path, log: Path) -> str:
    """What went wrong, if anything. It prints into a file, as a daemon would hold a pipe open."""
    with log.open("wb") as stream:
        try:
            code = subprocess.call(
                command, cwd=folder, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream, timeout=_SECONDS
            )
        except subprocess.TimeoutExpired:
            return f"did not end within {_SECONDS} s"
    return f"ended with exit code {code}" if code else ""


def _with_folder(text: str, folder: Path) -> str:
    """`{study}`, quoted as its place in a shell's text needs. In a batch file, the user quotes it."""
    script, *rest = text.split("{study}")
    for piece in rest:
        script += (str(folder) if SHELL == "cmd" else quoted_after(script, str(folder))) + piece
    return script
