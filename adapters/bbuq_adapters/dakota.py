"""An analysis driver written for Dakota, run unchanged."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveInt, model_validator

from bbuq.errors import BbuqError
from bbuq.runs.adapter import Failure, Job, Outputs, Value
from bbuq.system import link
from bbuq.tables.numbers import parse_number
from bbuq_adapters.executable.outputs.scanning import UnreadableError, finite, open_text
from bbuq_adapters.executable.outputs.success import SuccessCriteria
from bbuq_adapters.executable.program import Program
from bbuq_adapters.executable.running.record import Record
from bbuq_adapters.executable.settings import ExitCodes, Name, ProgramSettings

_MOST_RESULT_CHARACTERS = 100_000_000
"""The most of a results file that is read, so that a driver gone wrong cannot take all the memory."""
_MAX_DRIVER_BYTES = 10_000_000
"""A larger file is data, and is not searched for the names of others."""
_LABEL = re.compile(r"[^-+.\d*]|\d+[A-Za-z_]{2}")
"""The start of a label, such as `f` or `1st_mode`, and of no number that is merely damaged."""
_ABOVE = re.compile(rb"\.\.[/\\]([\w.+-]*\w)")
_linking = Lock()
_AIMED_IDS = 100_000_000
"""A driver may need positive ids, so runs that are aimed at an event count on from here."""


def _with_lengths(responses: Any) -> Any:
    names = [responses] if isinstance(responses, str) else responses
    if not isinstance(names, list | tuple):
        return names
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError("give each response a name of its own")
    return dict.fromkeys(names, 1)


class _Settings(ProgramSettings):
    passes_all_inputs = True
    exit_codes: ExitCodes = tuple(range(255))
    """Dakota judges a run by its results file alone, unless the driver exits with -1, which is 255."""
    responses: Annotated[dict[str, PositiveInt], BeforeValidator(_with_lengths)] = Field(min_length=1)
    layout: Literal["standard", "aprepro"] = "standard"
    parameters_file: Name = "params.in"
    results_file: Name = "results.out"

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if self.parameters_file == self.results_file:
            raise ValueError("parameters_file and results_file are the same. Rename one")
        return self


class Dakota(Program):
    """Calls `command PARAMETERS RESULTS` in a fresh folder, as Dakota's fork interface does.

    Parameters
    ----------
    base : path
        The folder that paths start at.
    responses : list of str, or mapping of str to int
        The names of the results in order, or each name with its length.
    layout : {"standard", "aprepro"}
        The format of the parameters file.
    parameters_file, results_file : str, default "params.in" and "results.out"
        The two files' names in the run folder.
    **settings
        `command`, and the other keywords of `Executable` but for `outputs`.

    Examples
    --------
    >>> import bbuq
    >>> from bbuq_adapters import Dakota
    >>> with open("driver.sh", "w") as file:
    ...     print("grep ' x$' $1 | head -n 1 > $2", file=file)
    >>> Dakota(command=["sh", "driver.sh"], responses=["same"]).run(bbuq.Job(0, {"x": 1.5}))
    {'same': 1.5}
    """

    def __init__(self, *, base: str | os.PathLike[str] = ".", **settings: Any) -> None:
        self._own = _Settings.parse(settings, "[model]")
        super().__init__(self._own, base)
        if "exit_codes" not in self._own.model_fields_set:
            # Stores know the default by the codes that it once had, and would read all their runs again.
            self._criteria = SuccessCriteria(self._own.model_copy(update={"exit_codes": range(256)}))
        self._above: list[str] | None = None
        responses = self._own.responses.items()
        self._labels = [label for name, size in responses for label in _entry_names(name, size)]

    def prepare(self, example: Mapping[str, Value]) -> None:
        for name in (*example, *self._own.responses):
            if not re.fullmatch(r"\S+", name):
                raise BbuqError(f"Dakota's files cannot hold the name {name!r}. Write it without spaces.")
        if self._contents.shares(self._own.parameters_file) or self._contents.shares(self._own.results_file):
            raise BbuqError("[model] links: each run needs its own parameters and results file. Unlink them.")
        self._above = None
        super().prepare(example)

    def identity(self) -> Mapping[str, str]:
        return {**super().identity(), "layout": self._own.layout}

    def _stage(self, job: Job, folder: Path, arguments: list[str], env: dict[str, str]) -> None:
        files = self._own.parameters_file, self._own.results_file
        for name in files:
            if "/" in name:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / files[0]).write_text(self._parameters(job), encoding="utf-8")
        arguments += files
        env["DAKOTA_PARAMETERS_FILE"], env["DAKOTA_RESULTS_FILE"] = files
        # Dakota lets a driver call other programs by bare name, from its own folder and from the study's.
        search = env.get("PATH", os.environ.get("PATH", os.defpath))
        env["PATH"] = os.pathsep.join([".", str(self._find().bundle.locate(self._base)), search])
        # Its run folders lie in the study's, so a driver finds the study's files under `..`.
        for name in self._named_above():
            with _linking, suppress(FileExistsError):
                beside, target = folder.parent / name, self._base / name
                if beside.is_symlink() and not (beside.exists() and beside.samefile(target)):
                    beside.unlink()  # The study has moved.
                if not beside.exists():
                    link(beside, target)

    def _named_above(self) -> list[str]:
        """The entries of the study's folder that the driver names as `../name`."""
        if self._above is None:
            dependencies, texts = self._find(), [data for _, data in self._contents.texts.values()]
            paths = [path for step in dependencies.steps for path in step.paths.values()]
            paths += self._contents.copies.values()
            for file in (file for path in paths for file in dependencies.bundle.source(path).files()):
                texts += [file.loaded().data or b""] if file.stamp[0] < _MAX_DRIVER_BYTES else []
            texts += [" ".join(step).encode() for step in self._own.command]
            names = {os.fsdecode(name) for text in texts for name in _ABOVE.findall(text)}
            self._above = sorted(name for name in names if (self._base / name).exists())
        return self._above

    def lint(self, points: Sequence[Mapping[str, Value]]) -> list[str]:
        return super().lint(points) + [
            f"The driver names ../{name}. It finds that, but bbuq does not watch it for changes, nor send "
            "it to workers. To have both, list it under `links` too."
            for name in self._named_above()
            if not self._contents.provides(name)
        ]

    def _conclude(self, folder: Path) -> Outputs | Failure:
        answer, record = super()._conclude(folder), Record.read(folder)
        if isinstance(answer, Failure) and record and record.exit_codes[-1]:
            return replace(answer, reason=f"exit code {record.exit_codes[-1]}, and {answer.reason}")
        return answer

    def _parameters(self, job: Job) -> str:
        aprepro = self._own.layout == "aprepro"
        given = [
            pair
            for name, value in job.values.items()
            for pair in zip(_entry_names(name, np.size(value)), np.ravel(value).tolist(), strict=True)
        ]
        variables = [(label, _written(entry, quoted=aprepro)) for label, entry in given]
        reals = [(at, label) for at, (label, entry) in enumerate(given, 1) if isinstance(entry, float)]
        eval_id = job.index + 1 if job.index >= 0 else _AIMED_IDS - job.index
        entries: list[tuple[str, object]] = [
            ("DAKOTA_VARS" if aprepro else "variables", len(variables)),
            *variables,
            ("DAKOTA_FNS" if aprepro else "functions", len(self._labels)),
            *((f"ASV_{at}:{label}", 1) for at, label in enumerate(self._labels, 1)),
            ("DAKOTA_DER_VARS" if aprepro else "derivative_variables", len(reals)),
            *((f"DVV_{count}:{name}", at) for count, (at, name) in enumerate(reals, 1)),
            ("DAKOTA_AN_COMPS" if aprepro else "analysis_components", 0),
            ("DAKOTA_EVAL_ID" if aprepro else "eval_id", eval_id),
            ("DAKOTA_METADATA" if aprepro else "metadata", 0),
        ]
        line = " " * 20 + ("{{ {0:<15} = {1:>22} }}\n" if aprepro else "{1:>23} {0}\n")
        return "".join(line.format(*entry) for entry in entries)

    def _results(self, folder: Path) -> list[tuple[float, str]]:
        """Each value, with its line."""
        file = self._own.results_file
        with open_text(self._written(folder, file)) as stream:
            text = stream.read(_MOST_RESULT_CHARACTERS)
        if text.lstrip()[:4].lower() == "fail":
            raise UnreadableError("says that the run failed", text.strip()[:200])
        values: list[tuple[float, str]] = []
        labelled = True
        # Gradients and Hessians, which some drivers always write, follow the values in brackets.
        for number, line in enumerate(re.split(r"(?<!\S)\[", text, maxsplit=1)[0].split("\n"), 1):
            where = f"{file}, line {number}: {line.strip()[:200]}"
            for word in line.split():
                if not labelled and parse_number(word) is None and _LABEL.match(word):
                    if word in self._labels and word not in self._labels[len(values) - 1 : len(values)]:
                        raise UnreadableError("is not in the order of `responses`", where)
                    labelled = True
                else:
                    values.append((finite(word, where), where))
                    labelled = False
        if len(values) != len(self._labels):
            reason = f"has {len(values)} values, where `responses` needs {len(self._labels)}"
            raise UnreadableError(reason, text[-500:])
        return values

    def _outputs(self, folder: Path) -> Outputs:
        try:
            values = iter(self._results(folder))
        except UnreadableError as error:
            is_value = error.reason.startswith(("is not a", "is not finite", "overflowed"))
            subject = "a value in the results file" if is_value else "the results file"
            raise UnreadableError(f"{subject} {error.reason}", error.detail) from None
        return {
            name: np.array([next(values)[0] for _ in range(size)]) if size > 1 else next(values)[0]
            for name, size in self._own.responses.items()
        }

    def _sources(self, folder: Path) -> dict[str, str]:
        try:
            lines = dict(zip(self._labels, (where for _, where in self._results(folder)), strict=True))
        except UnreadableError:
            return {}
        return {name: lines[_entry_names(name, size)[0]] for name, size in self._own.responses.items()}

    def _readings(self) -> Mapping[str, str]:
        return dict.fromkeys(self._own.responses, ascii([self._own.results_file, self._own.responses]))

    def _shown(self) -> list[str]:
        return [self._own.parameters_file, *super()._shown()]


def _written(entry: object, *, quoted: bool) -> str:
    if isinstance(entry, float):
        return f"{entry:.15e}"
    return f'"{entry}"' if quoted and isinstance(entry, str) else str(entry)


def _entry_names(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}_{at}" for at in range(1, size + 1)]
