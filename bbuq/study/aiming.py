"""Aiming runs at an event, batch by batch, until its probability is known well enough."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate
from bbuq.estimates.intervals import USUAL_CONFIDENCE
from bbuq.estimates.noise import seed_inputs
from bbuq.events.aiming import next_points
from bbuq.events.language import Event
from bbuq.events.limit_state import FEWEST_RUNS, Evidence, LimitState
from bbuq.events.probability import Probability
from bbuq.findings.study import Refinement
from bbuq.fitting import Options
from bbuq.origins import PointOrigin
from bbuq.runs.progress import say
from bbuq.runs.store.records import Runs, load_runs
from bbuq.runs.store.state import Aim
from bbuq.runs.store.store import Store
from bbuq.study.analysis import drawn_from
from bbuq.study.runner import Runner, ask
from bbuq.study.workspace import Workspace

USUAL_TARGET = 0.1
"""A probability that is known to a tenth of itself is known far better than the inputs' tails are."""
FIRST_RUNS, SPARE_RUNS = 20, 10
"""The plain runs that come first: enough for the other statistics, and so many more than there are inputs."""
SMALLEST_BATCH, BATCH_SHARE = 6, 0.1
"""Smaller batches save hardly a run. Later ones grow to this share of the aimed runs, which saves fits."""
FEWEST_AIMED, PER_INPUT, MOST_INPUTS = 24, 4, 9
"""A narrow interval ends the aiming only after so many aimed runs, and some more for each of the first
inputs. Until then, most are scouts."""
MOST_IN_VAIN = 48
"""After so many aimed runs, a search that has found no point of the event ends."""


class Aiming:
    """A batch is on record before it is run, so a resumed study takes the steps of an unbroken one.

    The `budget` counts the study's own points, plain and aimed.
    """

    def __init__(
        self, workspace: Workspace, store: Store, event: str, options: Options, target: float, budget: int
    ) -> None:
        self._workspace, self._store, self._options = workspace, store, options
        self._text, self._target, self._budget = event, target, budget

    def run(self, runner: Runner) -> None:
        if runner.options.retry_failed:
            runner.run(self._store.state.target)
        if not self._store.tally().finished:  # One round shows whether the event fits the model's outputs.
            runner.run(min(runner.slots(), self._budget))
            self._event(load_runs(self._store, self._workspace.joint.dim, None))
        while indices := self.next_batch(runner.slots(), show=runner.options.progress):
            runner.make(indices, spare=self._left() - len(indices))

    def next_batch(self, slots: int, *, show: bool = False) -> list[int]:
        """The points to run now, in whole rounds of `slots`. None once the aiming has ended."""
        store = self._store
        runs, left = load_runs(store, self._workspace.joint.dim, None), self._left()
        if pending := store.pending_aimed() or self._plain(runs, slots, left):
            return pending[: max(left, 0)]
        if not (event := self._event(runs)):
            return []
        with threadpool_limits(1):
            found = Probability(
                LimitState(event, self._evidence(runs)), self._options.confidence or USUAL_CONFIDENCE
            )
            aim = self._with_step(store.state.aims.get(event.text), len(runs), found)
            if show:
                ends = f"{found.estimate.low:.3g} to {found.estimate.high:.3g}"
                say(f"{len(runs)} runs: probability {found.estimate.value:.3g}, from {ends}")
            aim["ending"] = self._ending(aim, left)
            size = slots * math.ceil(max(SMALLEST_BATCH, BATCH_SHARE * aim["aimed"]) / slots)
            count = 0 if aim["ending"] else min(size, left)
            settled = found.looseness <= self._target and aim["aimed"] > 0
            seed = self._workspace.seed
            x = next_points(found, count, aim["aimed"], seed, settled=settled) if count else runs.x[:0]
        if count and not len(x):
            aim["ending"] = "exhausted"
        with store.transaction():
            indices = list(store.add_points(x, PointOrigin.AIMED))
            aim["aimed"] += len(indices)
            store.state.aims |= {event.text: aim}
        return indices

    def _left(self) -> int:
        tally = self._store.tally()
        return self._budget - tally.designed - tally.aimed

    def _plain(self, runs: Runs, slots: int, left: int) -> list[int]:
        """Design points that are still needed. They take at most half of the budget, unless too many fail."""
        wanted = min(
            max(FIRST_RUNS, self._workspace.joint.dim + SPARE_RUNS), max(self._budget // 2, FEWEST_RUNS)
        )
        plain = runs.origins != PointOrigin.AIMED
        missing = max(wanted - np.count_nonzero(plain), min(wanted, FEWEST_RUNS) - np.count_nonzero(runs.ok))
        done, begun = int(np.count_nonzero(runs.origins == PointOrigin.DESIGN)), self._store.state.target
        if done < begun < wanted + slots:  # An interrupted round ends as it would have.
            size = begun
        else:
            size = done + min(slots * math.ceil(missing / slots), left)
        return ask(self._workspace, self._store, int(size))[:left] if size > done and left > 0 else []

    def _event(self, runs: Runs) -> Event | None:
        """Tried on the runs, if any is good."""
        if not runs.ok.any():
            return None
        event = Event(self._text, self._workspace.joint, list(runs.y), self._options.derived or {})
        event.margins(runs.x[runs.ok], {name: runs.y[name][runs.ok] for name in event.outputs})
        return event

    def _evidence(self, runs: Runs) -> Evidence:
        joint, plain = self._workspace.joint, runs.origins != PointOrigin.AIMED
        return Evidence(
            joint,
            drawn_from(self._workspace, runs)[0],
            runs.x[runs.ok],
            {name: values[runs.ok] for name, values in runs.y.items()},
            runs.x[~runs.ok],
            int(np.count_nonzero(plain & runs.ok)),
            frozenset(runs.y if self._store.state.seeded or seed_inputs(joint) else ()),
        )

    def _with_step(self, aim: Aim | None, runs: int, found: Probability) -> Aim:
        estimate, looseness = found.estimate, found.looseness if math.isfinite(found.looseness) else None
        history = [step for step in aim["history"] if (step[0] or 0) < runs] if aim else []
        history.append([runs, estimate.value, estimate.low, estimate.high, looseness])
        return Aim(target=self._target, aimed=aim["aimed"] if aim else 0, history=history, ending="")

    def _ending(self, aim: Aim, left: int) -> str:
        """A narrow interval must last through one more batch, unless there can be none."""
        steps, probabilities = _steps(aim)
        narrow = [step.high <= self._target for step in steps[-2:]]
        fewest = FEWEST_AIMED + PER_INPUT * min(self._workspace.joint.varying.sum(), MOST_INPUTS)
        if (all(narrow) and aim["aimed"] >= fewest) or (narrow[-1] and left <= 0 and aim["aimed"]):
            return "narrow"
        if aim["aimed"] >= MOST_IN_VAIN and not any(own.value for own in probabilities[-3:]):
            return "unreached"
        return "spent" if left <= 0 else ""


def refinements(aims: Mapping[str, Aim]) -> dict[str, Refinement]:
    """By event, from the store's record."""
    found = {}
    for event, aim in aims.items():
        steps, probabilities = _steps(aim)
        plain = Refinement(aim["target"], aim["ending"] == "narrow", steps, None)
        found[event] = replace(plain, event=event, probabilities=probabilities, ending=aim["ending"])
    return found


def _steps(aim: Aim) -> tuple[tuple[Step, ...], tuple[Estimate, ...]]:
    rows = [[math.inf if value is None else value for value in row] for row in aim["history"]]
    return (
        tuple(Step(int(row[0]), row[-1], row[-1]) for row in rows),
        tuple(Estimate(*row[1:4]) for row in rows),
    )
