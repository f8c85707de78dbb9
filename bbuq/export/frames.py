"""A result's figures as a pandas data frame."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bbuq.answers.events import EventAnswers
from bbuq.answers.output import OutputAnswers
from bbuq.answers.study import AnyAnswers
from bbuq.estimates.estimate import Estimate
from bbuq.report import content
from bbuq.report.tails import Tails
from bbuq.tables.frames import data_frame

COLUMNS = ("output", "statistic", "input", "value", "low", "high")
_Figure = tuple[str, str | None, Estimate]


def as_frame(result: AnyAnswers, tails: Mapping[str, Tails], events: Sequence[EventAnswers]) -> Any:
    rows = [row for name, output in result.items() for row in _rows(output, tails[name])]
    for event in events:
        for statistic in ("probability", "reliability_index"):
            rows.append((event.text, statistic, None, *vars(getattr(event, statistic)).values()))
    return data_frame(dict(zip(COLUMNS, zip(*rows, strict=True), strict=True)))


def _rows(output: OutputAnswers, tails: Tails) -> Iterator[tuple[Any, ...]]:
    """A vector output has its overall figures under its own name, and each entry's under `name[k]`."""
    names = [output.name]
    if output.shape:
        for statistic, given, estimate in _spread(output.overall, content.overall_shapley(output)):
            yield output.name, statistic, given, *vars(estimate).values()
        names = [f"{output.name}[{k + 1}]" for k in range(math.prod(output.shape))]
    for statistic, given, estimate in _by_entry(output, tails):
        columns = (np.ravel(end).tolist() for end in vars(estimate).values())
        for name, *ends in zip(names, *columns, strict=True):
            yield name, statistic, given, *ends
    for p, estimate in output.usual_quantiles.items():
        if p not in [tail.level for tail in tails.quantiles]:
            yield names[content.widest(output)], f"quantile {p}", None, *vars(estimate).values()


def _by_entry(output: OutputAnswers, tails: Tails) -> Iterator[_Figure]:
    yield "mean", None, output.mean
    yield from _spread(output, output.shapley if output.ranking else None)
    for name, labels in output.by_category.items():
        for label, moments in labels.items():
            yield "mean_given", f"{name} = {label}", moments.mean
            yield "std_given", f"{name} = {label}", moments.std
    for statistic, asked in (("quantile", tails.quantiles), ("exceedance", tails.exceedances)):
        yield from ((f"{statistic} {tail.level:.15g}", None, tail.estimate) for tail in asked)


def _spread(figures: Any, shapley: Mapping[str, Estimate] | None) -> Iterator[_Figure]:
    yield "std", None, figures.std
    yield "error", None, figures.error
    if not np.isnan(figures.noise.value).all():
        yield "noise", None, figures.noise
    for statistic in ("sobol_first", "sobol_total", "sobol_first_by_mode", "sobol_total_by_mode"):
        yield from ((statistic, name, index) for name, index in getattr(figures, statistic).items())
    yield from (("shapley", name, effect) for name, effect in (shapley or {}).items())
