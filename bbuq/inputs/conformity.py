"""Whether a sample could have come from the declared inputs."""

import numpy as np

from bbuq.arrays import Floats
from bbuq.inputs.distributions import Distribution, Integer
from bbuq.inputs.joint import Joint

# The chance that each kind of test warns of a sound sample, shared among all its inputs or pairs.
_FALSE_ALARM = 5e-4
_MOST_NAMED = 8
_BLOCK = 512


def sample_warnings(joint: Joint, x: Floats) -> list[str]:
    """Warnings that name the columns of `x` (n, dim) that are off their distributions, or not independent."""
    if len(x) < 2:
        return []
    found = []
    columns = list(zip(joint.columns, joint.marginals, x.T, strict=True))
    if impossible := [
        text for name, distribution, values in columns if (text := _impossible(name, distribution, values))
    ]:
        found.append(
            f"Some runs have values that the declared distributions cannot give: {_listed(impossible)}. "
            "Check the units, the columns' order and the distributions."
        )
    level = _FALSE_ALARM / joint.dim
    if strays := [
        f"{name} (mean {values.mean():.4g} and std {values.std():.3g}, "
        f"declared {distribution.mean:.4g} and {distribution.std:.3g})"
        for name, distribution, values in columns
        if _p_value(distribution, values) < level
    ]:
        found.append(
            f"The runs do not follow the declared distribution of {_listed(strays)}. The statistics are "
            "for the declared distributions, and their intervals may be too narrow. Check the declarations."
        )
    if pairs := _correlated(joint.columns, x):
        found.append(
            f"These inputs are correlated in the runs: {_listed(pairs)}. The statistics are for "
            "independent inputs, and their intervals may be too narrow."
        )
    return found


def _listed(items: list[str]) -> str:
    more = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _impossible(name: str, distribution: Distribution, values: Floats) -> str:
    low, high = distribution.support
    slack = 1e-3 * distribution.std  # A table's printed digits can round a value past its limit.
    outside = (values < low - slack) | (values > high + slack)
    if outside.any():
        return f"{name} ({outside.sum()} outside {low:g} to {high:g}, such as {values[outside][0]:g})"
    if isinstance(distribution, Integer) and (broken := np.abs(values - np.round(values)) > 1e-6).any():
        return f"{name} ({broken.sum()} not whole, such as {values[broken][0]:g})"
    return ""


def _p_value(distribution: Distribution, values: Floats) -> float:
    """The lesser of two tests: of the whole distribution, and of the spread, to which that one is dull."""
    from scipy.special import ndtr

    n = len(values)
    u = np.sort(distribution.cdf(values))
    step = 1 / distribution.count if isinstance(distribution, Integer) else 0.0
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
    for start in range(0, dim, _BLOCK):
        block = np.triu(ranks[start : start + _BLOCK] @ ranks.T, start + 1)
        pairs += [(block[i, j], start + i, j) for i, j in np.argwhere(np.abs(block) > limit)]
    pairs.sort(key=lambda pair: -abs(pair[0]))
    return [f"{names[i]} and {names[j]} ({rho:+.2f})" for rho, i, j in pairs]
