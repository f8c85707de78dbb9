"""The keys of a study file. Its `[inputs]`, `[model]` and `[outputs]` are checked by those who use them."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, StrictInt

from bbuq.errors import BbuqError
from bbuq.runs.cluster.settings import ClusterSettings
from bbuq.runs.settings import Settings
from bbuq.text import read_text

MAX_STUDY_FILE_BYTES = 5_000_000
"""A larger file is some other file, named by mistake."""
_CLUSTER_KEYS = {"scheduler", "kind", "tls_cert", "scratch", "threads"}
"""A `[cluster]` table needs one of these to have any effect, alone or with --scheduler."""
_LABEL_KEYS = {"unit": "units", "description": "descriptions", "axes": "axes"}
"""The keys of an output that only the report reads, with their keywords in Python."""
_BUNDLED = ("dakota", "elliptic", "executable", "function", "umbridge")


class _Fit(Settings):
    method: str | None = None
    order: StrictInt | None = None
    terms: StrictInt | None = None
    interactions: StrictInt | None = None
    delta: float | None = None
    confidence: float | None = None


class StudyFile(Settings):
    seed: StrictInt | None = Field(default=None, ge=0)
    design: str | None = None
    jobs: StrictInt | None = None
    keep: Literal["all", "failed", "none"] = "all"
    inputs: dict[str, Any] | None = None
    correlation: dict[str, Any] | None = None
    model: dict[str, Any] | None = None
    outputs: dict[str, Any] | None = None
    fit: dict[str, Any] = Field(default_factory=dict)
    derived: dict[str, Any] | None = None
    cluster: dict[str, Any] | None = None

    def fit_options(self) -> dict[str, Any]:
        texts = {name: _expression(name, entry) for name, entry in (self.derived or {}).items()}
        derived = {"derived": texts} if texts else {}
        return _Fit.parse(self.fit, "[fit]").model_dump(exclude_none=True) | derived

    def labels(self) -> dict[str, dict[str, Any]]:
        """The outputs' labels, as the keywords of a fit."""
        entries = {**(self.outputs or {}), **(self.derived or {})}
        tables = {name: entry for name, entry in entries.items() if isinstance(entry, dict)}
        return {
            keyword: {name: table[key] for name, table in tables.items() if key in table}
            for key, keyword in _LABEL_KEYS.items()
        }

    def readings(self) -> dict[str, Any] | None:
        """`[outputs]` for the adapter. A table that only labels outputs is nothing to it."""
        entries = self.outputs or {}
        tables = {name: entry for name, entry in entries.items() if isinstance(entry, dict)}
        if entries and all(
            tables.get(name) and tables[name].keys() <= _LABEL_KEYS.keys() for name in entries
        ):
            return None
        without_axes = {
            name: {k: v for k, v in table.items() if k != "axes"} for name, table in tables.items()
        }
        return entries | without_axes or self.outputs

    def output_columns(self) -> list[str] | None:
        """With no model, `[outputs]` picks the columns of a table."""
        return list(self.outputs) if self.outputs and self.model is None else None

    def client(self, base: Path, scheduler: str | None) -> ClusterSettings | None:
        """`scheduler` is the command line's, which takes the place of the table's scheduler or queue."""
        table = dict(self.cluster or {})
        if scheduler is not None:
            table |= {"scheduler": scheduler, "kind": None}
        return ClusterSettings.parse(table, "[cluster]").placed_in(base) if table else None


def _expression(name: str, entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    if "expression" not in entry or entry.keys() - {"expression", *_LABEL_KEYS}:
        raise BbuqError(
            f'[derived] {name}: write "max(stress)", or {{ expression = "max(stress)", unit = "MPa" }}.'
        )
    return entry["expression"]


def read_study_file(path: Path) -> StudyFile:
    if path.stat().st_size > MAX_STUDY_FILE_BYTES:
        limit = f"{MAX_STUDY_FILE_BYTES // 10**6} MB"
        raise BbuqError(f"{path} is over the limit of {limit} for a study file. Is it one?")
    text = read_text(path)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        is_other = not str(path).lower().endswith(".toml")
        cure = " Give the study file, not the solver's deck." if is_other else _explain(text, str(error))
        raise BbuqError(f"{path} is not valid TOML: {error}.{cure}") from None
    except (RecursionError, ValueError):
        raise BbuqError(f"{path} nests too deeply, or has too long a number, to be a study file.") from None
    settings = StudyFile.parse(table, str(path))
    for place, entries in _tables(table):
        for key in ("seed", "design", "jobs", "keep"):
            if not isinstance(entries.get(key, {}), dict) and (place, key) != ("cluster", "jobs"):
                raise BbuqError(
                    f"[{place}]: {key!r} is a key of the study. Move it to the top of the file, above the "
                    "first table: in TOML, a line belongs to the last [table] before it."
                )
    if settings.correlation is not None and settings.inputs is None:
        raise BbuqError("[correlation] needs the [inputs] table beside it. Declare the inputs in this file.")
    if settings.cluster and not settings.cluster.keys() & _CLUSTER_KEYS:
        ClusterSettings.parse(settings.cluster, "[cluster]")
        raise BbuqError('[cluster] needs a `kind`, such as "slurm", or the address of a `scheduler`.')
    return settings


def _tables(table: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The tables in which a key of the study could mean nothing else."""
    for name, entries in table.items():
        if not isinstance(entries, dict) or (name == "model" and entries.get("adapter") not in _BUNDLED):
            continue
        yield name, entries
        for key, entry in entries.items() if name in ("inputs", "outputs") else ():
            if isinstance(entry, dict):
                yield f"{name}.{key}", entry
                if isinstance(entry.get("grid"), dict):
                    yield f"{name}.{key}.grid", entry["grid"]


def _explain(text: str, error: str) -> str:
    """The line at fault, and the cure for what people most often get wrong."""
    at = re.search(r"line (\d+), column", error)
    if not at:
        return ""
    line = text.split("\n")[int(at[1]) - 1].strip()
    cures = (
        (r'"[^"]*\\', "Put regular expressions and Windows paths in 'single quotes'."),
        ("[\u2018\u2019\u201c\u201d]", "Replace the curly quotes by straight ones."),
        ("[\u00a0\u2212\u2013]", "It has a no-break space or a typographic minus: type that again."),
        (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
        (r"=\s*-?(\.\d|\d+\.(?!\d))", "A number needs a digit on both sides of its point."),
        (r"\{[^}]*$", "A { table } must stay on one line."),
        (r"=\s*(True|False)\b", "Write true and false in lower case."),
        (r"=\s*(?!true|false|inf|nan)[A-Za-z]", "Put text in quotes."),
    )
    return f"\n    {line[:200]}\n{next((cure for sign, cure in cures if re.search(sign, line)), '')}".rstrip()
