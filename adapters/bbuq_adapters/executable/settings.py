"""The `[model]` table of a program that runs in a folder."""

import os
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, field_validator, model_validator

from bbuq.runs.settings import Settings
from bbuq.system import split_command

STDIN = "bbuq.stdin"
STDOUT = "bbuq.stdout"
STDERR = "bbuq.stderr"
RECORD = "bbuq.exit"
BBUQ_FILES = {STDIN, STDOUT, STDERR, RECORD}
"""The files that bbuq itself writes in each run folder."""
RANKS = re.compile(r"(?<![{$])\{ranks\}")
_SHELL = {"|", "||", "&&", ";", "&", "<", ">", ">>", "2>", "2>&1", "&>"}


def _text(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str) and "\0" in value:
        raise ValueError("it holds a null character")
    return str(value) if type(value) in (int, float) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | os.PathLike) else value


def _words(step: Any) -> Any:
    if not isinstance(step, str):
        return _listed(step)
    if "{{" in step:
        raise ValueError('with values in it, write it as a list, such as ["solver", "{{ x }}"]')
    return split_command(step)


def _pattern(value: str) -> str:
    if not value:
        raise ValueError("an empty regular expression matches everything")
    if "\b" in value:
        raise ValueError("it holds a backspace. Put the expression in single quotes, which keep \\b")
    try:
        re.compile(value, re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"not a regular expression ({error}). Put \\ before a literal * ( [ or +") from None
    return value


def with_slashes(path: str) -> str:
    """Windows takes either separator, so a path in this form means the same on every system."""
    return path.replace("\\", "/")


def program_name(word: str) -> str:
    """A program's name without its folder, and without the ending that Windows gives it."""
    return re.sub(r"(?i)\.exe$", "", PurePosixPath(with_slashes(word)).name)


def inside_folder(name: str) -> str:
    path = PurePosixPath(with_slashes(name))
    if path.is_absolute() or ".." in path.parts or not path.parts or re.match(r"[A-Za-z]:", name):
        raise ValueError(f"{name!r} leads out of the run folder. Give a name inside it, such as 'deck.inp'")
    return str(path)


Text = Annotated[str, BeforeValidator(_text)]
Pattern = Annotated[str, AfterValidator(_pattern)]
Patterns = Annotated[tuple[Pattern, ...], BeforeValidator(_listed)]
FilePath = Annotated[Text, AfterValidator(with_slashes)]
Paths = Annotated[tuple[FilePath, ...], BeforeValidator(_listed)]
ExitCodes = Annotated[tuple[StrictInt, ...], BeforeValidator(_listed), Field(min_length=1)]
Step = tuple[Text, ...]
Name = Annotated[Text, AfterValidator(inside_folder)]


class ProgramSettings(Settings):
    passes_all_inputs: ClassVar[bool] = False
    """Whether the program gets every input, though no marker names it."""
    command: tuple[Step, ...]
    """The steps, of which there is usually one."""
    folder: FilePath | None = None
    setup: Text | None = None
    templates: dict[Name, FilePath] = Field(default_factory=dict)
    files: Paths = ()
    links: Paths = ()
    stdin: Text | None = None
    env: dict[str, Text] = Field(default_factory=dict)
    markers: tuple[str, str] = ("{{", "}}")
    timeout: float | None = Field(None, gt=0, strict=True)
    retries: int = Field(0, ge=0, le=100, strict=True)
    ranks: int = Field(1, ge=1, strict=True)
    exit_codes: ExitCodes = (0,)
    fail_on: Patterns | None = None
    require: Patterns = ()

    @field_validator("command", mode="before")
    @classmethod
    def _steps(cls, command: Any) -> Any:
        has_steps = isinstance(command, list | tuple) and any(isinstance(s, list | tuple) for s in command)
        return [_words(step) for step in (command if has_steps else [command])]

    @field_validator("templates", mode="before")
    @classmethod
    def _join_names(cls, templates: Any) -> Any:
        """TOML reads the unquoted name in `deck.inp = "..."` as a table within a table."""
        if not isinstance(templates, Mapping):
            return templates
        joined: dict[Any, Any] = {}
        for name, entry in templates.items():
            parts = cls._join_names(entry) if entry and isinstance(entry, Mapping) else None
            flat = {f"{name}.{rest}": file for rest, file in parts.items()} if parts else {name: entry}
            for twice in flat.keys() & joined.keys():
                raise ValueError(f"{twice!r} is there twice. Remove one")
            joined |= flat
        return joined

    @field_validator("command")
    @classmethod
    def _without_shell(cls, steps: tuple[Step, ...]) -> tuple[Step, ...]:
        for step in steps:
            if not step or not step[0]:
                raise ValueError('name the program, as in ["ngspice", "-b", "rc.cir"]')
            if step[0] in ("source", ".", "module", "export"):
                raise ValueError(
                    f"{step[0]} is for a shell, and no step's changes would last. Put it in `setup`"
                )
            for word in _SHELL.intersection(step):
                raise ValueError(
                    f"no shell runs it, so {word} has no meaning. What it prints is kept anyway, `stdin` "
                    'gives it input, and [["mesh"], ["solve"]] is two steps; or write ["sh", "-c", "..."]'
                )
        return tuple(
            (with_slashes(first), *(w.replace("{study}\\", "{study}/") for w in rest))
            for first, *rest in steps
        )

    @model_validator(mode="after")
    def _same_setup_for_all(self) -> Self:
        if self.setup and self.markers[0] in self.setup:
            raise ValueError(
                "`setup` runs once for all the runs, so it cannot hold a marked value. Use `env`"
            )
        return self

    @model_validator(mode="after")
    def _uses_its_ranks(self) -> Self:
        texts = [*(word for step in self.command for word in step), *self.env.values()]
        if "ranks" not in self.model_fields_set and any(map(RANKS.search, texts)):
            raise ValueError("{ranks} is used, but not set. Add a line such as ranks = 4")
        return self

    @field_validator("markers")
    @classmethod
    def _visible(cls, markers: tuple[str, str]) -> tuple[str, str]:
        if not all(re.fullmatch(r"\S+", marker) for marker in markers):
            raise ValueError('give an opening and a closing mark with no spaces, such as ["<<", ">>"]')
        return markers

    @field_validator("env")
    @classmethod
    def _variables(cls, env: Mapping[str, str]) -> Mapping[str, str]:
        for name in env:
            if not re.fullmatch(r"[^=\0]+", name):
                raise ValueError(f"{name!r} cannot name an environment variable")
        return env
