"""The mean of a Gaussian process, with a rational quadratic kernel on an embedding of the inputs."""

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
    shape: float
    """The kernel's a. It tends to the Gaussian kernel as a grows."""
    centres: Floats
    """(n, m): the runs' embeddings."""
    weights: Floats
    """(n, k)."""
    level: float
    noise: float
    """The runs' noise, beside a kernel of 1."""

    def predict(self, x: Floats) -> Floats:
        linear, quadratic = low_degrees(self.basis, x)
        points = (linear + self.curvatures * quadratic) @ self.embedding
        values = np.empty((len(x), self.weights.shape[1]))
        for block in blocks(len(x), len(self.centres)):
            values[block] = rational_quadratic(points[block], self.centres, self.shape)[0] @ self.weights
        return values + self.level


def low_degrees(basis: Basis, x: Floats) -> Floats:
    """Each input's polynomials of degrees 1 and 2: (2, n, d)."""
    psi = np.zeros((2, *x.shape))
    for i, family in enumerate(basis.families):
        degree = min(family.max_degree, 2)
        psi[:degree, :, i] = family.evaluate(x[:, i], degree)[:, 1:].T
    return psi


def rational_quadratic(a: Floats, b: Floats, shape: float) -> tuple[Floats, Floats]:
    """The kernel (1 + r^2 / 2 shape)^-shape between the rows of `a` and of `b`, and its base."""
    base = a @ (b.T / -shape)
    base += (a * a).sum(axis=1)[:, None] / (2 * shape)
    base += 1 + (b * b).sum(axis=1) / (2 * shape)
    return np.exp(-shape * np.log(base)), base
