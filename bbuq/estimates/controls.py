"""Control variates: functions near to a surrogate's scores, whose analysis of variance is exact."""

from functools import cached_property
from itertools import permutations
from typing import Protocol

import numpy as np

from bbuq.arrays import TINY, Bools, Floats, blocks, power_of_two
from bbuq.estimates.anova import shapley_shares, terms_in
from bbuq.estimates.hybrids import Sample, balanced_orders, density_ratio, draw, ordered_factors
from bbuq.estimates.projection import project
from bbuq.inputs.joint import Joint
from bbuq.recovery.auto.candidates import Candidates
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion

FEWEST_POINTS = 2**11  # The pilot sample and the moments each get at least so many.
MOST_POINTS = 2**17  # This bounds the time that the moments take.
MOST_SAMPLED_NUMBERS = 2**22  # One array holds no more. A wide output gets fewer points, and wider intervals.
HEAVY_KURTOSIS = 6  # Past this, points are spread towards the output's tail.


class PilotSample:
    """A first look at the scores of a surrogate, which finds a heavy `tail` and the `most` points to hold."""

    def __init__(self, joint: Joint, whole: Components) -> None:
        (self.sample,) = draw(joint, "sobol", 2, max(FEWEST_POINTS, 4 * joint.dim))
        normal, self.scores = joint.decorrelated(self.sample.z), whole.scores.predict(self.sample.x)
        self.squares = squares = _squared_norms(whole, self.scores - self.scores.mean(axis=0))
        self.most = min(MOST_POINTS, MOST_SAMPLED_NUMBERS // max(joint.dim, self.scores.shape[1]))
        self.tail = None
        if squares.var() > (HEAVY_KURTOSIS - 1) * squares.mean() ** 2:
            self.tail = np.linalg.eigh(normal.T @ (normal * squares[:, None]))[1][:, -1]


class Control(Protocol):
    """A `mean`, plus orthonormal `functions` times `coefficients`.

    Each part of it has coefficients too. Their product with those of the whole is that part's variance.
    """

    mean: Floats
    coefficients: Floats
    tail: Floats | None  # The direction in which to spread the points.
    points: int  # The mean and the variance need so many. The less the control leaves, the fewer will do.
    pairs: int  # Each part of the variance needs so many pairs of points.
    companions: int  # A conditional mean at a run is taken over so many values of the other inputs.
    plot_companions: int  # In a plot, it is taken over so many.

    @property
    def expansion(self) -> Expansion:
        """The surrogate's largest terms, which the report draws."""

    def functions(self, sample: Sample) -> Floats: ...

    def deviations(self, sample: Sample) -> Floats:
        """Its values less its mean."""

    def given(self, mask: Bools) -> Floats:
        """The coefficients of its conditional mean, given the inputs `mask`."""

    def shapley(self, player: int) -> Floats:
        """The coefficients of its mean step as an input joins those that are given, over all orders."""


class ExpansionControl:
    """A small expansion, for independent inputs. `error` is the fit's standardised rms error."""

    companions = 2
    plot_companions = 16
    MOST_TERMS = 400  # A larger control would cost more than the points that it saves.
    MOST_COEFFICIENTS = 10_000
    MOST_AMPLIFICATION = 1.5  # The variance of a degree with more lies in tails that the points miss.
    POINTS_PER_RUN = 16  # Where it leaves as much as the fit's error, sampling widens an interval by 3%.
    MOST_WORK = 4 * 10**8  # Points times the surrogate's `work`, so that all takes a second or two at most.
    HYBRIDS_PER_POINT = 4  # All the indices together get so many times the points of the moments.
    FEWEST_PAIRS = 2**8

    def __init__(self, joint: Joint, whole: Components, error: float, runs: int) -> None:
        pilot = PilotSample(joint, whole)
        self.joint, width = joint, pilot.scores.shape[1]
        # Along bounded inputs, the weights of spread points would add more error than the tail does.
        unbounded = [np.isinf(marginal.support).any() for marginal in joint.marginals]
        self.tail = pilot.tail if pilot.tail is not None and pilot.tail**2 @ unbounded > 0.5 else None
        terms = max(min(self.MOST_TERMS, self.MOST_COEFFICIENTS // width), joint.dim + 1)
        x = joint.sample("sobol", 1, 0, self.FEWEST_PAIRS)
        candidates = Candidates(joint.basis, x, most_amplification=self.MOST_AMPLIFICATION)
        self.expansion, loss = project(joint, whole, error, terms, candidates)
        self.mean, self.coefficients = self.expansion.coefficients[0], self.expansion.coefficients[1:]
        wanted = 2 * self.POINTS_PER_RUN * runs * loss / max(error**2, TINY)
        most = min(MOST_POINTS, MOST_SAMPLED_NUMBERS // width, self.MOST_WORK // whole.scores.work)
        points = power_of_two(max(min(wanted, most), FEWEST_POINTS))
        self.points = power_of_two(max(min(points, pilot.most), FEWEST_POINTS))
        pairs = self.HYBRIDS_PER_POINT * points // joint.dim
        self.pairs = power_of_two(np.clip(pairs, self.FEWEST_PAIRS, points))

    def functions(self, sample: Sample) -> Floats:
        return self.expansion.basis.matrix(sample.x, self.expansion.terms)[:, 1:]

    def deviations(self, sample: Sample) -> Floats:
        return np.asarray(self.expansion.predict(sample.x) - self.mean)

    def given(self, mask: Bools) -> Floats:
        return self.coefficients * terms_in([(1, mask)], self.expansion.terms)[1:, None]

    def shapley(self, player: int) -> Floats:
        return self.coefficients * shapley_shares(self.joint, player, self.expansion.terms)[1:, None]


class LinearControl:
    """The best linear function of the normal scores, for any inputs. It gets at most `most` points."""

    companions = 4
    plot_companions = 128
    ERROR_MULTIPLE = 2.5  # The indices get the pairs that random points need for so many times `error`,
    STANDARD_ERRORS = (0.002, 0.02)  # within this range. Sobol points do several times better.
    FEWEST_PAIRS = 2**9
    MOST_WORK = 4 * 10**9  # Over all the evaluations, each of the surrogate's `work` and of drawing a point.
    WORK_PER_INPUT = 40
    ALL_ORDERS_UP_TO = 7  # More dependent inputs get random orders,
    MOST_ORDERS = 8192  # and fewer than these if their Cholesky factors would take too much work.
    SHOWN_TERMS = 100  # Enough for the report's plot of the coefficients.
    SHOWN_ERROR = 0.03

    def __init__(self, joint: Joint, whole: Components, error: float, most: int = MOST_POINTS) -> None:
        pilot = PilotSample(joint, whole)
        self.joint, self.whole, self.tail, self.mean = joint, whole, pilot.tail, pilot.scores.mean(axis=0)
        normal = self.functions(pilot.sample)
        self.coefficients = np.linalg.lstsq(normal - normal.mean(axis=0), pilot.scores - self.mean)[0]
        self.coefficients[~joint.varying] = 0
        self._slopes, tied = self.coefficients.copy(), joint.copula.columns
        self._slopes[tied] = np.linalg.solve(joint.copula.factor.T, self.coefficients[tied])
        excess = pilot.squares - _squared_norms(whole, self.deviations(pilot.sample))
        variance = pilot.sample.mean(density_ratio(normal, self.tail) * excess**2) - excess.mean() ** 2
        target = np.clip(self.ERROR_MULTIPLE * error, *self.STANDARD_ERRORS) * pilot.squares.mean()
        evaluations = self.MOST_WORK // (whole.scores.work + self.WORK_PER_INPUT * joint.dim)
        self.points = power_of_two(max(min(most, pilot.most, evaluations // 32), FEWEST_POINTS))
        pairs = min(2 * variance / max(target**2, TINY), most, pilot.most, evaluations // (3 * joint.dim))
        self.pairs = power_of_two(max(pairs, self.FEWEST_PAIRS))

    @cached_property
    def expansion(self) -> Expansion:
        if isinstance(self.whole.scores, Expansion):
            return self.whole.scores
        return project(self.joint, self.whole, self.SHOWN_ERROR, max(self.SHOWN_TERMS, self.joint.dim + 1))[0]

    def functions(self, sample: Sample) -> Floats:
        return self.joint.decorrelated(sample.z)

    def deviations(self, sample: Sample) -> Floats:
        return np.asarray(sample.z @ self._slopes)

    def given(self, mask: Bools) -> Floats:
        copula, part = self.joint.copula, self.coefficients * mask[:, None]
        tied = copula.columns
        part[tied] = copula.factor.T @ copula.regression(mask[tied]) @ self._slopes[tied]
        return np.asarray(part)

    def shapley(self, player: int) -> Floats:
        columns, copula = [*self.joint.groups.values()][player], self.joint.copula
        tied, part = copula.columns, np.zeros_like(self.coefficients)
        if columns[0] in tied:
            covariances = self._step_covariances[tied.index(columns[0])] @ self._slopes[tied]
            part[tied] = np.linalg.solve(copula.factor, covariances)
        else:
            part[columns] = self.coefficients[columns]
        return np.asarray(part)

    @cached_property
    def _step_covariances(self) -> Floats:
        """The covariance of the scores' step as each dependent input joins, over the orders."""
        size = len(self.joint.copula.columns)
        if size <= self.ALL_ORDERS_UP_TO:
            orders = np.array([*permutations(range(size))], dtype=int)
        else:
            sets = min(self.MOST_ORDERS, self.MOST_WORK // 2 // size**3) // (2 * size)
            orders = balanced_orders(size, 2 * size * max(sets, 1))
        covariances = np.zeros((size, size, size))
        for block in blocks(len(orders), size**2, MOST_SAMPLED_NUMBERS):
            steps = ordered_factors(self.joint.copula.matrix, orders[block]).transpose(2, 1, 0)
            covariances += steps @ steps.transpose(0, 2, 1) / len(orders)
        return covariances


def _squared_norms(whole: Components, scores: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", whole.weighted(scores), scores))
