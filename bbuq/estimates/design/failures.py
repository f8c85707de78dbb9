"""Whether failed runs gather in one region of the inputs."""

from collections.abc import Sequence

import numpy as np

from bbuq.arrays import TINY, Bools, Floats
from bbuq.inputs.features import Encoding
from bbuq.inputs.joint import Joint

REGION_BY_CHANCE = 0.004
"""Each of two tests names a region with this probability where the failures are scattered."""
_MOST_BOUNDING_INPUTS = 3
"""A region in more inputs than this cannot be pictured."""
_MOST_EXACT = 500
"""With more runs the asymptotic test is as good as the exact one, and far quicker."""
_NEAREST_RUNS = 3  # So many runs beside a failed one show whether good runs lie among the failures.
_FAILING_SHARE = 0.55  # Where a larger share of them fail too, no good run speaks for the region.
_Extent = tuple[str, list[int]]  # A region is given in words, and by the inputs that bound it.


def failure_region(joint: Joint, x: Floats, failed: Bools) -> tuple[str, float] | None:
    """The region in words and its probability, or None where the failures look scattered.

    The probability counts as 0 if the region holds enough good runs to be judged by.
    """
    from scipy.spatial import KDTree

    if not failed.any():
        return None
    encoding = Encoding.of(joint, x)
    u = np.where(encoding.codes < 0, joint.marginal_cdf(x)[:, encoding.columns], encoding(x))
    if not (extent := _box(encoding.names, encoding(x), failed) or _corner(encoding.names, u, failed)):
        return None
    words, inputs = extent
    near = KDTree(u[:, inputs]).query(u[failed][:, inputs], 1 + min(_NEAREST_RUNS, failed.sum() - 1))[1][
        :, 1:
    ]
    return _with_labels(words, encoding), float(failed.mean()) if failed[
        near
    ].mean() > _FAILING_SHARE else 0.0


def _with_labels(words: str, encoding: Encoding) -> str:
    """A label's indicator is named `input = label`, and is either 1 or 0."""
    for name in np.array(encoding.names)[encoding.codes >= 0]:
        denial = name.replace(" = ", " is not ", 1)
        for holds, fails in ((">= 1", "<= 0"), ("is high", "is low")):
            words = words.replace(f"{name} {holds}", name).replace(f"{name} {fails}", denial)
    return words


def _corner(columns: Sequence[str], u: Floats, failed: Bools) -> _Extent | None:
    """Failures that lean to one side of several inputs, each too little to show alone."""
    from scipy.special import chdtrc

    if not 2 < failed.sum() < len(u):
        return None
    shifts = (u[failed].mean(axis=0) - u.mean(axis=0)) / (u.std(axis=0) + TINY)
    scores = shifts * np.sqrt(failed.sum() / (1 - failed.mean()))
    if chdtrc(len(scores), scores @ scores) > REGION_BY_CHANCE:
        return None
    sizes = np.abs(scores)
    inputs = [i for i in np.argsort(-sizes)[:_MOST_BOUNDING_INPUTS] if 2 * sizes[i] > sizes.max()]
    sides = [f"{columns[i]} is {'high' if scores[i] > 0 else 'low'}" for i in inputs]
    return f"where {' and '.join(sides)}", inputs


def _box(columns: Sequence[str], x: Floats, failed: Bools) -> _Extent | None:
    """A box of failures.

    Each input's failed and good values are compared by a Kolmogorov-Smirnov test, as they are and
    as distances from the median. An input that stands out narrows the region, and the others are
    then tried within it.
    """
    inside = np.ones(len(x), dtype=bool)
    parts: dict[int, str] = {}
    while 2 <= (inside & failed).sum() < inside.sum() and len(parts) < min(
        _MOST_BOUNDING_INPUTS, len(columns)
    ):
        tests = [
            (_chance(np.abs(values - np.median(values)) if folded else values, failed[inside]), folded, i)
            for i, values in enumerate(x[inside].T)
            for folded in (False, True)
            if i not in parts
        ]
        chance, folded, i = min(tests)
        if chance * len(tests) > REGION_BY_CHANCE:
            break
        parts[i], narrowed = _interval(columns[i], x[inside, i], failed[inside], folded)
        inside[inside] = narrowed
    if not parts:
        return None
    words = (
        f"{' and '.join(parts.values())} ({(inside & failed).sum()} of the {inside.sum()} runs there failed, "
        f"and {(~inside & failed).sum()} of the {(~inside).sum()} elsewhere)"
    )
    return words, [*parts]


def _chance(values: Floats, failed: Bools) -> float:
    from scipy.stats import ks_2samp

    method = "exact" if len(values) <= _MOST_EXACT else "asymp"
    return float(ks_2samp(values[failed], values[~failed], method=method).pvalue)


def _interval(name: str, values: Floats, failed: Bools, folded: bool) -> tuple[str, Bools]:
    """The interval of one input that is richest in failures, or else poorest, and who lies in the region."""
    levels, level = np.unique(values, return_inverse=True)
    excess = np.r_[0, np.cumsum(np.bincount(level, failed - failed.mean()))]
    bottom, top = int(excess.argmin()), int(excess.argmax())
    if top < bottom:  # richest at the ends
        below, above = top > 0 and excess[top] > 1, bottom < len(levels) and excess[bottom] < -1
        if folded and below and above:
            low, high = levels[top - 1], levels[bottom]
            return f"({name} <= {low:.4g} or {name} >= {high:.4g})", (values <= low) | (values >= high)
        bottom, top = (0, top) if excess[top] > -excess[bottom] else (bottom, len(levels))
    # A few good runs at either end do not close the region off.
    slack = 1.5 * np.sqrt(failed.mean() * (1 - failed.mean()) * failed.sum())
    if -excess[bottom] < min(slack, excess[top]):
        bottom = 0
    elif excess[top] < slack:
        top = len(levels)
    low, high = levels[bottom], levels[max(top - 1, bottom)]
    if top == len(levels):
        return f"{name} >= {low:.4g}", values >= low
    if bottom == 0:
        return f"{name} <= {high:.4g}", values <= high
    return f"{low:.4g} <= {name} <= {high:.4g}", (values >= low) & (values <= high)
