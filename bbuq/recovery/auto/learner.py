"""What a base learner is, and the runs that it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.chaos.terms import CONSTANT
from bbuq.recovery.auto.candidates import Candidates
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.levels import Confined, Levels
from bbuq.surrogates.surrogate import Surrogate
from bbuq.surrogates.warping import OfLogarithms, logarithms

FEWEST_TO_LEARN = 3  # With fewer runs, every learner gives the mean.
FEWEST_FOR_ALL = 12  # With fewer runs, held-out ones cannot tell a flexible learner's luck from its skill.
ACTIVE_SETS = 2  # So often, a fit takes in the runs at a bound that it misses. More gains nothing measurable.
_CHECKED_RUNS = 100  # A fit that breaks down does so everywhere, so a few runs show it.


@dataclass(frozen=True)
class Fit:
    surrogate: Surrogate
    resume: Callable[["Training"], "Fit"] | None = None
    """Fits more runs, going on from this fit, where that is quicker or surer than starting afresh."""
    broke_down: bool = False


@dataclass(frozen=True)
class Learner(ABC):
    """One way to fit runs. Its instance goes into `learners.LEARNERS`, and equals its copy in a worker."""

    @property
    @abstractmethod
    def label(self) -> str:
        """Names it in a result's `method`, such as "a Gaussian process"."""

    @property
    def polynomial(self) -> bool:
        """Whether its surrogate is an `Expansion` in the candidate terms. Others get the warped inputs."""
        return False

    @property
    def latent(self) -> bool:
        """Whether it reads `Training.levels` itself. Others are given the runs that are not at a bound."""
        return False

    def suits(self, training: "Training") -> bool:
        """Whether it enters the race. Only polynomials can keep to limits that the user has set."""
        return self.polynomial or (len(training.x) >= FEWEST_FOR_ALL and not training.candidates.limited)

    @abstractmethod
    def fit(self, training: "Training") -> Fit:
        """A surrogate of `training.u`. A numerical breakdown raises `numpy.linalg.LinAlgError`."""


@dataclass(frozen=True, eq=False)
class InputWarp:
    floors: Floats
    """An input whose floor is above 0 enters by its logarithm, as in `OfLogarithms`."""
    candidates: Candidates
    """The candidate terms in the warped inputs."""


@dataclass(frozen=True, eq=False)
class Training:
    """The runs to learn from, and each learner's fit to them so far."""

    x: Floats
    """(n, d), in the inputs' own units."""
    u: Floats
    """(n, k). Over all the runs, each column has mean 0 and variance 1."""
    candidates: Candidates
    scanned: Ints
    """The terms among which a search looks for a sparse model."""
    fits: dict[Learner, Fit] = field(default_factory=dict)
    input_warp: InputWarp | None = None
    levels: Levels | None = None
    """With levels, `u` is a latent function that is clipped or rounded, and the fits are of that function."""
    inflation: Floats | float = 1.0
    """Each input's variance, over what the other inputs leave of that."""

    def subset(self, rows: Ints) -> "Training":
        return replace(self, x=self.x[rows], u=self.u[rows], fits={})

    def with_fits(self, learners: Iterable[Learner], start: "Training | None" = None) -> "Training":
        """A copy that has these learners' fits too. They go on from those of `start`, a part of the runs."""
        copy = replace(self, fits=dict(self.fits))
        for learner in learners:
            copy.fit(learner, start.fits[learner] if start else None)
        return copy

    def mean(self) -> Expansion:
        return Expansion(self.candidates.basis, CONSTANT, self.u.mean(axis=0, keepdims=True))

    def fit(self, learner: Learner, start: Fit | None = None) -> Fit:
        """The learner's fit, which is made once. It goes on from `start`, a fit to some of these runs."""
        if learner in self.fits:
            return self.fits[learner]
        if self.levels and not learner.latent:
            fit = self._fit_uncensored(learner, start)
        elif self.input_warp and not learner.polynomial:
            fit = self._warped.fit(learner, start)
            fit = replace(fit, surrogate=OfLogarithms(fit.surrogate, self.input_warp.floors))
        else:
            fit = self._guarded((start and start.resume) or learner.fit)
        return self.fits.setdefault(learner, fit)

    @cached_property
    def _warped(self) -> "Training":
        assert self.input_warp
        x, candidates = logarithms(self.x, self.input_warp.floors), self.input_warp.candidates
        return Training(x, self.u, candidates, CONSTANT, levels=self.levels, inflation=self.inflation)

    @cached_property
    def censored(self) -> Bools:
        """Which runs are at a bound."""
        ranges = self.levels.ranges(self.u) if self.levels else self.u.T
        return np.asarray(np.isinf(ranges).any(axis=0))

    @cached_property
    def uncensored(self) -> "Training":
        """The runs that are not at a bound, or all if those are too few."""
        rows = np.flatnonzero(~self.censored | (np.sum(~self.censored) < FEWEST_TO_LEARN))
        return replace(self.subset(rows), levels=None)

    def _fit_uncensored(self, learner: Learner, start: Fit | None) -> Fit:
        """The runs at a bound join the others only where the fit would not reach that bound without them."""
        assert self.levels
        fit, used = self.uncensored.fit(learner, start), ~self.censored
        for _ in range(ACTIVE_SETS):
            missed = self.levels.nearest(fit.surrogate.predict(self.x)) != self.levels.nearest(self.u)
            if not (missed[:, 0] & ~used).any():
                break
            used = used | missed[:, 0]
            fit = replace(self.subset(np.flatnonzero(used)), levels=None).fit(learner, fit)
        return fit

    def confined(self, latent: Surrogate) -> Surrogate:
        return Confined(latent, self.levels) if self.levels else latent

    def _guarded(self, learn: Callable[["Training"], Fit]) -> Fit:
        """The mean stands in for a fit that breaks down. Any other error is a fault, and surfaces."""
        if len(self.x) < FEWEST_TO_LEARN or not np.ptp(self.u, axis=0).any():
            return Fit(self.mean())
        try:
            with np.errstate(all="ignore"):
                if np.isfinite((fit := learn(self)).surrogate.predict(self.x[:_CHECKED_RUNS])).all():
                    return fit
        except np.linalg.LinAlgError:
            pass
        return Fit(self.mean(), broke_down=True)
