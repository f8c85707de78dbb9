"""The quantiles and exceedance probabilities that a report was asked for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bbuq.answers.output import Tail
from bbuq.answers.study import AnyAnswers
from bbuq.errors import BbuqError
from bbuq.inputs.points import as_numbers


@dataclass(frozen=True)
class Tails:
    quantiles: tuple[Tail, ...] = ()
    exceedances: tuple[Tail, ...] = ()

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(t.caveat.text for t in self.quantiles + self.exceedances if t.caveat))


def requested(result: AnyAnswers, quantiles: Any, thresholds: Any) -> dict[str, Tails]:
    """Each output's tails. A request is numbers for every output, or a mapping from names to numbers."""
    probabilities = _by_output(result, quantiles, "quantiles")
    levels = _by_output(result, thresholds, "thresholds")
    return {
        name: Tails(
            tuple(map(output.tail_at_probability, probabilities.get(name, ()))),
            tuple(map(output.tail_at_threshold, levels.get(name, ()))),
        )
        for name, output in result.items()
    }


def _by_output(result: AnyAnswers, request: Any, what: str) -> dict[str, list[float]]:
    levels = {}
    for name, given in (request if isinstance(request, Mapping) else dict.fromkeys(result, request)).items():
        numbers = as_numbers(() if given is None else given, f"{what} = {given!r:.60}")
        if numbers.ndim > 1:
            raise BbuqError(f"{what} has shape {numbers.shape}. Give a list of numbers.")
        levels[result[name].name] = numbers.ravel().tolist()
    return levels
