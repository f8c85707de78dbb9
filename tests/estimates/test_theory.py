import json
from dataclasses import asdict

import numpy as np
import pytest

import bbuq
from bbuq.estimates.theory import assess, mutual_coherence
from bbuq.inputs.joint import Joint
from bbuq.recovery.outcome import FixedBasis, Recovery
from bbuq.surrogates.expansion import Expansion


def theory_of(runs, dim, order, size, method="bpdn", *, distribution=None, design="random", given=True):
    """Of a fit that kept the constant and the first input, at delta = 0.5 and an error of 0.01."""
    distribution = distribution or bbuq.Uniform(-1, 1)
    x = distribution.ppf(np.random.default_rng(0).random((runs, dim)))
    basis = None if method == "auto" else FixedBasis(order, size, None, given, 0.5)
    joint = Joint({f"x{i}": distribution for i in range(dim)})
    recovery = Recovery(Expansion(joint.basis, np.array([[0], [1]]), np.ones((2, 1))), "", fixed_basis=basis)
    return x, assess(joint, x, recovery.surrogate.terms, basis and recovery, method, design, 0.01)


def test_the_coherence_in_blocks_is_that_of_the_whole_matrix():
    psi = np.random.default_rng(0).standard_normal((30, 1200)) * np.geomspace(1e-3, 1e3, 1200)
    unit = psi / np.linalg.norm(psi, axis=0)
    assert mutual_coherence(psi) == pytest.approx(np.abs(unit.T @ unit - np.eye(1200)).max(), rel=1e-12)


@pytest.mark.parametrize(("method", "per_term", "zeta"), [("bpdn", 4, 3.160545), ("omp", 2, 12.642182)])
def test_figures_where_the_theorem_applies(method, per_term, zeta):
    # p = 1 and d = 2 give P = 3, c_pd = 1/2, P^(4 c_pd) = 9, and S_max = 2000 / (576 ln 3).
    x, theory = theory_of(2000, 2, 1, 3, method)
    columns = np.column_stack([np.ones(2000), x])
    columns /= np.linalg.norm(columns, axis=0)
    mu = np.abs(np.triu(columns.T @ columns, 1)).max()
    root = np.sqrt(1 - mu * (2 * per_term - 1))
    assert theory.applies
    assert (theory.c_pd, theory.s_max_l1, theory.s_max_l0) == pytest.approx(
        (0.5, 3.160553, 12.642211), rel=1e-6
    )
    assert theory.coherence == pytest.approx(mu)
    assert (theory.sparsity_limit_l1, theory.sparsity_limit_l0) == pytest.approx(
        [(1 + 1 / mu) / k for k in (4, 2)]
    )
    assert 1 - theory.probability == pytest.approx(4 * 3 ** (2 - 2 * zeta) + 3 ** (-8 * 3.160553), rel=1e-3)
    assert (theory.c1, theory.c2) == pytest.approx((1 + (5 / 3) ** 0.5 / root, 2 / 3**0.5 / root))
    assert theory.error_bound == pytest.approx(theory.c1 * 0.01 + theory.c2 * 0.5 / 2000**0.5)
    assert theory.stability_bound**2 == pytest.approx(
        4 / 6000 * (0.5 + (1.25 * 2000) ** 0.5 * 0.01) ** 2 / root**2
    )
    # 4 P^(2 - 2 zeta) = 0.05 at zeta ln P = ln 3 + ln(80) / 2, so r = 0.243338.
    assert (theory.coherence_bound, theory.coherence_probability) == pytest.approx((0.32159, 0.95), rel=1e-4)
    assert mu < theory.coherence_bound
    assert "bounds the rms error" in theory.summary


@pytest.mark.parametrize(
    ("dim", "order", "size", "c_pd", "begins"),
    [(14, 3, 680, 0.252667, 304_295), (40, 2, 861, 0.162562, 35_034), (14, 4, 1000, 0.273758, 2_900_595)],
)
def test_figures_where_the_theorem_is_silent(dim, order, size, c_pd, begins):
    theory = theory_of(120, dim, order, size)[1]
    assert (theory.c_pd, theory.s_max_l1) == pytest.approx((c_pd, 120 / begins), rel=3e-5)
    assert theory.runs_to_begin == begins
    assert not theory.applies
    assert theory.error_bound is theory.probability is theory.coherence_bound is None
    assert f"begins at {begins:,} runs" in theory.summary


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"distribution": bbuq.Normal(0, 1)}, "uniform"),
        ({"design": "sobol"}, "Sobol"),
        ({"method": "auto"}, "adapted"),
        ({"given": False}, "chosen from the runs"),
    ],
)
def test_a_broken_assumption_gives_no_bound(change, reason):
    theory = theory_of(2000, 2, 1, 3, **change)[1]
    assert reason in theory.summary
    assert json.loads(json.dumps(asdict(theory), allow_nan=False))["error_bound"] is None
    assert 0 < theory.coherence < 0.1
