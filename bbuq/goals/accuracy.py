"""The goal of a surrogate whose error is known to be small enough. It adds plain and checking runs."""

import math
from collections.abc import Sequence

import numpy as np

from bbuq.estimates.convergence import Step, forecast
from bbuq.evidence import Evidence
from bbuq.findings.study import Refinement
from bbuq.fitting import Options
from bbuq.goals.checking_runs import checking_runs
from bbuq.goals.goal import FIRST_RUNS, Assessment, Batch, Goal, Standing
from bbuq.modelling.derived import formulas
from bbuq.origins import PointOrigin
from bbuq.result import Result

MOST_FIRST_RUNS = 60
"""The first step has two runs for each input, up to so many. They tell how large the error is."""
LEAST_GROWTH = 1.12
"""A step that multiplies the runs by less changes the error by less than its noise."""
MOST_GROWTH = 1.5
"""A step that multiplies the runs by more may overshoot the target."""
SHARE_OF_FORECAST = 0.8
"""A step goes most of the way to the forecast, as another fit is cheaper than a run too many."""
FEWEST_ADDED = 4
"""A smaller step is not worth another fit."""
RUNS_TO_CALL_CONSTANT = 100
"""A flow over a weir can be 0 in the first few dozen runs. While no output has moved, runs go on to this."""
CHECKING_SHARE = 0.5
"""So much of each step after the first is checking runs. The rest keep the plain sample growing."""


class AccuracyGoal(Goal[Result]):
    """Its figures are the worst output's error, and the upper bound on that."""

    name = "accuracy"
    target: float

    def __init__(self, target: float, options: Options) -> None:
        self.target, self._options = target, options

    def check(self, evidence: Evidence) -> None:
        formulas(self._options.derived or {}, evidence.joint, list(evidence.y))

    def spent(self, evidence: Evidence) -> int:
        return evidence.count(PointOrigin.DESIGN, PointOrigin.CHECKING)

    def first_runs(self, standing: Standing) -> Batch:
        evidence = standing.evidence
        wanted = min(max(FIRST_RUNS, 2 * standing.joint.dim + 2), MOST_FIRST_RUNS)
        designed = evidence.count(PointOrigin.DESIGN)
        return Batch(designed + max(wanted - len(evidence), 0))

    def assess(self, standing: Standing) -> Assessment[Result]:
        error, bound = worst_error(result := standing.fit())
        words = f"error {error:.2g}, at most {bound:.2g} (target {self.target:g})"
        return Assessment(result, (error, bound), words, subject_of(result))

    def ending(self, result: Result, standing: Standing) -> str:
        if _never_moved(result) and len(standing.evidence) < RUNS_TO_CALL_CONSTANT:
            return ""
        if _steps(standing.history)[-1].high <= self.target:
            return "met"
        return "noise" if self.target < _noise_floor(result, "low") else ""

    def propose(self, result: Result, standing: Standing) -> Batch:
        now = len(standing.evidence)
        needed = forecast(_steps(standing.history), self.target) or math.inf
        then = min(max(now + SHARE_OF_FORECAST * (needed - now), LEAST_GROWTH * now), MOST_GROWTH * now)
        count = min(max(math.ceil(then) - now, FEWEST_ADDED), standing.left)
        designed, joint = standing.evidence.count(PointOrigin.DESIGN), standing.joint
        worst = max(result.values(), key=lambda output: np.nan_to_num(output.learning_curve[-1].high))
        # The paper's methods need a random sample. Discrete inputs would give points that have been run.
        if count < 2 or not worst.is_default or joint.discrete or result.made_for or _never_moved(result):
            return Batch(designed + count)
        seed = int(np.random.default_rng([standing.seed, now]).integers(2**32))
        checking = checking_runs(worst.fitted_model, joint, int(CHECKING_SHARE * count), seed)
        return Batch(designed + count - len(checking), checking.x, checking.weights)


def accuracy_refinement(result: Result, history: Sequence[Sequence[float]], target: float) -> Refinement:
    """What the report says of this goal's history, which ends with the `result`."""
    steps, floor = _steps(history), _noise_floor(result)
    return Refinement(target, steps[-1].high <= target, steps, forecast(steps, target, floor), floor)


def subject_of(result: Result) -> str:
    """Errors can be compared only between fits of the same outputs, with the same options."""
    return ascii((list(result), result.options))


def worst_error(result: Result) -> tuple[float, float]:
    """The largest error within the runs' reach, and the largest bound.

    An output that never moves has no relative error, and needs no more runs.
    """
    steps = [output.learning_curve[-1] for output in result.values()]
    pairs = [(step.error, step.high) for step in steps if not np.isnan(step.error)] or [(0.0, 0.0)]
    error, bound = np.where(np.isnan(pairs), np.inf, pairs).max(axis=0).tolist()
    return error, bound


def _never_moved(result: Result) -> bool:
    return not any(output.surrogate.scale.any() for output in result.values())


def _noise_floor(result: Result, end: str = "value") -> float:
    """The error that the noisiest output keeps after any number of runs, or an `end` of its interval."""
    shares = [getattr(output.overall.noise, end) for output in result.values()]
    return float(np.sqrt(np.nan_to_num(shares).max()))


def _steps(history: Sequence[Sequence[float]]) -> tuple[Step, ...]:
    return tuple(Step(int(runs), error, bound) for runs, error, bound in history)
