"""Whether a sample could have come from the declared inputs."""

import numpy as np

from bbuq.arrays import Bools, Floats, blocks
from bbuq.caveats import Caveat, Kind
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.distributions import Distribution
from bbuq.inputs.joint import Joint
from bbuq.words import listed

# Each kind of test fails a sound sample with these chances, which all its inputs or pairs share.
_WARNING_CHANCE = 5e-4
_THINNING_CHANCE = 0.02  # It can be larger, since thinning only costs the intervals some width.
_UNEVEN_STEPS = 0.05
"""A grid's steps may differ by this share, as its printed digits make them."""


def sample_caveats(joint: Joint, x: Floats) -> list[Caveat]:
    """Name the columns of `x` (n, dim) that are off their distributions, or not independent.

    A grid makes no claim to follow a distribution, and a value that was set many times counts once.
    """
    names, caveats = joint.columns, impossible_caveats(joint, x)
    off = [
        name + _moments(marginal, values)
        for name, marginal, values in zip(names, joint.marginals, x.T, strict=True)
        if _p_value(marginal, values, _draws(marginal, values)) < _WARNING_CHANCE / joint.dim
    ]
    if off:
        caveats.append(Kind.OTHER_DISTRIBUTION(inputs=listed(off)))
    if pairs := correlated_pairs(joint.cdf(x) if joint.copula else x):
        described = [f"{names[i]} and {names[j]} ({rho:+.2f})" for rho, i, j in pairs]
        caveats.append(Kind.CORRELATED_RUNS(inputs=listed(described)))
    return caveats


def _moments(marginal: Distribution, values: Floats) -> str:
    if isinstance(marginal, Categorical):
        return ""
    declared = f"declared {marginal.mean:.4g} and {marginal.std:.3g}"
    return f" (mean {values.mean():.4g} and std {values.std():.3g}, {declared})"


def nonconforming(joint: Joint, x: Floats) -> list[int]:
    """The columns in which `x` is unlike a random sample. Nothing is said of them, so the test is keener."""
    p_values = [_p_value(marginal, x[:, i], len(x)) for i, marginal in enumerate(joint.marginals)]
    off = {i for i, p in enumerate(p_values) if p < _THINNING_CHANCE / joint.dim}
    return sorted(off.union(*(pair[1:] for pair in correlated_pairs(joint.cdf(x) if joint.copula else x))))


def beyond_support(joint: Joint, x: Floats) -> Bools:
    low, high = np.transpose([marginal.support for marginal in joint.marginals])
    # A table's printed digits can round a value past its limit.
    slack = 1e-3 * np.array([marginal.std or abs(marginal.mean) for marginal in joint.marginals])
    return np.asarray((x < low - slack) | (x > high + slack))


def impossible_caveats(joint: Joint, x: Floats) -> list[Caveat]:
    columns = zip(joint.columns, joint.marginals, x.T, beyond_support(joint, x).T, strict=True)
    inputs = [text for column in columns if (text := _impossible(*column))]
    return [Kind.IMPOSSIBLE_VALUES(inputs=listed(inputs))] if inputs else []


def _impossible(name: str, marginal: Distribution, values: Floats, outside: Bools) -> str:
    low, high = marginal.support
    if isinstance(marginal, Categorical):
        never = np.unique(values[marginal.mass(values) == 0]).astype(int)
        return f"{name} ({', '.join(str(marginal.labels[code]) for code in never)})" if len(never) else ""
    if outside.any():
        return f"{name} ({outside.sum()} outside {low:g} to {high:g}, such as {values[outside][0]:g})"
    if marginal.whole and (broken := np.abs(values - np.round(values)) > 1e-6).any():
        return f"{name} ({broken.sum()} not whole, such as {values[broken][0]:g})"
    return ""


def _draws(marginal: Distribution, values: Floats) -> int:
    """How many independent draws the values could be."""
    levels, counts = np.unique(values, return_counts=True)
    if marginal.discrete:
        return len(values)
    steps = np.diff(levels)
    is_grid = len(levels) > 2 and not np.ptp(counts) and np.ptp(steps) < _UNEVEN_STEPS * steps.mean()
    return 0 if is_grid else len(levels)


def _p_value(marginal: Distribution, values: Floats, n: int) -> float:
    """The lesser of two tests: of the whole distribution, and of the spread, to which that one is dull."""
    from scipy.special import ndtr

    if n < 2 or not marginal.std:
        return 1.0
    values = np.sort(values)
    u, steps = marginal.cdf(values), marginal.mass(values)
    gap = (np.abs(u - (np.arange(len(u)) + 0.5) / len(u)) - steps / 2).max() + 0.5 / len(u)
    whole = 2 * np.exp(-2 * n * gap**2)  # Dvoretzky-Kiefer-Wolfowitz, which holds for discrete inputs too.
    excess = np.mean((u - 0.5) ** 2 + steps**2 / 12) - 1 / 12
    spread = 2 * ndtr(-abs(excess) * np.sqrt(180 * n) / (1 + 2 / np.sqrt(n)))  # Widened for its skew.
    return float(min(whole, spread))


def correlated_pairs(x: Floats) -> list[tuple[float, int, int]]:
    """The Spearman correlations that are beyond chance, each with its two columns, the strongest first."""
    from scipy.special import ndtri

    n, dim = x.shape
    if dim < 2 or n < 2:
        return []
    ranks = np.empty((dim, n))
    for row, values in zip(ranks, x.T, strict=True):
        _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
        row[:] = (np.cumsum(counts) - counts / 2 - n / 2)[inverse]
        row /= np.linalg.norm(row) or 1.0
    # Under independence the variance is 1 / (n - 1) whatever the ties, and the tails are lighter than normal.
    limit = -ndtri(_WARNING_CHANCE / (dim * (dim - 1))) / np.sqrt(n - 1)
    pairs = []
    for rows in blocks(dim, dim):
        block = np.triu(ranks[rows] @ ranks.T, rows.start + 1)
        pairs += [(block[i, j], rows.start + i, j) for i, j in np.argwhere(np.abs(block) > limit)]
    return sorted(pairs, key=lambda pair: -abs(pair[0]))
