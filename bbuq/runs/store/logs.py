"""What a store remembers of each goal that runs were spent on."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from bbuq.runs.store.state import State


@dataclass(frozen=True)
class GoalLog:
    kind: str
    """The name of the goal's class, which says what its figures mean."""
    target: float | None = None
    subject: str = ""
    history: Sequence[Sequence[float]] = ()
    """Each assessment has here the count of the runs and then the goal's figures."""
    aimed: int = 0
    """The number of points that the goal has aimed."""
    solver: int = 0
    """The solver that the latest batch is for."""
    sample_size: int = 0
    """The size to which the latest batch brings that solver's plain sample."""
    ending: str = ""


def goal_logs(state: State) -> dict[str, GoalLog]:
    """The logs by their goals' names."""
    if (stored := state.goals) is None:
        return _older_logs(state)
    return {name: GoalLog(**fields) for name, fields in stored.items()}


def keep_log(state: State, name: str, log: GoalLog) -> None:
    state.goals = {key: asdict(each) for key, each in (goal_logs(state) | {name: log}).items()}


def _older_logs(state: State) -> dict[str, GoalLog]:
    """Earlier releases kept events and accuracy in facts of their own, and wrote null for infinity."""

    def rows(history: list[list[float | None]]) -> list[list[float]]:
        return [[math.inf if value is None else value for value in row] for row in history]

    logs = {
        event: GoalLog(
            "EventGoal", aim["target"], "", rows(aim["history"]), aim["aimed"], ending=aim["ending"]
        )
        for event, aim in state.older_aims.items()
    }
    old = state.older_refinement or {"target": None, "of": "", "history": []}
    logs["accuracy"] = GoalLog(
        "AccuracyGoal", old["target"], old["of"], rows(old["history"]), sample_size=state.older_sample_size
    )
    return logs
