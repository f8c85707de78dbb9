"""An output's expansion as steps and tables that any language can write down."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bbuq.answers.output import OutputAnswers
from bbuq.arrays import Floats, Ints
from bbuq.chaos import recurrences
from bbuq.chaos.polynomials import SQUEEZE, Family
from bbuq.chaos.terms import degrees_needed, factors
from bbuq.errors import BbuqError

MOST_WRITTEN_NUMBERS = 2_000_000
"""One output's tables hold no more. So many make 50 MB of source, and compilers choke on much more."""
AGREEMENT = 1e-11
"""An input's polynomials, as they are written down, must be so near to those of the expansion."""


@dataclass(frozen=True)
class Notation:
    """How a language writes the parts of a step. Each is a template for a place, counted from `first`."""

    x: str
    p: str
    first: int = 0
    double: str = ""
    """What follows a number in double precision."""
    prefix: str = ""
    """What stands before `log` and `atan`."""

    def number(self, value: float) -> str:
        return f"{float(value)!r}{self.double}"


@dataclass(frozen=True)
class Routine:
    """Steps fill an array p with each input's polynomials, after a 1. Then, for the entry j,

    y[j] = offsets[j] + the sum over k and m of loadings[k, j] coefficients[m, k] (the product of
    p[places[m]]).
    """

    families: Sequence[tuple[int, Family, int]]
    """Each input that is used has here its column, its polynomials, and the highest degree."""
    places: Ints
    coefficients: Floats
    loadings: Floats
    offsets: Floats

    @classmethod
    def of(cls, output: OutputAnswers) -> "Routine":
        expansion = output.expansion
        scores, joint = expansion.scores, output.joint
        degrees = degrees_needed(scores.terms, joint.dim)
        used = [(at, scores.basis.families[at], int(degrees[at])) for at in np.flatnonzero(degrees).tolist()]
        for at, family, degree in used:
            if not _is_writable(family, degree, joint.marginals[at].ppf(np.linspace(0.001, 0.999, 999))):
                raise BbuqError(
                    f"The output {output.name!r} has degree {degree} in the input {joint.columns[at]!r}, "
                    "which code cannot compute to full precision. Fit it with a lower `order`."
                )
        variable, degree_of = factors(scores.terms)
        places = np.where(degree_of > 0, (np.cumsum(degrees) - degrees)[variable] + degree_of, 0)
        places = places if places.size else np.zeros((len(places), 1), dtype=int)
        coefficients = scores.coefficients if scores.coefficients.size else np.zeros((len(places), 1))
        if expansion.loadings is None or not expansion.loadings.size:
            loadings = np.eye(coefficients.shape[1], len(expansion.scale)) * expansion.scale
        else:
            loadings = expansion.loadings * expansion.scale
        if (count := places.size + coefficients.size + loadings.size) > MOST_WRITTEN_NUMBERS:
            raise BbuqError(
                f"The output {output.name!r} would take {count:,} numbers, and code holds at most "
                f"{MOST_WRITTEN_NUMBERS:,}. Leave it out with `outputs`, and use `predict` for it."
            )
        return cls(used, places, coefficients, loadings, expansion.offset)

    @property
    def size(self) -> int:
        """The length of the array p."""
        return 1 + sum(degree for *_, degree in self.families)

    def steps(self, notation: Notation) -> Iterator[str]:
        """Assignments to p and to a number t."""
        yield f"{notation.p.format(notation.first)} = {notation.number(1)}"
        start = 0
        for column, family, degree in self.families:
            p = [notation.p.format(notation.first + start + k) for k in range(1, degree + 1)]
            x = notation.x.format(notation.first + column)
            yield from _steps(family, x, [notation.number(1), *p], notation)
            start += degree


def _steps(family: Family, x: str, p: list[str], notation: Notation) -> Iterator[str]:
    """They set p[1:], by the three-term recurrence."""

    def number(value: float) -> str:
        return f"({notation.number(value)})" if np.signbit(value) else notation.number(value)

    (a, b), degree = family.recurrence, len(p) - 1
    head = family.damping.head if family.damping else degree
    x = x if family.origin is None else f"{notation.prefix}log({x} - {number(family.origin)})"
    yield f"t = ({x} - {number(family.centre)}) / {number(family.scale)}"
    for k in range(degree):
        if k == head:  # With a heavy tail, the higher degrees are in a variable that is bounded.
            yield f"t = {notation.prefix}atan({number(SQUEEZE)} * t)"
        earlier = f" - {number(b[k - 1])} * {p[k - 1]}" if k not in (0, head) else ""
        yield f"{p[k + 1]} = ((t - {number(a[k])}) * {p[k]}{earlier}) / {number(b[k])}"
    for k in range(degree, head, -1):
        assert family.damping
        *lower, diagonal = family.damping.mixing[k]
        yield f"{p[k]} = {number(diagonal)} * {p[k]}"
        yield from (f"{p[k]} = {p[k]} + {number(weight)} * {p[j]}" for j, weight in enumerate(lower))


def _is_writable(family: Family, degree: int, x: Floats) -> bool:
    """At high degrees of an integer input the recurrence loses digits, and bbuq itself uses a table."""
    if family.kind != "gram":
        return True
    plain = recurrences.evaluate(family.recurrence, (x - family.centre) / family.scale, degree).T
    return bool(np.abs(plain - family.evaluate(x, degree)).max() < AGREEMENT)
