"""True statistics of the test models, by ways that share no code with the fit."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial import hermite_e, legendre
from problems import Problem
from scipy import linalg, special
from scipy.stats import qmc


@dataclass(frozen=True)
class Reference:
    mean: float
    std: float
    first: np.ndarray
    total: np.ndarray


def sobol_points(problem: Problem, power: int) -> np.ndarray:
    unit = qmc.Sobol(len(problem.distributions), rng=0).random_base2(power) + 2.0**-31
    return np.column_stack(
        [distribution.ppf(u) for distribution, u in zip(problem.distributions, unit.T, strict=True)]
    )


def by_quadrature(problem: Problem, counts: list[int]) -> Reference:
    """The analysis of variance on a tensor Gauss rule with `counts` nodes along each input."""
    nodes, weights = [], []
    for distribution, count in zip(problem.distributions, counts, strict=True):
        bounded = np.isfinite(distribution.support()).all()
        t, w = (legendre.leggauss if bounded else hermite_e.hermegauss)(count)
        tail = (1 - np.abs(t)) / 2 if bounded else special.ndtr(-np.abs(t))
        nodes.append(np.where(t < 0, distribution.ppf(tail), distribution.isf(tail)))
        weights.append(w / w.sum())
    slices = (np.stack(np.meshgrid(first, *nodes[1:], indexing="ij"), -1) for first in nodes[0])
    values = np.array([problem.model(part.reshape(-1, len(nodes))) for part in slices]).reshape(counts)

    def average(array: np.ndarray, *axes: int) -> np.ndarray:
        for axis in axes:
            if array.shape[axis] > 1:
                array = np.expand_dims(np.tensordot(array, weights[axis], (axis, 0)), axis)
        return array

    axes = range(len(nodes))
    mean = average(values, *axes).item()
    values -= mean
    variance = average(values**2, *axes).item()
    first = [average(average(values, *(set(axes) - {i})) ** 2, i).item() for i in axes]
    total = [average((values - average(values, i)) ** 2, *axes).item() for i in axes]
    return Reference(mean, np.sqrt(variance), np.array(first) / variance, np.array(total) / variance)


def by_regression(problem: Problem, order: int, power: int) -> Reference:
    """Plain least squares on all Legendre terms up to `order`, at 2^power points of [-1, 1]^d."""
    x, dim = sobol_points(problem, power), len(problem.distributions)
    choices = combinations_with_replacement(range(dim + 1), order)
    indices = np.array([np.bincount(choice, minlength=dim + 1)[1:] for choice in choices])
    psi = np.ones((len(x), len(indices)))
    for column, degrees in zip(x.T, indices.T, strict=True):
        values = legendre.legvander(column, order) * np.sqrt(2 * np.arange(order + 1) + 1)
        psi[:, degrees > 0] *= values[:, degrees[degrees > 0]]
    c = linalg.solve(psi.T @ psi, psi.T @ problem.model(x), assume_a="pos")
    shares, there = c[1:] ** 2 / (c[1:] @ c[1:]), indices[1:] > 0
    return Reference(
        c[0], np.linalg.norm(c[1:]), shares @ (there & (there.sum(1) == 1)[:, None]), shares @ there
    )


def by_pick_and_freeze(problem: Problem, power: int) -> Reference:
    """From 2^power pairs of Sobol points. A curve's indices are those of its summed variance."""
    dim = len(problem.distributions)
    pairs = sobol_points(replace(problem, distributions=problem.distributions * 2), power)
    a, b = pairs[:, :dim], pairs[:, dim:]
    at_a, at_b = (problem.wanted(problem.model(x)) for x in (a, b))
    mean, variance = (at_a.mean(axis=0) + at_b.mean(axis=0)) / 2, (at_a.var(axis=0) + at_b.var(axis=0)) / 2
    first, total = np.empty((2, dim))
    for i in range(dim):
        change = problem.wanted(problem.model(np.where(np.arange(dim) == i, b, a))) - at_a
        first[i], total[i] = np.mean((at_b - mean) * change), np.mean(change**2) / 2
    return Reference(mean, np.sqrt(variance), first / variance.mean(), total / variance.mean())
