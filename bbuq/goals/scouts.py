"""Where the next runs should go: most to where they settle most, and some to look elsewhere."""

import numpy as np
from scipy.special import ndtri

from bbuq.arrays import TINY, Bools, Floats
from bbuq.events.probability import FLOOR, Probability

FIRST_AIMED = 12
"""Other ways to fail are best found early, within so many aimed runs."""
SCOUTS_FIRST = 0.5
"""This share of those runs look for them."""
SCOUTS_LATER = 0.15
"""So does this share of the later ones."""
BEYOND = 0.5
"""No input of a scout lies further out than the reliability index and this, in standard deviations."""
SPREAD = 1.7
"""A scout is drawn so many times wider than the inputs."""
FURTHER = 1.5
"""It lies at least so many times as far out as that index. Another way to fail then shows over a wider range
of directions."""
SCOUTS_FOR_ENDS = 12
"""Many ways to fail are due to one input. So the first scouts, so many at most, visit both ends of each."""
REACHED = 0.85
"""An end counts as reached at this share of its distance."""
ADVERSE = 0.3
"""Among directions that are reached about as far, to within this share, those nearer to the event go first.
A direction that is known to fail goes last."""
UNDER_BOUND = 100
"""Where no point of the event is known, its probability is taken as its upper bound over this."""
_DIRECTIONS = 512


def next_points(probability: Probability, count: int, aimed: int, seed: int, *, settled: bool) -> Floats:
    """Up to `count` points that no run has had, after so many runs were `aimed` at the event.

    Once what is known of the event is `settled`, all but one are scouts.
    """
    scouts = count - 1 if settled else _scouts_due(aimed + count) - _scouts_due(aimed)
    x = _most_telling(probability, count - scouts)
    rng = np.random.default_rng([seed, len(probability.state.tried)])
    for choose in (_at_ends, _in_new_directions):
        x = np.vstack([x, choose(probability, count - len(x), np.vstack([probability.state.tried, x]), rng)])
    return x


def _scouts_due(aimed: int) -> int:
    return int(SCOUTS_FIRST * min(aimed, FIRST_AIMED) + SCOUTS_LATER * max(aimed - FIRST_AIMED, 0))


def _most_telling(probability: Probability, count: int) -> Floats:
    """Each in turn settles the most of what those before it leave open."""
    x, acquisitions = probability.contested.x, probability.contested.acquisitions(probability.state.failed)
    free, chosen = _untried(x, probability.state.tried), list[int]()
    while acquisitions and len(chosen) < count and free.any():
        chosen.append(best := int(np.where(free, sum(each.gains() for each in acquisitions), -1).argmax()))
        free &= (x != x[best]).any(axis=1)
        for each in acquisitions:
            each.observe(best)
    return x[chosen]


def _distance(probability: Probability) -> float:
    """Of a scout from the origin, in standard deviations."""
    state, counted = probability.state, probability.counted
    distance = max(-ndtri(max(counted.value, counted.high / UNDER_BOUND, FLOOR)), 1) + BEYOND
    # Where nothing tells how far out the event lies, the search widens as it goes on.
    return float(distance + state.blind * (len(state.tried) / max(state.sampled, 1) - 1))


def _at_ends(probability: Probability, count: int, tried: Floats, rng: np.random.Generator) -> Floats:
    """Each has a few inputs at ends that no point has reached, the least reached first."""
    state, joint, distance = probability.state, probability.state.joint, _distance(probability)
    scores, each = joint.scores(tried), -(-2 * int(joint.continuous.sum()) // SCOUTS_FOR_ENDS)
    ends = joint.scores(joint.at_scores(np.outer([distance, -distance], np.ones(joint.dim))))
    with np.errstate(divide="ignore", invalid="ignore"):
        reached = np.where(
            joint.continuous & (ends != 0), [scores.max(axis=0), scores.min(axis=0)] / ends, np.inf
        )
    points = [tried[:0]]
    while len(points) <= count and reached.min() < REACHED:
        columns = [at for at in np.argsort(reached.min(axis=0))[:each] if reached[:, at].min() < REACHED]
        sides = reached[:, columns].argmin(axis=0)
        reached[sides, columns] = np.inf
        # Inputs that depend on those move with them.
        rows = joint.correlated(np.eye(joint.dim))[:, columns].T
        u = np.clip(SPREAD * rng.normal(size=state.dim), -distance, distance)
        step = rows.T @ (distance * (1 - 2 * sides) - rows @ u[: joint.dim])
        u[: joint.dim] += step
        points.append(state.points(u[None]))
    return np.vstack(points)


def _in_new_directions(
    probability: Probability, count: int, tried: Floats, rng: np.random.Generator
) -> Floats:
    """Far out, each in the direction in which the points so far reach least. Every label is as likely."""
    state, joint, index = probability.state, probability.state.joint, _distance(probability)
    u: Floats = rng.normal(size=(_DIRECTIONS + count, state.dim))
    u[:, : joint.dim] *= joint.varying
    u *= max(FURTHER * index, SPREAD * np.sqrt(joint.varying.sum())) / np.linalg.norm(
        u, axis=1, keepdims=True
    )
    x = state.points(np.clip(u, -index, index))
    for name, labels in joint.categories.items():
        x[:, joint.groups[name].start] = rng.choice(labels.values[labels.probabilities > 0], len(x))
    u, free, chosen = state.variables(x), _untried(x, tried), list[int]()
    reached, squares = (u @ state.variables(tried).T).max(axis=1), (u * u).sum(axis=1) + TINY
    scores = state.score(u)
    handicaps = np.where(scores > 0, 1, -ADVERSE * np.argsort(np.argsort(scores)) / len(scores))
    while len(chosen) < count and free.any():
        chosen.append(best := int(np.where(free, reached / squares + handicaps, np.inf).argmin()))
        free &= (x != x[best]).any(axis=1)
        reached = np.maximum(reached, u @ u[best])
    return x[chosen]


def _untried(x: Floats, tried: Floats) -> Bools:
    """Discrete inputs may give a point that has been run."""
    known = {row.tobytes() for row in tried}
    return np.array([row.tobytes() not in known for row in x])
