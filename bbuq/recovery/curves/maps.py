"""Each curve's map onto a reference: a shift and a stretch by search, then its knots by least squares."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bbuq.arrays import TINY, Floats
from bbuq.surrogates.registered import monotone, resample

_STRETCHES = np.exp(np.linspace(-0.9, 0.9, 241))
_SHIFTS = np.linspace(-0.5, 0.5, 201)
_BOTH = np.meshgrid(np.linspace(-0.4, 0.4, 41), np.exp(np.linspace(-0.7, 0.7, 35)))
FAMILIES = (
    (0 * _STRETCHES, _STRETCHES),
    (_SHIFTS, 1 + 0 * _SHIFTS),
    ((_BOTH[0] + (1 - _BOTH[1]) / 2).ravel(), _BOTH[1].ravel()),
)
"""The intercepts and slopes of the maps that are searched: a stretch, a shift, and both. An oscillation can
slip by a period only if it is free to shift, so each family is tried alone."""

WIDEST_REFERENCE = (-0.75, 2.0)  # The reference reaches at most so far, in units of the record.
REFERENCE_MARGIN = 0.04  # It reaches so far past what any curve needs.
CORRELATION_LENGTH = 0.5  # A map's departures from its prior are alike over this share of the reference.

INDEPENDENT_ENTRIES = 15  # A curve's misfit is correlated along it, so it counts as only so many values.
ALIGNING_STEPS = 3  # Each alignment is followed by others, so a few steps of Levenberg and Marquardt's do.
ALIGNING_DAMPING = 0.05  # The first step adds this share to the Hessian's diagonal.


def affine_maps(curves: Floats, intercepts: Floats, slopes: Floats) -> tuple[Floats, float]:
    """The maps (n, 2) that correlate best with the most typical curve, and the length of their reference."""
    places, shapes = np.linspace(0, 1, curves.shape[1]), _normalised(curves)
    typical = curves[np.argmax(shapes @ shapes.sum(axis=0))]
    moved = (places - intercepts[:, None]) / slopes[:, None]
    misfit = 1 - shapes @ _normalised(resample(np.broadcast_to(typical, moved.shape), moved)).T
    best = np.argmin(misfit * (1 + intercepts**2 + np.log(slopes) ** 2), axis=1)  # Ties go to the least move.
    intercept, slope = intercepts[best, None], slopes[best, None]
    needed = [(-intercept / slope).min(), ((1 - intercept) / slope).max()]
    ends = np.clip(needed, *WIDEST_REFERENCE) + REFERENCE_MARGIN * np.array([-1, 1])
    return intercept + slope * ends, float(np.ptp(ends))


def _normalised(curves: Floats) -> Floats:
    centred = curves - curves.mean(axis=1, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred, axis=1, keepdims=True) + TINY))


def hats(knots: int, entries: int) -> Floats:
    """(knots, entries): a map's knots times this are its values at evenly spaced entries."""
    distances = np.abs(np.linspace(0, knots - 1, entries) - np.arange(knots)[:, None])
    return np.asarray(np.maximum(1 - distances, 0))


def smooth_covariance(knots: int, size: float) -> Floats:
    """The covariance of a map's knots, by Matern's kernel of order 3/2."""
    places = np.linspace(0, np.sqrt(3) / CORRELATION_LENGTH, knots)
    distances = np.abs(places[:, None] - places)
    return np.asarray(size**2 * (1 + distances) * np.exp(-distances))


@dataclass(frozen=True)
class MapPrior:
    mean: Floats
    precision: Floats

    def cost(self, maps: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", (maps - self.mean) @ self.precision, maps - self.mean))


def align(
    curves: Floats, maps: Floats, targets: Floats, prior: MapPrior, blur: float = 0
) -> tuple[Floats, Floats]:
    """Better maps of the `curves` onto their `targets`, and each one's cost, as twice minus a log posterior.

    A curve may differ from its target in level and in size. The misfit is weighed along the curve's own
    abscissa, so that no map gains by squeezing a feature away. `blur` widens the features,
    so that they are found from afar.
    """
    entries, basis = curves.shape[1], hats(maps.shape[1], targets.shape[-1])
    if blur:
        curves, targets = (gaussian_filter1d(y, blur * entries, mode="nearest") for y in (curves, targets))
    slopes, places = np.gradient(curves, axis=1) * (entries - 1), maps @ basis
    weights = np.clip(np.minimum(places, 1 - places) * entries + 1, 0, 1) * np.gradient(places, axis=1) + TINY
    weights /= weights.sum(axis=1, keepdims=True)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", weights, values))

    shapes = targets - mean(np.broadcast_to(targets, weights.shape))[:, None]
    shapes /= np.sqrt(mean(shapes**2) + TINY)[:, None]

    def residuals(maps: Floats) -> Floats:
        left = resample(curves, maps @ basis) - targets
        return np.asarray(left - mean(left)[:, None] - shapes * mean(left * shapes)[:, None])

    squares = mean((left := residuals(maps)) ** 2)
    precision = 2 * INDEPENDENT_ENTRIES / (np.median(squares) + squares + np.finfo(float).eps ** 2)
    damping = np.full(len(maps), ALIGNING_DAMPING)
    pairs = (basis[:, None] * basis).reshape(-1, basis.shape[1])
    for _ in range(ALIGNING_STEPS):
        pull = weights * (slope := resample(slopes, maps @ basis))
        hessian = (pull * slope @ pairs.T).reshape(len(maps), len(basis), -1)
        for absorbed in (pull @ basis.T, pull * shapes @ basis.T):
            hessian -= absorbed[:, :, None] * absorbed[:, None]
        hessian = hessian * precision[:, None, None] + prior.precision
        hessian *= 1 + damping[:, None, None] * np.eye(len(basis))
        gradient = pull * left @ basis.T * precision[:, None] + (maps - prior.mean) @ prior.precision
        trial = monotone(maps - np.linalg.solve(hessian, gradient[..., None])[..., 0])
        tried = residuals(trial)
        better = (mean(tried**2) - mean(left**2)) * precision < prior.cost(maps) - prior.cost(trial)
        maps, left = np.where(better[:, None], trial, maps), np.where(better[:, None], tried, left)
        damping *= np.where(better, 1 / 3, 10)
    return maps, INDEPENDENT_ENTRIES * np.log(mean(left**2) + TINY) + prior.cost(maps)
