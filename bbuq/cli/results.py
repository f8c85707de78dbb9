"""The commands that fit runs, or use a fit."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bbuq.cli import options as o
from bbuq.cli.presenting import Wanted, present
from bbuq.cli.shell import Reply, strict
from bbuq.errors import BbuqError
from bbuq.runs.progress import say

if TYPE_CHECKING:
    from bbuq.result import Result


@o.with_fit_options
def report(
    study: o.StudyName,
    page: o.Page = None,
    save: o.Save = None,
    quantile: o.Quantiles = None,
    exceeds: o.Exceeds = None,
    event: o.Events = None,
    figures: o.Figures = None,
    code: o.Code = None,
    *,
    fit: o.FitOptions,
    store: o.Store = None,
    json: o.Json = False,
) -> Reply:
    """Fit the stored runs, and print."""
    wanted = Wanted(page, save, figures, code, quantile or (), exceeds or (), event or None).checked(study)
    return present(_result(study, store, fit), json, wanted)


@o.with_fit_options
def fit(
    study: o.StudyName,
    file: o.Table,
    page: o.Page = None,
    save: o.Save = None,
    quantile: o.Quantiles = None,
    exceeds: o.Exceeds = None,
    event: o.Events = None,
    figures: o.Figures = None,
    code: o.Code = None,
    *,
    fit: o.FitOptions,
    json: o.Json = False,
) -> Reply:
    """Fit a table of runs; store nothing."""
    wanted = Wanted(page, save, figures, code, quantile or (), exceeds or (), event or None)
    wanted.checked(study, file)
    return present(o.opened(study, None, stored=False).fit_table(file, **fit), json, wanted)


@o.with_fit_options
def predict(
    study: Annotated[str, Argument(metavar="STUDY", help="A study, or a result saved with --save.")],
    points: Annotated[Path, Argument(help="A table with a column per input.")],
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="The CSV to write.")] = None,
    *,
    fit: o.FitOptions,
    store: o.Store = None,
    json: o.Json = False,
) -> Reply:
    """Evaluate the surrogate on a table of points."""
    from bbuq.runs.store.columns import flat_columns, heading, input_columns
    from bbuq.study.tables import read_points
    from bbuq.tables import write_table

    o.check_target(output, study, points, suffix=".csv")
    result = _result(study, store, fit)
    table = read_points(points, result.joint)
    warnings = [*table.warnings, *result.outside(table.x)]
    for warning in warnings:
        say(f"Warning: {warning}")
    predictions = {name: result[name].prediction(table.x) for name in result}
    text = io.StringIO()
    if output or not json:
        columns = input_columns(result.joint, table.x)
        for name, estimate in predictions.items():
            for suffix, values in (("", estimate.value), ("_low", estimate.low), ("_high", estimate.high)):
                new = flat_columns(heading(name, result.joint) + suffix, values)
                if taken := new.keys() & columns.keys():
                    raise BbuqError(f"Two columns would be named {min(taken)!r}. Use --json instead.")
                columns |= new
        write_table(text if output is None or str(output) == "-" else output, columns)
    if not json:
        return Reply(text.getvalue())
    outputs = {name: {"value": p.value, "low": p.low, "high": p.high} for name, p in predictions.items()}
    return Reply(strict({"points": len(table.x), "outputs": outputs, "warnings": warnings}))


def _result(study: str, store: Path | None, fit: o.FitOptions) -> "Result":
    if not _is_saved_result(Path(study)):
        o.name_strays(study, store)
        return o.opened(study, store).fit(**fit)
    if fit:
        raise BbuqError(f"--{next(iter(fit))} cannot change the saved result {study}. Give its study.")
    from bbuq.result import load

    return load(study)


def _is_saved_result(path: Path) -> bool:
    if not path.is_file() or path.suffix == ".toml":
        return False
    with path.open("rb") as stream:
        return stream.read(2) == b"PK"
