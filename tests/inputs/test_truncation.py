import json
import math

import numpy as np
import pytest
from scipy import integrate, stats

import bbuq
from bbuq.inputs.joint import Joint
from bbuq.inputs.settings import parse_inputs


@pytest.mark.parametrize(
    ("table", "whole"),
    [
        ({"dist": "lognormal", "log_mean": 1, "log_std": 2, "high": 50}, stats.lognorm(2, scale=math.e)),
        ({"dist": "lognormal", "log_mean": 0, "log_std": 0.3, "low": 0.8}, stats.lognorm(0.3)),
        ({"dist": "gamma", "mean": 6, "std": 3, "low": 2, "high": 9}, stats.gamma(4, scale=1.5)),
        ({"dist": "gumbel", "loc": 5, "scale": 2, "low": 0, "high": 12}, stats.gumbel_r(5, 2)),
        ({"dist": "normal", "mean": 1, "std": 2, "low": 0}, stats.norm(1, 2)),
        ({"dist": "exponential", "scale": 1, "low": 18}, stats.expon()),
        ({"dist": "student_t", "df": 1, "low": -30, "high": 10}, stats.cauchy()),
        ({"dist": "pareto", "b": 1.1, "scale": 2, "low": 0, "high": 100}, stats.pareto(1.1, scale=2)),
    ],
)
def test_low_and_high_truncate_any_continuous_distribution(table, whole, tmp_path):
    joint = parse_inputs({"x": table}, tmp_path)
    (part,), (family,) = joint.marginals, joint.basis.families
    low, high = max(table.get("low", -np.inf), whole.support()[0]), table.get("high", np.inf)
    kept = whole.sf(low) - whole.sf(high)
    first, second = (
        integrate.tanhsinh(lambda x, k=k: x**k * whole.pdf(x) / kept, low, high).integral for k in (1, 2)
    )
    assert (part.support, part.mean, part.std) == (
        (low, high),
        pytest.approx(first, rel=1e-6),
        pytest.approx(math.sqrt(second - first**2), rel=1e-6),
    )
    x = part.ppf(u := (np.arange(2000) + 0.5) / 2000)
    assert (whole.sf(low) - whole.sf(x)) / kept == pytest.approx(u, abs=1e-9)
    assert part.cdf(np.r_[low - 1, x, high + 1]) == pytest.approx(np.r_[0, u, 1], abs=1e-9)
    psi = family.evaluate(x, 1)
    assert psi.T @ psi / len(x) == pytest.approx(np.eye(2), abs=0.02)
    spec = json.loads(json.dumps(joint.to_spec()[0], allow_nan=False))
    assert Joint.from_spec(spec, {}).marginals == (part,)
    assert spec["version"] == (1 if table["dist"] == "normal" else 3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"dist": "gamma", "shape": 2, "scale": 1, "low": 3, "high": 2}, "must be below"),
        ({"dist": "gamma", "shape": 2, "scale": 1, "high": -1}, "next to none"),
        ({"dist": "lognormal", "mean": 2e11, "std": 1e10, "low": 190, "high": 230}, "Check .* the units"),
        ({"dist": "weibull", "shape": 2, "scale": 1, "low": "1"}, "quotes"),
        ({"dist": "cauchy", "low": 0}, "no finite variance"),
        ({"dist": "poisson", "mu": 3, "high": 5}, "unknown key 'high'"),
    ],
)
def test_a_truncation_that_leaves_no_distribution_is_refused(table, message, tmp_path):
    with pytest.raises(bbuq.BbuqError, match=rf"^\[inputs\] x: .*{message}"):
        parse_inputs({"x": table}, tmp_path)
