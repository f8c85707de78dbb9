"""A Gaussian process that learns the directions in which the output varies.

It suits an output that depends on a few combinations of the inputs, and so is smooth but not sparse.
Its kernel is (1 + r^2 / 2a)^-a, with r the distance between two points' embeddings. An input enters
as psi_1 + beta psi_2, so that its scale can curve. The embedding is each input times a scale, and
then a few linear combinations of them, the ridges.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from bbuq.arrays import Floats
from bbuq.chaos.polynomials import Family
from bbuq.recovery.link import BEND_PRECISION, MOST_BEND, Link
from bbuq.recovery.posterior import inverse_factor

MOST_RUNS, MOST_INPUTS = 2500, 100
TUNING_RUNS = 350
"""The parameters are learned on at most so many runs."""
RIDGES = 2
CURVE, RIDGE = 0.3, 0.1
"""Units of those parameters, which even out the curvature that the optimiser meets."""
SHAPE, NOISE, BEND, SCALARS = 0, 1, 2, 3
"""The parameters are ln a, the log of the noise, the link's bend, then by input: log scale, beta, ridges."""


@dataclass(frozen=True)
class Process:
    families: Sequence[Family]
    parameters: Floats
    centres: Floats
    dual: Floats
    level: float
    link: Link

    def __call__(self, x: Floats) -> Floats:
        out = np.empty((len(x), 1))
        points = _embed(self.parameters, _polynomials(self.families, x))[1]
        step = max(1, 2**16 // len(self.centres))
        for start in range(0, len(x), step):
            block = slice(start, start + step)
            out[block, 0] = _kernel(self.parameters, points[block], self.centres)[0] @ self.dual
        return self.link.inverse(out + self.level)


def learn(families: Sequence[Family], x: Floats, u: Floats, start: Process | None = None) -> Process:
    """Fit `u` (n, 1) with a scale for each input and no ridges, or go on from `start` in its form."""
    if start:
        return _fit(families, x, u, start.parameters, 20)
    return _fit(families, x, u, np.r_[1.0, -3.0, 0.01, _prior(len(families), 0)[0][SCALARS:]], 35)


def add_ridges(plain: Process, x: Floats, u: Floats) -> Process:
    """Start the ridges along the principal directions of the gradient of `plain`, and learn them."""
    dim, parameters = len(plain.families), plain.parameters.copy()
    scales = np.exp(parameters[SCALARS : SCALARS + dim])
    pull = _kernel(parameters, plain.centres, plain.centres)[1] * plain.dual
    gradients = (pull @ plain.centres - pull.sum(axis=1)[:, None] * plain.centres) * scales
    _, sizes, directions = np.linalg.svd(gradients, full_matrices=False)
    ridges = (
        directions[:RIDGES] * np.sqrt(sizes[:RIDGES, None] / max(sizes[0], 1e-300)) * scales.max() / RIDGE
    )
    parameters[SCALARS : SCALARS + dim] = np.maximum(np.log(scales / 2), -9)
    # Rounded, so that rounding errors do not reach the optimiser, which would amplify them.
    return _fit(plain.families, x, u, np.r_[parameters, np.round(ridges.ravel(), 3)], 55)


def _fit(families: Sequence[Family], x: Floats, u: Floats, initial: Floats, evaluations: int) -> Process:
    dim, psi, link = len(families), _polynomials(families, x), Link.over(u)
    rows = np.random.default_rng(0).permutation(len(x))[:TUNING_RUNS]
    # On this grid a change of units leaves the optimiser's data, and so its whole path, as they were.
    coarse = [np.round(values * 2**20) / 2**20 for values in (psi[:, rows], link.forward(u[rows, 0]))]
    limits = [(-1, 5), (-13, 1), (-MOST_BEND, MOST_BEND), *[(-9, 3)] * dim, *[(-3, 3)] * dim]
    limits += [(-100, 100)] * (len(initial) - len(limits))
    options = {"maxfun": evaluations, "maxcor": 30}
    parameters = minimize(
        _loss, initial, tuple(coarse), "L-BFGS-B", jac=True, bounds=limits, options=options
    ).x
    link, centres = Link.over(u, float(parameters[BEND])), _embed(parameters, psi)[1]
    root = inverse_factor(_kernel(parameters, centres, centres)[0], np.exp(2 * parameters[NOISE]))[0]
    ones, g = root.sum(axis=1), root @ link.forward(u[:, 0])
    level = float(ones @ g / (ones @ ones))
    return Process(families, parameters, centres, root.T @ (g - level * ones), level, link)


def _polynomials(families: Sequence[Family], x: Floats) -> Floats:
    """Degrees 1 and 2 of each input: (2, n, d)."""
    psi = np.zeros((2, *x.shape))
    for i, family in enumerate(families):
        degree = min(family.max_degree, 2)
        psi[:degree, :, i] = family.evaluate(x[:, i], degree)[:, 1:].T
    return psi


def _embed(parameters: Floats, psi: Floats) -> tuple[Floats, Floats]:
    rows = parameters[SCALARS:].reshape(-1, psi.shape[2])
    curved = psi[0] + CURVE * rows[1] * psi[1]
    return curved, np.hstack([curved * np.exp(rows[0]), curved @ (RIDGE * rows[2:].T)])


def _kernel(parameters: Floats, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """The kernel, its slope against -r^2 / 2, and minus its logarithm."""
    shape = np.exp(parameters[SHAPE])
    base = a @ (b.T / -shape)
    base += (a * a).sum(axis=1)[:, None] / (2 * shape)
    base += (b * b).sum(axis=1) / (2 * shape)
    exponent = np.log1p(np.maximum(base, 0, out=base))
    exponent *= shape
    kernel = np.exp(-exponent)
    base += 1
    return kernel, np.divide(kernel, base, out=base), exponent


@cache
def _prior(dim: int, ridges: int) -> tuple[Floats, Floats]:
    """The means and precisions of the parameters' normal prior."""
    means = np.r_[1.5, 0, 0, np.full(dim, -1 - np.log(dim) / 2), np.zeros(dim * (1 + ridges))]
    return means, np.r_[0.3, 0, 0, np.repeat([0.1, 1.0] + [dim * RIDGE**2] * ridges, dim)]


def _loss(parameters: Floats, psi: Floats, v: Floats) -> tuple[float, Floats]:
    """Minus the log posterior of the parameters, with the level and the amplitude at their best."""
    n, dim = psi.shape[1:]
    rows = parameters[SCALARS:].reshape(-1, dim)
    curved, points = _embed(parameters, psi)
    kernel, slope, exponent = _kernel(parameters, points, points)
    root, log_determinant, noise = inverse_factor(kernel.T, np.exp(2 * parameters[NOISE]))
    inverse = lapack.dlauum(root, lower=1, overwrite_c=1)[0].T
    inverse = inverse + inverse.T
    inverse[np.diag_indices(n)] /= 2

    t = parameters[BEND] if abs(parameters[BEND]) > 1e-6 else 1e-6
    link, growth = Link(0.0, 1.0, t), np.expm1(t)
    g = link.forward(v)
    moved = ((growth + 1) * v / (1 + growth * v) - g) / t
    density_slope = n * (1 + 1 / growth - 1 / t) - g.sum() - t * moved.sum() - BEND_PRECISION * t
    ones = inverse.sum(axis=1)
    z = g - ones @ g / ones.sum()
    dual = inverse @ z
    amplitude = max(z @ dual / n, 1e-300)

    inverse -= np.outer(dual, dual / amplitude)  # now twice the loss's derivative in the kernel
    pull = inverse * slope
    by_point = pull @ points - pull.sum(axis=1)[:, None] * points
    by_input = by_point[:, :dim] * np.exp(rows[0]) + by_point[:, dim:] @ (RIDGE * rows[2:])
    by_shape = np.exp(parameters[SHAPE]) * (np.vdot(inverse, kernel) - pull.sum())
    gradient = np.r_[
        (by_shape - np.einsum("ij,ij,ij->", inverse, kernel, exponent)) / 2,
        np.trace(inverse) * noise,
        dual @ moved / amplitude - density_slope,
        (by_point[:, :dim] * points[:, :dim]).sum(axis=0),
        CURVE * (by_input * psi[1]).sum(axis=0),
        RIDGE * (by_point[:, dim:].T @ curved).ravel(),
    ]
    expected, precision = _prior(dim, len(rows) - 2)
    away = parameters - expected
    loss = (n * np.log(amplitude) + log_determinant + precision @ away**2) / 2 - link.log_density(g)
    return float(loss), gradient + precision * away
