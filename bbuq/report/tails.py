"""The quantiles and exceedance probabilities that a report was asked for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bbuq.errors import BbuqError
from bbuq.estimates.estimate import Estimate
from bbuq.inputs.points import as_numbers

if TYPE_CHECKING:
    from bbuq.result import Result


@dataclass(frozen=True)
class Tail:
    level: float
    """A quantile's probability, or a threshold."""
    estimate: Estimate
    warning: str | None


@dataclass(frozen=True)
class Tails:
    quantiles: tuple[Tail, ...] = ()
    exceedances: tuple[Tail, ...] = ()

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(tail.warning for tail in self.quantiles + self.exceedances if tail.warning))


def requested(result: "Result", quantiles: Any, thresholds: Any) -> dict[str, Tails]:
    """By output. Each request is numbers for every output, or a mapping from outputs' names to numbers."""
    probabilities, levels = (
        _by_output(result, quantiles, "quantiles"),
        _by_output(result, thresholds, "thresholds"),
    )
    return {
        name: Tails(
            tuple(Tail(level, *output._quantile(level)) for level in probabilities.get(name, ())),
            tuple(Tail(level, *output._exceedance(level)) for level in levels.get(name, ())),
        )
        for name, output in result.items()
    }


def _by_output(result: "Result", request: Any, what: str) -> dict[str, list[float]]:
    found = {}
    for name, given in (request if isinstance(request, Mapping) else dict.fromkeys(result, request)).items():
        numbers = as_numbers(() if given is None else given, f"{what} = {given!r:.60}")
        if numbers.ndim > 1:
            raise BbuqError(f"{what} has shape {numbers.shape}. Give a list of numbers.")
        found[result[name].name] = numbers.ravel().tolist()
    return found
