"""Rare events: bbuq's aimed runs beside OpenTURNS' FORM and subset simulation. It needs the extra `bench`.

python examples/benchmarks/events.py [--seeds 3] [--jobs 2] [NAME...]

Of these models, only `harvest` had a part in setting the constants of `bbuq.events`.
"""

import argparse
import time
import warnings
from dataclasses import dataclass

import engineering
import numpy as np
import problems
from joblib import Parallel, delayed
from problems import Problem
from scipy import stats
from threadpoolctl import threadpool_limits

import bbuq
from bbuq.events.sampling import importance_sample, probability_of, search

BUDGET, ACCURATE = 100, 1.1
"""The most runs for bbuq; and the factor within which an estimate counts as accurate."""
PER_LEVEL, REPEATS = 2000, 8
"""Of subset simulation. Its scatter there gives the runs that it needs, as that falls with their root."""
MEDIAN_OF_NORMAL = 0.6745


@dataclass(frozen=True)
class Case:
    problem: Problem
    rarity: float
    """The threshold is placed where the probability is about this."""
    sign: int = 1

    def in_normal_space(self, u: np.ndarray) -> np.ndarray:
        laws = zip(self.problem.distributions, u.T, strict=True)
        x = [np.where(z > 0, law.isf(stats.norm.sf(z)), law.ppf(stats.norm.cdf(z))) for law, z in laws]
        return self.sign * self.problem.wanted(self.problem.model(np.column_stack(x)))

    def reference(self) -> tuple[float, float]:
        """The threshold and its probability, by importance sampling of the model itself."""
        dim = len(self.problem.distributions)
        threshold = float(
            f"{self.in_normal_space(search(self.in_normal_space, dim, self.rarity, np.inf)).min():.4g}"
        )

        def margin(u: np.ndarray) -> np.ndarray:
            return self.in_normal_space(u) - threshold

        sample = importance_sample(margin, [search(margin, dim)])
        return threshold, probability_of(sample, margin(sample.x) > 0)[0]


CASES = {
    "flood": Case(problems.HELD_OUT["flood"], 1e-6),
    "fin": Case(problems.HELD_OUT["fin"], 1e-8),
    "weakest_link": Case(problems.HELD_OUT["weakest_link"], 1e-4, -1),
    "network": Case(problems.HELD_OUT["network"], 1e-3),
    "harvest": Case(engineering.HELD_OUT["harvest"], 1e-4, -1),
    "shell_range": Case(engineering.HELD_OUT["shell_range"], 1e-5),
    "spill_peak": Case(engineering.HELD_OUT["spill_peak"], 1e-7),
    "worst_pile": Case(engineering.HELD_OUT["worst_pile"], 1e-5),
}


def aimed(case: Case, threshold: float, truth: float, seed: int) -> list[float]:
    """The value and the ends over the truth, the runs made, those after which it stayed accurate, and the
    seconds for a batch."""
    problem, start = case.problem, time.perf_counter()
    event = f"{case.sign} * {problem.extreme or ''}(y) > {threshold}"
    study = bbuq.Study(lambda x: problem.model(x), problem.inputs, seed=seed, vectorized=True)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        result = study.refine(event=event, max_runs=BUDGET, progress=False)
        steps, seconds = result.refinement, time.perf_counter() - start
        found = result.probability(event)
    accurate = [1 / ACCURATE < own.value / truth < ACCURATE for own in steps.probabilities]
    settled = [step.runs for k, step in enumerate(steps.history) if all(accurate[k:])]
    ratios = [found.value / truth, found.low / truth, found.high / truth]
    return [*ratios, result.runs.total, min(settled, default=np.inf), seconds / len(accurate)]


def openturns(case: Case, threshold: float, truth: float) -> tuple[float, int, float]:
    """FORM's ratio to the truth and its runs, by its best optimiser; and subset simulation's runs."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    dim, calls = len(case.problem.distributions), [0]
    scale = case.in_normal_space(np.random.default_rng(0).normal(size=(200, dim))).std()

    def margin(u: object) -> np.ndarray:
        calls[0] += len(points := np.array(u))
        return (case.in_normal_space(points)[:, None] - threshold) / scale

    function = ot.PythonFunction(dim, 1, func_sample=margin)
    function.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-4, function.getEvaluation()))
    function = ot.MemoizeFunction(function)
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dim))), ot.Greater(), 0
    )
    tries = []
    for optimiser in (ot.AbdoRackwitz(), ot.Cobyla(), ot.NLopt("LD_SLSQP")):
        for kind in ("Absolute", "Relative", "Residual", "Constraint"):
            getattr(optimiser, f"setMaximum{kind}Error")(1e-2)
        optimiser.setMaximumCallsNumber(2000)
        optimiser.setStartingPoint([0.01] * dim)
        function.clearCache()
        calls[0] = 0
        try:
            (form := ot.FORM(optimiser, event)).run()
        except RuntimeError:  # It found no design point.
            continue
        tries.append((form.getResult().getEventProbability() / truth, calls[0]))
    ratio, runs = min(
        tries, key=lambda own: (round(abs(np.log(own[0] + 1e-300)), 1), own[1]), default=(np.nan, 0)
    )
    function.disableCache()
    calls[0], logs = 0, []
    for seed in range(REPEATS):
        ot.RandomGenerator.SetSeed(seed)
        subset = ot.SubsetSampling(event, 2.0, 0.1)
        subset.setMaximumOuterSampling(10)  # A block then has one step of each chain.
        subset.setBlockSize(PER_LEVEL // 10)
        subset.run()
        logs.append(np.log(subset.getResult().getProbabilityEstimate() / truth))
    miss = MEDIAN_OF_NORMAL * np.sqrt(np.mean(np.square(logs)))
    return ratio, runs, calls[0] / REPEATS * (miss / np.log(ACCURATE)) ** 2


def measure(case: Case, seeds: int) -> tuple[float, np.ndarray, tuple[float, int, float]]:
    threshold, truth = case.reference()
    rows = [aimed(case, threshold, truth, seed) for seed in range(seeds)]
    return truth, np.array(rows), openturns(case, threshold, truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    options, rows = parser.parse_args(), []
    print(
        "| model | inputs | probability | bbuq over the truth | runs to 10% | runs made | FORM over the "
        "truth | FORM's runs | subset runs to 10% |"
    )
    print("|---" * 9 + "|")
    tasks = (delayed(measure)(CASES[name], options.seeds) for name in options.names)
    for name, (truth, own, peers) in zip(
        options.names, Parallel(options.jobs, return_as="generator")(tasks), strict=True
    ):
        rows += list(own)
        ratios, (made, needed) = (
            ", ".join(f"{ratio:.2f}" for ratio in own[:, 0]),
            np.median(own[:, 3:5], axis=0),
        )
        print(
            f"| `{name}` | {len(CASES[name].problem.distributions)} | {truth:.1e} | {ratios} | {needed:.0f} "
            f"| {made:.0f} | {peers[0]:.2f} | {peers[1]} | {float(f'{peers[2]:.2g}'):,.0f} |",
            flush=True,
        )
    value, low, high, *_, seconds = np.maximum(np.array(rows).T, 1e-9)
    miss, held = np.exp(np.abs(np.log(value))), np.mean((low <= 1.02) & (high >= 0.98))
    print(
        f"Off by a factor of {np.median(miss):.3f} in the median, and {miss.max():.2f} at worst. Held: "
        f"{held:.0%}."
    )
    print(
        f"The ends lie {np.median(high / low):.2f} times apart in the median. A batch takes up to "
        f"{seconds.max():.1f} s."
    )


if __name__ == "__main__":
    main()
