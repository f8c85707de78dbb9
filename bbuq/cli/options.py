"""The arguments and options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from bbuq.study import Study

StudyName = Annotated[
    str, Argument(metavar="STUDY", help="A study file, file.py:function, or a store's folder.")
]
Store = Annotated[
    Path | None, Option(metavar="DIR", help="The store, if it is not NAME.bbuq beside the file.")
]
Json = Annotated[bool, Option("--json", help="Print strict JSON, and nothing else, on stdout.")]
Jobs = Annotated[int | None, Option("--jobs", "-j", help="Runs at a time; -1 is one per core.")]
Seed = Annotated[int | None, Option(help="The seed of a new study.")]
Design = Annotated[str | None, Option(help="The points of a new study: random or sobol.")]

Method = Annotated[str | None, Option(help="auto (the default), bpdn or omp.")]
Order = Annotated[int | None, Option(help="The highest total degree.")]
Terms = Annotated[int | None, Option(help="Keep only the first so many basis functions.")]
Interactions = Annotated[int | None, Option(help="The most inputs in one term.")]
Delta = Annotated[float | None, Option(help="The residual that bpdn or omp may leave.")]
Confidence = Annotated[
    str | None, Option(metavar="LEVEL", help="Of the intervals: 0.95 by default; none skips them.")
]
Page = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Also write the report as HTML.")]
Save = Annotated[Path | None, Option(metavar="FILE", help="Save the result, for `predict` and bbuq.load.")]
Quantiles = Annotated[list[float] | None, Option(metavar="P", help="Add this quantile. May be repeated.")]
Exceeds = Annotated[
    list[float] | None, Option(metavar="VALUE", help="Add the chance of exceeding this. May be repeated.")
]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def fit_options(confidence: str | None, **others: Any) -> dict[str, Any]:
    from bbuq.errors import BbuqError

    if confidence is None:
        return given(**others)
    try:
        return given(**others) | {"confidence": None if confidence.lower() == "none" else float(confidence)}
    except ValueError:
        raise BbuqError(f"--confidence {confidence}: expected a level such as 0.95, or none.") from None


def opened(study: str, store: Path | None, **overrides: Any) -> "Study":
    from bbuq.config import open_with
    from bbuq.config.references import Reference

    return open_with(Reference.of(study, store), given(**overrides))


def check_target(path: Path | None, *sources: str | Path) -> None:
    """Refuse, before the work is done, a file that cannot be written or that should not be replaced."""
    from bbuq.errors import BbuqError

    if path is None or str(path) == "-":
        return
    if path.is_dir() or not path.parent.is_dir():
        fault = "it is a folder" if path.is_dir() else f"the folder {path.parent} does not exist"
        raise BbuqError(f"Cannot write {path}: {fault}. Choose another path.")
    is_source = any(Path(source).resolve() == path.resolve() for source in sources)
    if path.exists() and (is_source or path.suffix in (".toml", ".py", ".sqlite")):
        raise BbuqError(f"Writing {path} would replace a file that the study needs. Choose another name.")
