"""The one loop that spends runs on a goal, batch by batch.

A batch is on record before it is run. So a resumed study takes the steps of an unbroken one, whether it makes
the runs itself or hands their points out.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from bbuq.errors import NoResultError
from bbuq.fitting import Options
from bbuq.goals.goal import FIRST_RUNS, Batch, Goal, Standing
from bbuq.origins import PointOrigin
from bbuq.runs.progress import say
from bbuq.runs.store.logs import GoalLog, goal_logs, keep_log
from bbuq.study.analysis import Analysis
from bbuq.study.runner import Runner, ask


class Loop:
    """`solvers` has the open store of the study's own solver, and then those of any others."""

    def __init__(self, goal: Goal[Any], budget: int, options: Options, solvers: Sequence[Analysis]) -> None:
        self._goal, self._budget, self._options, self._solvers = goal, budget, options, solvers
        self._store = solvers[0].store
        logged = goal_logs(self._store.state).get(goal.name, GoalLog(type(goal).__name__))
        self._log = replace(logged, target=goal.target, ending="")
        self._left = budget

    def run(self, runners: Sequence[Runner]) -> None:
        """Make the runs, with a runner for each solver."""
        for runner in runners:
            runner.resume()
        while indices := self.next_batch(runners[0].slots, show=runners[0].options.progress):
            runner = runners[self._log.solver]
            if not runner.store.tally().finished:  # One round shows whether the goal suits the outputs.
                indices = indices[: runner.slots()]
            runner.make(indices, spare=self._left - len(indices))

    def next_batch(self, slots: Callable[[], int], *, show: bool = False) -> list[int]:
        """The ids of the points to run now. There are none once the goal has ended."""
        goal, standing = self._goal, self._standing(slots)
        self._left = standing.left
        if standing.evidence.ok.any():
            goal.check(standing.evidence)
        if pending := self._pending() or self._order(goal.first_runs(standing)):
            return pending
        with threadpool_limits(1):
            try:
                batch = self._step(standing, show=show)
            except NoResultError:  # Too few runs are good, so the plain sample grows by half.
                designed = standing.evidence.count(PointOrigin.DESIGN)
                batch = Batch(designed + (max(designed, FIRST_RUNS) + 1) // 2)
        if not (indices := self._order(batch)):
            self._log = replace(
                self._log, ending=self._log.ending or ("exhausted" if self._left else "spent")
            )
            keep_log(self._store.state, goal.name, self._log)
        return indices

    def _standing(self, slots: Callable[[], int]) -> Standing:
        analysis, by_solver = self._solvers[0], [solver.evidence() for solver in self._solvers]
        return Standing(
            joint=analysis.workspace.joint,
            by_solver=by_solver,
            fit=partial(analysis.fit, self._options),
            history=self._log.history,
            aimed=self._log.aimed,
            budget=self._budget,
            left=max(self._budget - self._goal.spent(by_solver[0]), 0),
            slots=slots,
            seed=analysis.workspace.seed,
        )

    def _step(self, standing: Standing, *, show: bool) -> Batch:
        """Assess the runs, add that to the log, and give what the goal wants next."""
        goal, log, runs = self._goal, self._log, sum(map(len, standing.by_solver))
        assessment = goal.assess(standing)
        if show:
            say(f"{runs} runs: {assessment.words}")
        earlier = [row for row in log.history if row[0] < runs and log.subject == assessment.subject]
        standing = replace(standing, history=[*earlier, [runs, *map(float, assessment.figures)]])
        ending = goal.ending(assessment.knowledge, standing)
        self._log = replace(log, subject=assessment.subject, history=standing.history, ending=ending)
        return Batch() if ending or not standing.left else goal.propose(assessment.knowledge, standing)

    def _order(self, batch: Batch) -> list[int]:
        """Put a batch on record with the log, unless it holds no new run. Gives the ids of its points."""
        store, aimed = self._solvers[batch.solver].store, batch.aimed
        if aimed is not None and batch.solver == 0:
            aimed = aimed[: self._left]
        log = replace(self._log, solver=batch.solver, sample_size=batch.sample_size, ending="")
        with self._store.transaction(), store.transaction():
            added = () if aimed is None else store.add_points(aimed, PointOrigin.AIMED)
            if batch.weights is not None:
                store.state.weights += [[*pair] for pair in zip(added, batch.weights.tolist(), strict=False)]
            if indices := self._pending(log):
                self._log = replace(log, aimed=log.aimed + len(added))
                keep_log(self._store.state, self._goal.name, self._log)
        return indices

    def _pending(self, log: GoalLog | None = None) -> list[int]:
        """The points of the latest batch that have no run yet, as far as the budget goes."""
        log = log or self._log
        solver, size = self._solvers[log.solver], log.sample_size
        most = self._left if log.solver == 0 else None
        if most is not None:
            size = min(size, solver.store.tally().designed + most)
        plain = ask(solver.workspace, solver.store, size) if solver.store.tally(size).below < size else []
        return [*solver.store.pending_aimed(), *plain][:most]
