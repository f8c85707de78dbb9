"""The figures of an output's spread: by entry, and over the whole output."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from bbuq.arrays import Bools
from bbuq.estimates.anova import Effect, closed_effect, total_effect
from bbuq.estimates.estimate import Estimate, Figures, shaped
from bbuq.estimates.statistics import Statistics
from bbuq.findings.output import Overall
from bbuq.inputs.joint import Joint


def figures_of(
    joint: Joint,
    statistics: Statistics,
    shape: tuple[int, ...],
    error: Figures,
    noise: Figures,
    defined: Bools | None = None,
) -> dict[str, Any]:
    """The fields of an output's findings that follow from its statistics.

    Shares of the variance are NaN for entries that are not `defined`.
    """
    defined = statistics.fit.scale > 0 if defined is None else defined
    modes = {joint.columns[i]: [i] for name in joint.fields for i in joint.groups[name]}
    kinds: dict[str, tuple[Callable[[int, Iterable[int]], Effect], Mapping[str, Iterable[int]]]] = {
        "sobol_first": (closed_effect, joint.groups),
        "sobol_total": (total_effect, joint.groups),
        "sobol_first_by_mode": (closed_effect, modes),
        "sobol_total_by_mode": (total_effect, modes),
    }
    effects = [effect(joint.dim, columns) for effect, sets in kinds.values() for columns in sets.values()]
    shares = (share.where(defined) for share in statistics.shares(effects))
    single = {
        "std": statistics.std(),
        "error": statistics.accuracy.everywhere(error).where(defined),
        "noise": noise,
    }
    indices = {field: _by_input(joint, sets, shares) for field, (_, sets) in kinds.items()}

    def taken(take: Callable[[Figures], Estimate]) -> dict[str, Any]:
        by_input = {
            field: {name: take(each) for name, each in named.items()} for field, named in indices.items()
        }
        return {field: take(figures) for field, figures in single.items()} | by_input

    return {
        "mean": shaped(statistics.mean(), shape),
        **taken(lambda figures: shaped(figures.entries, shape)),
        "overall": Overall(**taken(lambda figures: shaped(figures.overall, ()))),
        "ranking": shapley_effects(joint, statistics) if joint.copula else None,
    }


def shapley_effects(joint: Joint, statistics: Statistics) -> dict[str, Figures]:
    return _by_input(joint, joint.names, iter(statistics.shapley()))


def _by_input(joint: Joint, names: Iterable[str], shares: Iterator[Figures]) -> dict[str, Figures]:
    """A constant has no share, whatever the surrogate's error."""
    constants = {name for name, varies in zip(joint.columns, joint.varying, strict=True) if not varies}
    by_name = {name: next(shares) for name in names}
    return by_name | {name: by_name[name].changed(lambda rows: 0 * rows) for name in constants & {*by_name}}
