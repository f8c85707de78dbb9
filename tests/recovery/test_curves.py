"""The maps that line curves up, the pilot that judges them, and the search for a transform."""

import numpy as np
import pytest

import bbuq
from bbuq.recovery.curves.maps import FAMILIES, MapPrior, affine_maps, align
from bbuq.recovery.curves.pilot import Pilot
from bbuq.recovery.curves.transforms import find_transform

TIMES = np.linspace(0, 1, 100)
BASIS = bbuq.Joint({"a": bbuq.Uniform(-1, 1), "b": bbuq.Uniform(-1, 1)}).basis
STRETCH, SHIFT, BOTH = FAMILIES


def points(count, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 2))


def rms(values):
    return np.sqrt(np.mean(values**2))


def two_peaks(t):
    return np.exp(-(((t - 0.35) / 0.06) ** 2)) + 0.6 * np.exp(-(((t - 0.6) / 0.06) ** 2))


def moved(shifts, stretches):
    """In each row, the feature of `two_peaks` at t lies at shift + stretch t."""
    return two_peaks((TIMES - shifts[:, None]) / stretches[:, None])


def smooth_family(x):
    return np.sin(3 * TIMES + x[:, :1]) + x[:, 1:] * TIMES**2


def moving_peak(x):
    return (1 + 0.3 * x[:, 1:]) * np.exp(-(((TIMES - 0.5 - 0.3 * x[:, :1]) / 0.04) ** 2))


@pytest.mark.parametrize(
    ("family", "most_shift", "most_log_stretch", "tolerance"),
    [(SHIFT, 0.15, 0, 0.005), (STRETCH, 0, 0.25, 0.005), (BOTH, 0.1, 0.15, 0.04)],
    ids=["shift", "stretch", "both"],
)
def test_affine_maps_find_planted_shifts_and_stretches(family, most_shift, most_log_stretch, tolerance):
    """Each peak has one place in the reference, to within two steps of the family's grid."""
    x = points(12)
    shifts, stretches = most_shift * x[:, :1], np.exp(most_log_stretch * x[:, 1:])
    maps, length = affine_maps(moved(shifts[:, 0], stretches[:, 0]), *family)
    peaks = shifts + stretches * [0.35, 0.6]
    in_reference = length * (peaks - maps[:, :1]) / np.diff(maps)
    assert np.ptp(in_reference, axis=0).max() < tolerance < np.ptp(peaks, axis=0).min() / 5
    assert (maps[:, 0] < 0).all() and (maps[:, 1] > 1).all()


def test_align_finds_planted_maps_whatever_the_curves_level_and_size():
    x = points(8)
    shifts, stretches = 0.03 * x[:, 0], 1 + 0.05 * x[:, 1]
    curves = 2 + np.linspace(0.8, 1.3, 8)[:, None] * moved(shifts, stretches)
    maps = np.tile([0.0, 1.0], (8, 1))
    prior = MapPrior(maps, np.eye(2))
    for blur in (0.03, 0, 0):
        maps, _ = align(curves, maps, two_peaks(TIMES), prior, blur)
    assert maps == pytest.approx(np.column_stack([shifts, shifts + stretches]), abs=2e-4)


def test_a_firm_prior_holds_the_maps_in_place_at_a_higher_cost():
    start = np.array([[0.0, 1.0]])
    curves = moved(np.array([0.03]), np.ones(1))
    maps, cost = align(curves, start, two_peaks(TIMES), MapPrior(start, 1e10 * np.eye(2)))
    assert maps == pytest.approx(start, abs=1e-5)
    assert cost > align(curves, start, two_peaks(TIMES), MapPrior(start, np.eye(2)))[1]


def test_the_pilot_predicts_a_smooth_family_at_held_out_runs_and_fresh_points():
    x, fresh = points(30), points(200, seed=1)
    y = smooth_family(x)
    surrogate, held_out = Pilot(BASIS, x, y).fit(y)
    assert rms(surrogate.predict(x) - y) < rms(held_out - y) < 0.005
    assert rms(surrogate.predict(fresh) - smooth_family(fresh)) < 0.005


def test_held_out_values_are_near_the_truth_and_know_nothing_of_their_own_noise():
    """The noise has the shape of the family, so that dropping small components cannot remove it."""
    x = points(60)
    truth, draws = smooth_family(x), np.random.default_rng(1).normal(0, 0.1, (60, 3))
    noise = draws @ [np.sin(3 * TIMES), np.cos(3 * TIMES), TIMES**2]
    surrogate, held_out = Pilot(BASIS, x, truth + noise).fit(truth + noise)
    kept, leaked = (np.sum((y - truth) * noise) / np.sum(noise**2) for y in (surrogate.predict(x), held_out))
    assert rms(held_out - truth) < 0.5 * rms(noise) < 0.5 * rms(held_out - truth - noise)
    assert abs(leaked) < 0.05 < kept


def test_completion_fills_in_the_runs_that_end_early_and_leaves_the_known_values():
    x = points(30)
    truth = smooth_family(x)
    ends = np.where(np.arange(30) % 3, 2, np.linspace(0.5, 0.95, 30))
    missing = ends[:, None] < TIMES
    given = np.where(missing, 99.0, truth)
    pilot = Pilot(BASIS, x, truth[:, :50])
    completed = pilot.complete(given, missing)
    assert rms((completed - truth)[missing]) < 0.02
    assert (completed[~missing] == truth[~missing]).all() and (given[missing] == 99).all()
    assert (pilot.complete(truth, np.zeros_like(missing)) == truth).all()


def test_a_moving_peak_is_registered_if_it_is_a_curve():
    x, fresh = points(24), points(200, seed=1)
    transform = find_transform(BASIS, x, moving_peak(x), curve=True)
    _, surrogate = transform.registered
    truth = moving_peak(fresh)
    assert transform.gain > 10
    assert rms(surrogate.predict(fresh) - truth) < 0.03 * rms(truth - truth.mean(axis=0))
    unordered = find_transform(BASIS, x, moving_peak(x), curve=False)
    assert unordered is None or unordered.registered is None


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_linear_family_is_left_alone(noise):
    x = points(24)
    y = x @ [np.sin(5 * TIMES), TIMES] + np.random.default_rng(1).normal(0, noise, (24, len(TIMES)))
    assert find_transform(BASIS, x, y, curve=True) is None
