"""A vector output as a few principal components, so that its entries share the work of fitting."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from bbuq.arrays import Floats

FEW_ENTRIES = 4  # So many entries are each fitted alone. A larger output has this many leading components.
MOST_COMPONENTS = 100  # A few hundred runs determine no more. What they leave out counts in the error.
ROUNDED_SPREAD = 1e-12  # A smaller share of an entry's spread, or of a Gram matrix's norm, is rounding error.


@dataclass(frozen=True)
class Reduction:
    """The runs are close to `offset + scale * (scores @ loadings)`."""

    offset: Floats
    scale: Floats
    """Each entry's standard deviation over the runs, or 0 where it is constant to rounding error."""
    scores: Floats
    """(n, components), each of mean 0 and variance 1."""
    loadings: Floats
    """(components, entries)."""

    def energies(self) -> Floats:
        """Each component's share of the variance, in the field's norm."""
        weights = (self.scale / self.scale.max()) ** 2
        return np.asarray(self.loadings**2 @ weights / weights.sum())


def deviations(y: Floats) -> tuple[Floats, Floats, Floats]:
    """Each entry's mean and standard deviation over the runs, and the standardised runs."""
    low, high = y.min(axis=0), y.max(axis=0)
    reach = high / 2 - low / 2
    moving = reach > 2 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
    middle = np.where(moving, low + reach, y[0])
    standard = y - middle
    standard /= np.where(moving, reach, np.inf)
    centre = standard.mean(axis=0)
    standard -= centre
    spread = np.sqrt(np.einsum("ij,ij->j", standard, standard) / len(y))
    standard /= np.where(moving, spread, 1)
    return middle + centre * reach, spread * reach, standard


def reduce(y: Floats) -> Reduction:
    """Principal components of the runs `y` (n, entries).

    The leading ones are taken in the field's norm. The others are taken from what is then left of
    each entry over its own spread, so that small entries are fitted as well as large ones.
    """
    (offset, scale, standard), n = deviations(y), len(y)
    moving = scale > 0
    if moving.sum() <= FEW_ENTRIES:
        loadings = np.zeros((moving.sum(), len(moving)))
        signs = _signs(standard[:, moving])
        loadings[np.arange(len(loadings)), moving] = signs
        return Reduction(offset, scale, standard[:, moving] * signs, loadings)
    leading = _components(standard * (scale / scale.max()), FEW_ENTRIES)
    rest = leading @ (leading.T @ standard / -n)
    rest += standard
    # What rounding has left of an entry that is large beside its spread is no component.
    floor = ROUNDED_SPREAD + 4 * np.spacing(np.abs(offset)) / np.where(moving, scale, np.inf)
    rest[:, np.einsum("ij,ij->j", rest, rest) < n * floor**2] = 0
    others = _components(rest, min(MOST_COMPONENTS, n - 1) - leading.shape[1])
    loadings = np.vstack([leading.T @ standard, others.T @ rest]) / n
    return Reduction(offset, scale, np.hstack([leading, others]), loadings)


def _components(data: Floats, most: int) -> Floats:
    """Up to `most` leading left singular vectors, of norm sqrt(n), through the smaller Gram matrix."""
    n, entries = data.shape
    gram = data @ data.T if n <= entries else data.T @ data
    most = min(most, len(gram))
    if most < 1 or not gram.any():
        return np.empty((n, 0))
    values, vectors = eigh(gram, subset_by_index=[len(gram) - most, len(gram) - 1])
    vectors = vectors[:, values > ROUNDED_SPREAD / 10 * values[-1]][:, ::-1]
    # One step of subspace iteration restores the digits that squaring the data lost.
    vectors = data @ (data.T @ vectors if n <= entries else vectors)
    vectors = np.linalg.qr(vectors - vectors.mean(axis=0))[0]
    return np.asarray(np.sqrt(n) * vectors * _signs(vectors))


def _signs(scores: Floats) -> Floats:
    """The signs that skew each column to the right, so that an output and its negative get the same fit."""
    return np.where((scores**3).sum(axis=0) < 0, -1.0, 1.0)
