"""The arguments and options that several commands take."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bbuq.cli.shell import Reply
from bbuq.config import open_with
from bbuq.config.references import Reference
from bbuq.errors import BbuqError
from bbuq.files import refuse_misnamed
from bbuq.runs.progress import say

if TYPE_CHECKING:
    from bbuq.study import Study

StudyName = Annotated[str, Argument(metavar="STUDY", help="A study file, file.py:function, or a store.")]
Store = Annotated[Path | None, Option(metavar="DIR", help="The store, if not NAME.bbuq beside the file.")]
Json = Annotated[bool, Option("--json", help="Print strict JSON, and nothing else, on stdout.")]
Jobs = Annotated[int | None, Option("--jobs", "-j", help="Runs at a time; -1 is one per core.")]
Seed = Annotated[int | None, Option(help="The seed of a new study.")]
Design = Annotated[str | None, Option(help="The points of a new study: random or sobol.")]
Table = Annotated[Path, Argument(help="A table with a column per input and output.")]

Page = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Also write the report as HTML.")]
Save = Annotated[Path | None, Option(metavar="FILE", help="Save the result, for `predict` and bbuq.load.")]
Figures = Annotated[
    Path | None, Option(metavar="DIR", help="Write every plot into this folder, as PNG and PDF.")
]
Code = Annotated[Path | None, Option(metavar="FILE", help="Write the surrogate as .py, .c or .f90 source.")]
Quantiles = Annotated[
    list[str] | None, Option(metavar="[OUTPUT=]P", help="Add this quantile. May be repeated.")
]
Exceeds = Annotated[
    list[str] | None,
    Option(metavar="[OUTPUT=]VALUE", help="Add the chance of exceeding this. May be repeated."),
]
Events = Annotated[
    list[str] | None, Option(metavar="TEXT", help='Add the probability of an event, such as "tip > 0.14".')
]

FitOptions = dict[str, Any]
_FIT = {
    "method": Annotated[str | None, Option(help="auto (the default), or a plain sparse fit: bpdn or omp.")],
    "order": Annotated[int | None, Option(help="The highest total degree.")],
    "terms": Annotated[int | None, Option(help="Keep only the first so many basis functions.")],
    "interactions": Annotated[int | None, Option(help="The most inputs in one term.")],
    "delta": Annotated[float | None, Option(help="The residual that bpdn or omp may leave.")],
    "confidence": Annotated[
        str | None, Option(metavar="LEVEL", help="Of the intervals: 0.95 by default; none skips them.")
    ],
}


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def with_fit_options(command: Callable[..., Reply]) -> Callable[..., Reply]:
    """Put the flags of a fit in the place of a command's parameter `fit`, which gets those given."""

    @wraps(command)
    def call(**options: Any) -> Reply:
        fit = given(**{name: options.pop(name) for name in _FIT})
        if level := fit.get("confidence"):
            try:
                fit["confidence"] = None if level.lower() == "none" else float(level)
            except ValueError:
                raise BbuqError(f"--confidence {level}: expected a level such as 0.95, or none.") from None
        return command(fit=fit, **options)

    flags = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in _FIT.items()
    ]
    declared = signature(command).parameters.values()
    parameters = [new for old in declared for new in (flags if old.name == "fit" else [old])]
    call.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def opened(study: str, store: Path | None, **overrides: Any) -> "Study":
    return open_with(Reference.of(study, store), given(**overrides))


def name_strays(study: str, store: Path | None) -> None:
    for stray in Reference.of(study, store).strays:
        say(
            f"Warning: this study has no store, and {stray} has no study file. If they belong together, "
            "name them alike."
        )


def check_target(path: Path | None, *sources: str | Path, suffix: str = "") -> None:
    """Refuse, before the work is done, a file that cannot be written or that should not be replaced."""
    if path is None or str(path) == "-":
        return
    if suffix:
        refuse_misnamed(path, suffix)
    if path.is_dir() or not path.parent.is_dir():
        fault = "it is a folder" if path.is_dir() else f"the folder {path.parent} does not exist"
        raise BbuqError(f"Cannot write {path}: {fault}. Choose another path.")
    is_source = any(Path(source).resolve() == path.resolve() for source in sources)
    if path.exists() and (is_source or path.suffix in (".toml", ".py", ".sqlite")):
        raise BbuqError(f"Writing {path} would replace a file that the study needs. Choose another name.")
