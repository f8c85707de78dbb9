"""The mean of a Gaussian process, with a Matern kernel on an embedding of the inputs."""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats, blocks
from bbuq.chaos.basis import Basis
from bbuq.surrogates.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class GaussianProcess(Surrogate):
    """`level`, plus the kernel between a point's embedding and each of `centres`, times `weights`."""

    basis: Basis
    curvatures: Floats
    """(d,): an input enters as its polynomial of degree 1, plus this much of that of degree 2."""
    embedding: Floats
    """(d, m): the linear map from those to the space in which distances are taken."""
    smoothness: float
    """The a of `matern`."""
    centres: Floats
    """(n, m): the runs' embeddings."""
    weights: Floats
    """(n, k)."""
    level: Floats
    """(k,)."""

    def predict(self, x: Floats) -> Floats:
        linear, quadratic = low_degrees(self.basis, x)
        points = (linear + self.curvatures * quadratic) @ self.embedding
        values = np.empty((len(x), self.weights.shape[1]))
        for block in blocks(len(x), len(self.centres)):
            values[block] = covariance(points[block], self.centres, self.smoothness) @ self.weights
        return values + self.level


def low_degrees(basis: Basis, x: Floats) -> Floats:
    """Each input's polynomials of degrees 1 and 2: (2, n, d)."""
    psi = np.zeros((2, *x.shape))
    for i, family in enumerate(basis.families):
        degree = min(family.max_degree, 2)
        psi[:degree, :, i] = family.evaluate(x[:, i], degree)[:, 1:].T
    return psi


def squared_distances(a: Floats, b: Floats) -> Floats:
    """The squared distances between the rows of `a` and of `b`, in one product."""
    left, right = np.ones((len(a), a.shape[1] + 2)), np.ones((b.shape[1] + 2, len(b)))
    left[:, :-2], left[:, -2] = a, np.einsum("ij,ij->i", a, a)
    right[:-2], right[-1] = -2 * b.T, np.einsum("ij,ij->i", b, b)
    squares = left @ right
    return np.asarray(np.abs(squares, out=squares))


def matern(squares: Floats, a: float) -> tuple[Floats, Floats]:
    """The kernel at squared distances r^2, and minus twice its derivative in them.

    It is (1 + s) exp(a - s) / (1 + a), with s^2 = a^2 + (1 + a) r^2. At a = 0 that is Matern's kernel of
    order 3/2, which suits kinks. As a grows, it tends to the Gaussian kernel.
    """
    s = squares * (1 + a)
    s += a * a
    np.sqrt(s, out=s)
    slope = a - s
    np.exp(slope, out=slope)
    s += 1
    s *= slope
    s *= 1 / (1 + a)
    return s, slope


def covariance(a: Floats, b: Floats, smoothness: float) -> Floats:
    return matern(squared_distances(a, b), smoothness)[0]
