"""What a run folder holds before the solver starts: filled decks, support files and stdin."""

import glob
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath

from bbuq.errors import BbuqError
from bbuq.runs.adapter import Value
from bbuq.system import is_program, link
from bbuq_adapters.executable.decks.templates import Deck
from bbuq_adapters.executable.running.sources import (
    MAX_SHIPPED_BYTES,
    FileBundle,
    children,
    path_from,
    relative_name,
    walk,
)
from bbuq_adapters.executable.settings import BBUQ_FILES, STDIN, ProgramSettings


class Contents:
    """Templates are read once, here, so an edit during a study cannot reach later runs."""

    def __init__(self, settings: ProgramSettings, base: Path) -> None:
        self.copies = _support(settings.files, "[model] files", base)
        self.links = _support(settings.links, "[model] links", base)
        templates = settings.templates.items()
        self.texts = {name: (file, _read_template(base / file, name)) for name, file in templates}
        """Each template's place and bytes, under its name in the run folder."""
        replaced = {*self.texts, *self.copies, *self.links}
        self._case = {path.name: path for path in _case(settings.folder, base) if path.name not in replaced}
        """The entries of `folder`, but for those that something else replaces."""
        self.copies = self._case | self.copies
        self._marked = _marked(self._case, settings.markers[0], base)
        """The text files among them that hold a marker. Those whose markers name an input are decks."""
        self._check_names()
        self.stdin = self._stdin(settings.stdin, settings.markers[0], base)
        self._markers = settings.markers
        self._programs = {name for name, file in templates if is_program(base / file)}
        self._programs.update(str(PurePosixPath(step[0])) for step in settings.command)

    def decks(self, names: Collection[str]) -> dict[str, Deck]:
        opening, closing = map(re.escape, self._markers)
        any_name = "|".join(map(re.escape, names))
        slot = re.compile(rf"{opening}(?:(?!{closing}).)*?(?<!\w)(?:{any_name})(?!\w).*?{closing}")
        texts = {n: text for n, text in self._marked.items() if slot.search(text[1].decode(errors="replace"))}
        texts |= self.texts
        return {name: Deck(data, place, self._markers, names) for name, (place, data) in texts.items()}

    def strangers(self, decks: Collection[str]) -> list[str]:
        """Warnings of markers in `folder` that name no input, and so may be misspelt."""
        opening, closing = map(re.escape, self._markers)
        return [
            f"{place} holds {marker[0]}, which names no input and is left as it is. Check its spelling."
            for name, (place, data) in self._marked.items()
            if name not in decks
            and (marker := re.search(rf"{opening} *\w+ *{closing}", data.decode(errors="replace")))
        ]

    def has_in_case(self, name: str) -> bool:
        """Whether `folder` gives the run folder this file."""
        top, _, rest = name.partition("/")
        return top in self._case and (self._case[top] / rest).is_file()

    def may_fill(self, name: str) -> bool:
        return name in self.texts or name in self._marked

    def provides(self, name: str) -> bool:
        """Whether `name` is in the run folder when the solver starts."""
        path = PurePosixPath(name)
        return str(path) in self.texts or any(
            path.is_relative_to(top) and os.path.lexists(source / path.relative_to(top))
            for top, source in (self.copies | self.links).items()
        )

    def covers(self, name: str) -> bool:
        """Whether `name` is a copied file, or lies in a copied folder."""
        return any(f"{name}/".startswith(f"{top}/") for top in self.copies)

    def shares(self, name: str) -> bool:
        """Whether `name` is a link, or lies behind one."""
        return any(f"{name}/".startswith(f"{top}/") for top in self.links)

    def write(
        self, folder: Path, decks: Mapping[str, Deck], values: Mapping[str, Value], bundle: FileBundle
    ) -> None:
        for name in (*self.copies, *self.links, *decks):
            if "/" in name:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, path in self.copies.items():
            bundle.source(path).copy_to(folder / name)
        for name, path in self.links.items():
            link(folder / name, bundle.locate(path))
        for name, deck in decks.items():
            (folder / name).write_bytes(deck.to_bytes(values))
            if name in self._programs:
                (folder / name).chmod(0o755)

    def _check_names(self) -> None:
        names = [*self.texts, *self.copies, *self.links]
        for name in BBUQ_FILES.intersection(names):
            raise BbuqError(f"[model]: bbuq itself writes {name!r} in each run folder. Choose another name.")
        # Nothing may be written through a link, into the user's own files.
        for top in (*self.links, *self.texts):
            inside = [name for name in names if f"{name}/".startswith(f"{top}/")]
            if len(inside) > 1:
                raise BbuqError(
                    f"[model]: {inside[0]!r} and {inside[1]!r} would take the same place in the run folder. "
                    "List each file once; a folder that holds a template goes under `files`, not `links`."
                )

    def _stdin(self, setting: str | None, opening: str, base: Path) -> str | None:
        """The file in the run folder that the solver reads as its stdin."""
        if setting is None:
            return None
        if "\n" not in setting and opening not in setting and setting:
            if self.provides(setting):
                return setting
            if os.path.isfile(base / setting):
                self.texts[STDIN] = setting, _read_template(base / setting, "stdin")
                return STDIN
            if re.fullmatch(r"\S+\.[A-Za-z]\w*", setting):
                raise BbuqError(
                    f"[model] stdin: there is no file {setting!r} among the templates or beside the study "
                    "file. Check the name or, to send it as text, end it with \\n."
                )
        self.texts[STDIN] = "[model] stdin", (setting.removesuffix("\n") + "\n").encode()
        return STDIN


def _read_template(path: Path, name: str) -> bytes:
    try:
        if path.stat().st_size > MAX_SHIPPED_BYTES:
            raise BbuqError(
                f"The template {path} is over the limit of {MAX_SHIPPED_BYTES // 10**6} MB. Move the part "
                "that never changes to a file of its own, and list that under `links`."
            )
        return path.read_bytes()
    except OSError as error:
        raise BbuqError(
            f"[model]: cannot read {path}, the template of {name!r}: {error.strerror}. Write templates as "
            '{ "name in the run folder" = "template file" }, with paths relative to the study file.'
        ) from None


def _support(entries: Collection[str], place: str, base: Path) -> dict[str, Path]:
    """The files by name in the run folder: the path below the study's or, from elsewhere, its last part."""
    paths: dict[str, Path] = {}
    for entry in entries:
        entry = os.path.expanduser(entry.removeprefix("{study}/"))
        matches = [entry] if os.path.exists(base / entry) else sorted(glob.glob(entry, root_dir=base))
        if not matches:
            raise BbuqError(f"{place}: {base / entry} does not exist. Paths are relative to the study file.")
        for match in matches:
            path = Path(os.path.normpath(base / match))
            if base.is_relative_to(path):
                raise BbuqError(f"{place}: {entry!r} holds the study itself. Name the files that runs need.")
            below = path.is_relative_to(base) and not os.path.isabs(match)
            name = path.relative_to(base).as_posix() if below else path.name
            if path.suffix != ".bbuq" and paths.setdefault(name, path) != path:
                raise BbuqError(f"{place}: {paths[name]} and {path} would both be {name!r}. Rename one.")
    return paths


def _case(folder: str | None, base: Path) -> list[Path]:
    if folder is None:
        return []
    path = path_from(base, folder)
    if not path.is_dir():
        raise BbuqError(f"[model] folder: {path} is not a folder. Paths are relative to the study file.")
    if base.is_relative_to(path):
        raise BbuqError(f"[model] folder: {folder!r} holds the study itself. Put the study file beside it.")
    return children(path)


def _marked(case: Mapping[str, Path], opening: str, base: Path) -> dict[str, tuple[str, bytes]]:
    marked = {}
    for top, source in case.items():
        for path in walk(source):
            if path.is_file() and path.stat().st_size <= MAX_SHIPPED_BYTES and os.access(path, os.R_OK):
                data = path.read_bytes()
                if opening.encode() in data and b"\0" not in data[:1000]:
                    name = PurePosixPath(top, path.relative_to(source)).as_posix()
                    marked[name] = relative_name(path, base), data
    return marked
