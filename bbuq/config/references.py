"""What `STUDY` stands for, and where its store is. Nothing heavy is imported here."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bbuq.errors import BbuqError


@dataclass(frozen=True)
class Reference:
    file: Path
    """A study file, a Python file, or a store's folder."""
    function: str | None
    store: Path
    strays: tuple[Path, ...] = ()
    """If its store does not exist, these are the stores beside it that no file is named for."""

    @classmethod
    def of(cls, study: str | os.PathLike[str], store: str | os.PathLike[str] | None = None) -> Self:
        text = os.fspath(study)
        before, _, after = text.rpartition(":")
        function = after if before.endswith(".py") and not os.path.exists(text) else None
        file = Path(before if function is not None else text)
        if not os.path.exists(file):
            near = f" Did you mean {file}.toml?" if os.path.exists(f"{file}.toml") else ""
            raise BbuqError(f"{file} does not exist.{near or ' Give a study file; `bbuq init` writes one.'}")
        if file.is_file() and not file.stat().st_size:
            raise BbuqError(f"{file} is empty. It may have been cut short: copy it or write it again.")
        if file.suffix == ".py" and not function:
            raise BbuqError(f"Name the function in {file} too, as in {file}:model.")
        if file.is_dir() and file.suffix != ".bbuq" and not (file / "study.sqlite").exists():
            files = sorted(file.glob("*.toml"))
            hint = f"Did you mean {files[0]}?" if files else "Give a study file."
            raise BbuqError(f"{file} is a folder, and not the store of a study. {hint}")
        suffix = f".{function}.bbuq" if function and function.isidentifier() else ".bbuq"
        default = file if file.is_dir() else file.with_suffix(suffix)
        if store is not None:
            return cls(file, function, Path(store))
        return cls(file, function, default, () if default.exists() else _strays(file.parent))

    @property
    def name(self) -> str:
        return self.file.name + (f":{self.function}" if self.function else "")


def _strays(folder: Path) -> tuple[Path, ...]:
    with suppress(OSError):
        paths = sorted(folder.iterdir())
        stems = {path.stem for path in paths if path.suffix == ".toml"}
        scripts = {path.stem for path in paths if path.suffix == ".py"}
        stores = [path for path in paths if path.suffix == ".bbuq" and (path / "study.sqlite").exists()]
        return tuple(
            path for path in stores if path.stem not in stems and path.stem.rpartition(".")[0] not in scripts
        )
    return ()
