"""Whether a sample could have come from the declared inputs."""

import numpy as np

from bbuq.arrays import Floats, blocks
from bbuq.caveats import Caveat, Kind
from bbuq.inputs.distributions import Distribution, Integer
from bbuq.inputs.joint import Joint

# The chance that each kind of test warns of a sound sample, shared among all its inputs or pairs.
_FALSE_ALARM = 5e-4
_MOST_NAMED = 8


def sample_caveats(joint: Joint, x: Floats) -> list[Caveat]:
    """Name the columns of `x` (n, dim) that are off their distributions, or not independent."""
    if len(x) < 2:
        return []
    columns = list(zip(joint.columns, joint.marginals, x.T, strict=True))
    faults = {
        Kind.IMPOSSIBLE_VALUES: [text for column in columns if (text := _impossible(*column))],
        Kind.OTHER_DISTRIBUTION: [
            f"{name} (mean {values.mean():.4g} and std {values.std():.3g}, "
            f"declared {marginal.mean:.4g} and {marginal.std:.3g})"
            for name, marginal, values in columns
            if _p_value(marginal, values) < _FALSE_ALARM / joint.dim
        ],
        Kind.CORRELATED_RUNS: _correlated(joint.columns, x),
    }
    return [kind(inputs=_listed(inputs)) for kind, inputs in faults.items() if inputs]


def _listed(items: list[str]) -> str:
    more = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _impossible(name: str, marginal: Distribution, values: Floats) -> str:
    low, high = marginal.support
    slack = 1e-3 * marginal.std  # A table's printed digits can round a value past its limit.
    outside = (values < low - slack) | (values > high + slack)
    if outside.any():
        return f"{name} ({outside.sum()} outside {low:g} to {high:g}, such as {values[outside][0]:g})"
    if isinstance(marginal, Integer) and (broken := np.abs(values - np.round(values)) > 1e-6).any():
        return f"{name} ({broken.sum()} not whole, such as {values[broken][0]:g})"
    return ""


def _p_value(marginal: Distribution, values: Floats) -> float:
    """The lesser of two tests: of the whole distribution, and of the spread, to which that one is dull."""
    from scipy.special import ndtr

    n = len(values)
    u = np.sort(marginal.cdf(values))
    step = 1 / marginal.count if isinstance(marginal, Integer) else 0.0
    gap = np.abs(u - (np.arange(n) + 0.5) / n).max() + 0.5 / n - step / 2
    whole = 2 * np.exp(-2 * n * gap**2)  # Dvoretzky-Kiefer-Wolfowitz, which holds for integers too.
    excess = np.mean((u - 0.5) ** 2) - (1 - step**2) / 12
    spread = 2 * ndtr(-abs(excess) * np.sqrt(180 * n) / (1 + 2 / np.sqrt(n)))  # Widened for its skew.
    return float(min(whole, spread))


def _correlated(names: tuple[str, ...], x: Floats) -> list[str]:
    """Pairs whose Spearman correlation is beyond chance, the strongest first."""
    from scipy.special import ndtri

    n, dim = x.shape
    if dim < 2:
        return []
    ranks = np.empty((dim, n))
    for row, values in zip(ranks, x.T, strict=True):
        _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
        row[:] = (np.cumsum(counts) - counts / 2 - n / 2)[inverse]
        row /= np.linalg.norm(row) or 1.0
    # Under independence the variance is 1 / (n - 1) whatever the ties, and the tails are lighter than normal.
    limit = -ndtri(_FALSE_ALARM / (dim * (dim - 1))) / np.sqrt(n - 1)
    pairs = []
    for rows in blocks(dim, dim):
        block = np.triu(ranks[rows] @ ranks.T, rows.start + 1)
        pairs += [(block[i, j], rows.start + i, j) for i, j in np.argwhere(np.abs(block) > limit)]
    pairs.sort(key=lambda pair: -abs(pair[0]))
    return [f"{names[i]} and {names[j]} ({rho:+.2f})" for rho, i, j in pairs]
