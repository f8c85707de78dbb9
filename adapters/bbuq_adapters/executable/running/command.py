"""A command line and its environment: the program, and the files of the study that they name."""

import os
import re
import shutil
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path, PurePosixPath

from bbuq.errors import BbuqError
from bbuq.runs.adapter import Job
from bbuq.system import is_program, program_at
from bbuq_adapters.executable.decks.templates import Template
from bbuq_adapters.executable.running.contents import Contents
from bbuq_adapters.executable.running.imports import modules_beside
from bbuq_adapters.executable.running.launched import SHELLS, launched, quoting, shell_text
from bbuq_adapters.executable.running.sources import path_from, relative_name, relative_to_study
from bbuq_adapters.executable.settings import RANKS, ProgramSettings, program_name, with_slashes

_SCRIPTS = {".py", ".sh", ".bash", ".pl", ".rb", ".jl", ".m", ".r", ".js", ".tcl", ".lua", ".jar", ".awk"}
_SCRIPTS |= {".bat", ".cmd", ".ps1", ".vbs"}
_INPUTS = {".in", ".inp", ".cir", ".lib", ".nml", ".bdf", ".geo", ".pro", ".msh", ".stl", ".cfg", ".ini"}
"""Endings of files that solvers read. Any other could be one that the solver is to make."""
_INTERPRETERS = {
    r"(python|pypy)[\d.]*": r"-[uBOIEsS]+",
    SHELLS: r"-[eux]+",
    r"perl|ruby|julia|Rscript|octave|node|lua|tclsh": r"-[wq]",
}
"""Each interpreter's options that take no value, after which the next word is still its script."""
_PLACEHOLDER = re.compile(r"(?<![{$])\{(study|threads)\}")
_ABSOLUTE = re.compile(r"""(?:^|[\s"';:,|&<>(=@])(?:-\w)?(?=~?/|[A-Za-z]:[\\/]|\\\\\w)""")
_PATH_END = re.compile(r"""[\s"';,|&<>()=]|(?<!^[A-Za-z]):|$""")
# Private-use characters stand in for what differs between machines until a run starts.
_STUDY = "\U000f0001"
_THREADS = "\U000f0002"


class Command:
    """Step `number`, from 0. `variables` are the environment in which its programs are looked for."""

    def __init__(
        self,
        settings: ProgramSettings,
        number: int,
        base: Path,
        contents: Contents,
        variables: Mapping[str, str],
    ) -> None:
        self._base, self._markers, self._contents = base, settings.markers, contents
        self._words, self._is_later, self._ranks = settings.command[number], number > 0, settings.ranks
        self._place = f"[model] command, step {number + 1}" if settings.command[1:] else "[model] command"
        self.paths: dict[str, Path] = {}
        """The user's files that runs read where they lie, by the name they have in the model's identity."""
        self.absent: list[str] = []
        """What is named through `{study}` and does not exist, so the solver will have to make it."""
        self.absolute: dict[str, Path | None] = {}
        """The files named by absolute paths, which stay where they are. None for one that does not exist."""
        self.program: Path | None = None
        """None where it lies in the run folder: as a template, from `folder`, or from an earlier step."""
        self.is_bundled = False
        """Whether the program belongs to the study. An installed one is each machine's own."""
        self.launched: dict[str, Path] = {}
        """The installed programs that it starts in its turn, by name."""
        self.unwatched: list[str] = []
        """The programs that it starts, and that cannot be found before it runs."""
        self.spelling = [PurePosixPath(self._words[0]).name]
        """The command as it would be written wherever the study lay."""
        self._texts: dict[str, str] = {}
        self._first = self._find_program(variables.get("PATH", os.defpath))
        self._arguments = [self._argument(position) for position in range(1, len(self._words))]
        self._env = {key: self._add_text(word, f"[model] env.{key}") for key, word in settings.env.items()}
        self._find_launched(variables)
        for script in [path for path in self.paths.values() if path.suffix == ".py"]:
            for module in modules_beside(script):
                home = self._base if module.is_relative_to(self._base) else script.parent
                self.paths[module.relative_to(home).as_posix()] = module

    def parse(self, names: Collection[str]) -> dict[str, Template]:
        """The arguments and variables as templates, by place."""
        return {place: Template(text, place, self._markers, names) for place, text in self._texts.items()}

    def fill(
        self, parsed: Mapping[str, Template], job: Job, locate: Callable[[Path], Path]
    ) -> tuple[list[str], dict[str, str]]:
        """The command line, and the variables to add to the environment."""

        script = self._arguments[at - 1] if (at := shell_text(self._words)) else None

        def filled(word: str | Path) -> str:
            if isinstance(word, Path):
                return str(locate(word))
            quote = quoting(self._words) if word == script else None
            text = parsed[word].fill(job.values, quote).replace(_THREADS, str(job.threads))
            return text.replace(_STUDY, str(locate(self._base))) if _STUDY in text else text

        first = self._first if isinstance(self._first, str) else filled(self._first)
        word = self._words[0]
        if self._is_later and job.folder and "/" in word and program_at(job.folder / word).is_file():
            first = word  # An earlier step has made it, and one beside the study is an old build.
        return [first, *map(filled, self._arguments)], {key: filled(word) for key, word in self._env.items()}

    def _label(self, path: Path) -> str:
        return path.relative_to(self._base).as_posix() if path.is_relative_to(self._base) else path.name

    def _at(self, word: str) -> Path:
        return path_from(self._base, with_slashes(word))

    def _argument(self, position: int) -> str | Path:
        word, is_script = self._words[position], position == _script_position(self._words)
        if script := self._script(word, needed=is_script):
            self.paths[self._label(script)] = script
            self.spelling.append(self._label(script))
            return script
        self.spelling.append(relative_to_study(word, self._base))
        needed = is_script or position == shell_text(self._words)
        return self._add_text(word, f"{self._place}, argument {position}", needed=needed)

    def _find_launched(self, variables: Mapping[str, str]) -> None:
        for word, search, sure in launched(self._words, variables):
            if self._markers[0] in word or self._contents.provides(word):
                continue
            search = search.replace("{study}", str(self._base))
            path = program_at(self._at(word)) if "/" in word else Path(shutil.which(word, path=search) or "")
            if os.path.isfile(path) and os.access(path, os.R_OK) and is_program(path):
                if path not in (*self.paths.values(), *self.absolute.values()):
                    self.launched[path.name] = path.absolute()
            elif sure and not word.startswith(("./", "{study}")):
                self.unwatched.append(word)

    def _find_program(self, search: str) -> str | Path:
        word = self._words[0]
        name = str(PurePosixPath(word))
        on_path = None if "/" in word else shutil.which(word, path=search.replace("{study}", str(self._base)))
        at = program_at(self._at(word))
        made = self._is_later and word.startswith("./") and not at.exists()
        if name in self._contents.texts or made or (not on_path and self._contents.has_in_case(name)):
            return f"./{name}"
        self.program = Path(on_path).absolute() if on_path else at
        _refuse_unrunnable(word, self.program, self._place)
        installed = on_path or word.startswith(("/", "~")) or os.path.isabs(word)
        in_environment = (self.program.parent.parent / "pyvenv.cfg").exists()
        beside = self.program.is_relative_to(self._base) and len(self._base.parts) > 2
        self.is_bundled = not in_environment and (beside or not installed)
        if not self.is_bundled:
            return word if on_path else str(self.program)
        self.paths[self._label(self.program)] = self.program
        return self.program

    def _script(self, word: str, *, needed: bool) -> Path | None:
        """The script that an argument names, as in `python solver.py`. It is part of the model."""
        is_name = re.fullmatch(r"[^-={}\n][^={}\n]{0,1000}", word) and self._markers[0] not in word
        if not is_name or self._contents.provides(word):
            return None
        path = self._at(word)
        is_script = path.suffix.lower() in _SCRIPTS
        if os.path.isfile(path) and (needed or is_script or ("/" in with_slashes(word) and is_program(path))):
            return path
        # A shell also looks for its script on the PATH.
        if needed and not self._is_later and not os.path.exists(path) and not shutil.which(word):
            raise BbuqError(f"{self._place}: the script {path} does not exist. Check the path.")
        return None

    def _add_text(self, word: str, place: str, *, needed: bool = False) -> str:
        """`needed` says that the word starts with what is to be run."""
        for match in re.finditer(r"\{study\}/", word):
            before = word[: match.start()].rstrip(" '\"")
            if not before.endswith(">"):
                is_read = before.endswith("<") or (needed and not before)
                self._add_named(word[match.end() :], place, needed=is_read)
        for match in _ABSOLUTE.finditer(word):
            # A licence is renewed now and then, and changes no result.
            if not word[: match.end()].rstrip(" '\"").endswith(">") and not re.search("LICEN[CS]E", place):
                self._add_absolute(word[match.end() :])
        word = RANKS.sub(str(self._ranks), word)
        self._texts[place] = _PLACEHOLDER.sub(lambda match: _STUDY if match[1] == "study" else _THREADS, word)
        return place

    def _names(self, rest: str) -> list[str]:
        """What the name at the start of `rest` may be, shortest first. None of a log, or if it varies."""
        names = [rest[: match.start()] for match in _PATH_END.finditer(rest[:1000])]
        opening = self._markers[0]
        varies = opening in rest[: len(names[0]) + len(opening)]
        return [] if varies or re.search(r"[*?$]|\.log$", names[0]) else names

    def _add_absolute(self, rest: str) -> None:
        paths = [self._at(name) for name in self._names(rest)]
        if not paths or paths[0].parts[1:2] in ((), ("dev",), ("proc",), ("sys",)):
            return
        path = next((path for path in reversed(paths) if os.path.exists(path)), paths[0])
        label = self._label(path) if path.is_relative_to(self._base) else str(path)
        if os.path.isfile(path) and os.access(path, os.R_OK):
            self.absolute[label] = path
        elif not os.path.exists(path) and os.path.isdir(path.parent):
            self.absolute[label] = None

    def _add_named(self, rest: str, place: str, *, needed: bool) -> None:
        """Note the file at the start of `rest`. A name may hold spaces: the longest that exists counts."""
        if not (names := self._names(rest)):
            return
        for name in reversed(names):
            if os.path.exists(path := self._at(name)):
                if not self._base.is_relative_to(path):
                    self.paths[relative_name(path, self._base)] = path
                return
        # Some solvers take a job's name, and add the ending themselves.
        stem = self._at(names[0])
        namesakes = [path for path in stem.parent.glob("*.*") if path.stem == stem.name]
        siblings = [path for path in namesakes if path.suffix not in (".bbuq", ".toml")]
        self.paths.update({relative_name(path, self._base): path for path in sorted(siblings)})
        if siblings and not needed:
            return
        if needed or stem.suffix.lower() in _SCRIPTS | _INPUTS or not stem.parent.is_dir():
            raise BbuqError(f"{place}: {stem} does not exist. Check the path.")
        self.absent.append(relative_name(stem, self._base))

    def data(self) -> list[Path]:
        """Those of `paths` that are no program or script, and so could be a log that the solver adds to."""
        paths = [path for path in self.paths.values() if path.suffix.lower() not in _SCRIPTS]
        return [path for path in paths if path.is_dir() or not is_program(path)]


def _refuse_unrunnable(word: str, program: Path, place: str) -> None:
    if not program.is_file():
        is_path = "/" in word and " " not in word
        where = f"at {program}" if is_path else "on the PATH or beside the study file"
        cure = "Install or build it, give its path, or load its environment with `setup`"
        cure = "Give each argument its own string" if " " in word else cure
        raise BbuqError(f"{place}: the program {word!r} is not {where}. {cure}.")
    if not is_program(program):
        cure = "Put its interpreter before it or, on Linux, run chmod +x on it"
        raise BbuqError(f"{place}: {program} is not executable. {cure}.")


def _script_position(command: Sequence[str]) -> int | None:
    """Which word is the script, if the program is an interpreter that is given one."""
    for program, option in _INTERPRETERS.items():
        if re.fullmatch(program, program_name(command[0])):
            at = next((at for at, word in enumerate(command) if at and not re.fullmatch(option, word)), None)
            return at if at and not command[at].startswith(("-", "+")) else None
    return None
