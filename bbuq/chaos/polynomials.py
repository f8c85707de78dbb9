"""An orthonormal basis for each input's distribution."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from bbuq.arrays import Floats
from bbuq.chaos import recurrences
from bbuq.chaos.quadrature import Rule
from bbuq.chaos.recurrences import Recurrence
from bbuq.errors import BbuqError

_MOST_GRAM_ERROR = 1e-9  # Polynomials count as orthonormal while their products' means are this close.
_COMPUTED_DEGREE = 40  # Bases that are built numerically, and those of integers, are orthonormal up to here.
_LEGENDRE_DEGREE = 200  # This is far beyond what any affordable number of runs can determine.
_HERMITE_DEGREE = 60  # So is this, for an unbounded input.
_UNDAMPED_DEGREE = 2  # With a heavy tail, higher powers have their mass where no run falls.
_TABULATED_COUNT = 400  # With more values than this, the recurrence is stable up to `_COMPUTED_DEGREE`.
SQUEEZE = 6
"""The factor in arctan 6t. A hundred runs then span most of its range, so little is extrapolated."""


@dataclass(frozen=True)
class Damping:
    """The terms past degree `head`, for a heavy tail.

    There p[head](t) is multiplied by polynomials in arctan 6t, which are bounded, so that no further moment
    is needed. `mixing` makes them orthogonal to the lower terms again.
    """

    head: int
    mixing: tuple[tuple[float, ...], ...]
    """Row k holds the weights of the first k + 1 functions."""

    @cached_property
    def matrix(self) -> Floats:
        size = len(self.mixing)
        return np.array([[*row, *[0.0] * (size - len(row))] for row in self.mixing])


@dataclass(frozen=True)
class Family:
    """Orthonormal functions of t = (x - centre) / scale, or of t = (ln(x - origin) - centre) / scale."""

    kind: str
    """`legendre`, `hermite`, `gram` (integers); or `computed` or `nodes`, whose recurrence is `a`, `b`."""
    centre: float
    scale: float
    max_degree: int
    origin: float | None = None
    a: tuple[float, ...] = ()
    b: tuple[float, ...] = ()
    damping: Damping | None = None

    def evaluate(self, x: Floats, degree: int) -> Floats:
        """Degrees 0 to `degree` at `x` (n,), in the input's own units: (n, degree + 1), column-major."""
        if degree > self.max_degree:
            raise BbuqError(f"Degree {degree} was asked of an input whose basis ends at {self.max_degree}.")
        x = np.asarray(x, dtype=float)
        t = ((x if self.origin is None else self._logarithm(x - self.origin)) - self.centre) / self.scale
        if self.damping and degree > self.damping.head:
            rows = _damped(self.recurrence, self.damping.head, t, degree)
            return np.asarray(self.damping.matrix[: degree + 1, : degree + 1] @ rows).T
        rows = recurrences.evaluate(self.recurrence, t, degree)
        if self.kind == "gram" and (count := round(2 * self.scale)) <= _TABULATED_COUNT:
            place = x - self.centre + (count - 1) / 2
            on_node = (place == np.round(place)) & (place >= 0) & (place < count)
            rows[:, on_node] = recurrences.gram_table(count)[: degree + 1, place[on_node].astype(int)]
        return rows.T

    def _logarithm(self, above_origin: Floats) -> Floats:
        if (above_origin <= 0).any():
            raise BbuqError(
                f"An input whose distribution lies above {self.origin:g} has the value "
                f"{above_origin.min() + (self.origin or 0):g}. Check the columns and distributions."
            )
        return np.log(above_origin)

    @cached_property
    def recurrence(self) -> Recurrence:
        if self.kind in ("computed", "nodes"):
            return np.array(self.a), np.array(self.b)
        if self.kind == "gram":
            return recurrences.gram(self.max_degree, round(2 * self.scale))
        return {"legendre": recurrences.legendre, "hermite": recurrences.hermite}[self.kind](self.max_degree)


def legendre(centre: float, scale: float, origin: float | None = None) -> Family:
    """The family of a value, or its logarithm from `origin`, that is uniform within `scale` of `centre`."""
    return Family("legendre", centre, scale, _LEGENDRE_DEGREE, origin)


def hermite(mean: float, std: float, origin: float | None = None) -> Family:
    """The family of a value, or its logarithm from `origin`, that is normal."""
    return Family("hermite", mean, std, _HERMITE_DEGREE, origin)


def discrete_chebyshev(centre: float, count: int) -> Family:
    """The family of `count` whole numbers that are equally likely."""
    return Family("gram", centre, count / 2, min(count - 1, _COMPUTED_DEGREE))


def on_nodes(nodes: Floats, weights: Floats) -> Family:
    """The family of a discrete measure, up to the degree at which the recurrence keeps it orthonormal."""
    centre = float(weights @ nodes)
    scale, root = float(np.sqrt(weights @ (nodes - centre) ** 2)), np.sqrt(weights)
    if len(distinct := np.unique(nodes)) == 1:
        return Family("nodes", centre, 1.0, 0)
    t = (nodes - centre) / scale
    steps = list(islice(recurrences.stieltjes(t, root), min(len(distinct) - 1, _COMPUTED_DEGREE)))
    a, b = np.array([step[:2] for step in steps]).T
    rows = recurrences.evaluate((a, b), t, len(steps)) * root
    faults = np.abs(np.tril(rows @ rows.T - np.eye(len(rows)))).max(axis=1)
    degree = int(np.argmin(np.r_[faults < _MOST_GRAM_ERROR, False])) - 1
    a, b = tuple(a[:degree].tolist()), tuple(b[:degree].tolist())
    return Family("nodes", centre, scale, degree, None, a, b)


def _bounded(t: Floats) -> Floats:
    return np.arctan(SQUEEZE * t)


def _damped(recurrence: Recurrence, head: int, t: Floats, degree: int) -> Floats:
    a, b = recurrence
    plain = recurrences.evaluate(recurrence, t, head)
    bounded = recurrences.evaluate((a[head:], b[head:]), _bounded(t), degree - head)
    return np.vstack([plain[:-1], plain[-1] * bounded])


def computed(rule: Rule, loc: float, scale: float, *, long_tail: bool = False) -> Family:
    """Stieltjes' procedure on the distribution's quadrature rule. Degree 1 is always x itself.

    A `long_tail` has an end, but so far out that it is treated as a heavy one.
    """
    centre, width = rule.mean, max(rule.quantile(0.9) - rule.quantile(0.1), rule.std)
    t, root = (rule.nodes - centre) / width, np.sqrt(rule.weights)
    with np.errstate(all="ignore"):
        steps = list(islice(recurrences.stieltjes(t, root), _COMPUTED_DEGREE))
        # Past an exponential tail, high degrees live where no run ever falls, if they exist at all.
        outlying = steps[-1][2][rule.weights < 1e-110]
        light = not long_tail and outlying @ outlying < 1e-12 and rule.far_share(steps[-1][2]) < 1e-12
        head = 1
        while not (light or long_tail) and head < _UNDAMPED_DEGREE and rule.far_share(steps[head][2]) < 1e-10:
            head += 1
    damping = None
    if not light:
        plain, start = [root, *(step[2] for step in steps[:head])], steps[head - 1][2]
        steps[head:] = islice(recurrences.stieltjes(_bounded(t), start), _COMPUTED_DEGREE - head)
        triangle = np.linalg.qr(np.column_stack([*plain, *(step[2] for step in steps[head:])]), mode="r")
        mixing = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]).T
        mixing[: head + 1] = np.eye(_COMPUTED_DEGREE + 1)[: head + 1]
        damping = Damping(head, tuple(tuple(row[: k + 1]) for k, row in enumerate(mixing.tolist())))
    a, b = tuple(step[0] for step in steps), tuple(step[1] for step in steps)
    return Family("computed", loc + scale * centre, scale * width, _COMPUTED_DEGREE, None, a, b, damping)
