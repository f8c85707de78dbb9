"""The leading eigenpairs of a correlation kernel on weighted points, by Nystrom's method."""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats, blocks
from bbuq.inputs.kernels import Kernel

DENSE_POINTS = 2500  # Up to so many points the kernel's matrix is formed. Beyond, it is applied in tiles.
EXACT_POINTS = 25_000  # Beyond so many, the modes are found on a subset, and extended to the rest.
SUBSET_POINTS = 10_000  # That subset has so many.
STARTING_POINTS = 1500  # The iteration starts from the modes of so many points.
_TILE_POINTS = 400  # A square tile of this side fits the cache.

_SPARE_PAIRS = 12  # With so many more, a set of equal eigenvalues is whole where the expansion is cut.
_ROUNDING_SHARE = 1e-14  # An eigenvalue under this share of the first is rounding error.
_MOST_RESIDUAL = 1e-4  # The iteration ends here. The eigenvalues are then right to about the square of this.
_MOST_PASSES = 10  # It ends after so many products with the kernel in any case.


@dataclass(frozen=True)
class Spectrum:
    eigenvalues: Floats
    """They fall, and there is one for each mode. Those lost in rounding error are 0."""
    modes: Floats
    """(points, modes): each eigenfunction times the root of its eigenvalue."""


def decompose(kernel: Kernel, points: Floats, weights: Floats, count: int) -> Spectrum:
    """The first `count` pairs on `points` (n, D), with signs and order that are the same on any machine."""
    wanted = min(count + _SPARE_PAIRS, len(points))
    if len(points) > EXACT_POINTS:
        spectrum = _from_subset(kernel, points, weights, wanted, SUBSET_POINTS)
    else:
        spectrum = _solve(kernel, points, weights, wanted)
    modes = _canonical(spectrum, points)
    return Spectrum(spectrum.eigenvalues[:count], np.ascontiguousarray(modes[:, :count]))


def extend(kernel: Kernel, points: Floats, weights: Floats, spectrum: Spectrum, targets: Floats) -> Floats:
    """The modes at other points, from the eigenvalue equation itself."""
    sources = weights[:, None] * spectrum.modes / np.where(spectrum.eigenvalues, spectrum.eigenvalues, 1)
    tiles = blocks(len(targets), 1, _TILE_POINTS)
    return np.vstack([kernel(targets[rows], points) @ sources for rows in tiles])


def _solve(kernel: Kernel, points: Floats, weights: Floats, count: int) -> Spectrum:
    from scipy.linalg import eigh

    n, root = len(points), np.sqrt(weights)[:, None]
    width = count + max(20, count // 3)
    if n <= max(DENSE_POINTS, 4 * width):
        values, vectors = eigh(root * kernel(points, points) * root.T, subset_by_index=[n - count, n - 1])
        values, vectors = values[::-1], vectors[:, ::-1]
    else:
        start = _from_subset(kernel, points, weights, width, max(STARTING_POINTS, 3 * width)).modes
        values, vectors = _iterate(kernel, points, root, root * start, count)
    values = np.where(values > _ROUNDING_SHARE * values[0], values, 0.0)
    return Spectrum(values, vectors * np.sqrt(values) / root)


def _from_subset(kernel: Kernel, points: Floats, weights: Floats, count: int, size: int) -> Spectrum:
    """Each point of the subset takes the weight of the points nearest to it."""
    from scipy.spatial import KDTree

    luck = np.random.PCG64(0).random_raw(len(points)) / 2.0**64
    subset = points[np.argsort(luck / weights)[:size]]
    nearest = KDTree(subset / kernel.length).query(points / kernel.length)[1]
    gathered = np.maximum(np.bincount(nearest, weights, size), 1e-12 * weights.mean())  # Points may repeat.
    spectrum = _solve(kernel, subset, gathered, count)
    return Spectrum(spectrum.eigenvalues, extend(kernel, subset, gathered, spectrum, points))


def _iterate(
    kernel: Kernel, points: Floats, root: Floats, block: Floats, count: int
) -> tuple[Floats, Floats]:
    """A restarted block Krylov method. A block finds equal eigenvalues, and shares each costly pass."""
    width = block.shape[1]
    basis, images = np.empty((len(points), 0)), np.empty((len(points), 0))
    for _ in range(_MOST_PASSES):
        for _ in range(2):
            block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
        basis = np.hstack([basis, block])
        images = np.hstack([images, root * _apply(kernel, points, root * block)])
        values, rotation = np.linalg.eigh(basis.T @ images)
        values, rotation = values[::-1], rotation[:, ::-1][:, : 3 * width]
        basis, images = basis @ rotation, images @ rotation
        block = images[:, :width] - basis[:, :width] * values[:width]
        open_ = np.linalg.norm(block, axis=0) > _MOST_RESIDUAL * values[:width] + _ROUNDING_SHARE * values[0]
        if not open_[: count - _SPARE_PAIRS // 2].any():
            break
        block = block[:, open_]
    return values[:count], basis[:, :count]


def _apply(kernel: Kernel, points: Floats, vectors: Floats) -> Floats:
    """The kernel's matrix times `vectors`. Each tile serves as its transpose too."""
    product = np.zeros(vectors.shape)
    vectors = np.ascontiguousarray(vectors)
    tiles = blocks(len(points), 1, _TILE_POINTS)
    for i, rows in enumerate(tiles):
        for columns in tiles[i:]:
            tile = kernel(points[rows], points[columns])
            product[rows] += tile @ vectors[columns]
            if columns != rows:
                product[columns] += tile.T @ vectors[rows]
    return product


def _canonical(spectrum: Spectrum, points: Floats) -> Floats:
    """Fix what LAPACK leaves free: each mode's sign, and the rotation among modes of equal eigenvalue.

    With the points sorted by coordinate, a mode is positive at the first one where it is not near 0.
    Of equal modes, the first takes all of their value at that point, and the rest go on in the same way.
    """
    values, modes = spectrum.eigenvalues, spectrum.modes.copy()
    order = np.lexsort(points.T[::-1])
    apart = np.flatnonzero(-np.diff(values) > 1e-8 * values[1:]) + 1
    for group in np.split(np.arange(len(values)), apart):
        rest = modes[:, group]
        for k in group[values[group] > 0]:
            sizes = np.linalg.norm(rest, axis=1)[order]
            row = rest[order[np.argmax(sizes > 1e-3 * sizes.max())]]
            direction = row / np.linalg.norm(row)
            modes[:, k] = rest @ direction
            rest = rest - np.outer(modes[:, k], direction)
    return modes
