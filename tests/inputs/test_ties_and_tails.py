import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bbuq
from bbuq import BbuqError, Empirical, Joint, Normal
from bbuq.inputs.conformity import sample_caveats
from bbuq.inputs.settings import parse_inputs


def showers(count, dry=0.6, rho=0.8, seed=0):
    a, b = np.random.default_rng(seed).normal(size=(2, count))
    return {"rain": np.maximum(a - stats.norm.ppf(dry), 0), "flow": np.exp(rho * a + np.sqrt(1 - rho**2) * b)}


def spearman(joint):
    return stats.spearmanr(joint.sample("sobol", 0, 0, 2**14)).statistic


RAIN = Empirical(showers(500)["rain"])


@pytest.mark.parametrize(("other", "value"), [(Normal(0, 1), 0.7), (RAIN, 0.9), (RAIN, -0.4)])
def test_points_have_the_declared_rank_correlation_despite_ties(other, value):
    joint = Joint({"rain": RAIN, "other": other}, spearman={("rain", "other"): value})
    assert spearman(joint) == pytest.approx(value, abs=0.005)
    spec = json.loads(json.dumps(joint.to_spec()[0]))
    assert spec["version"] == 3 and Joint.from_spec(spec, {}).copula.matrix == pytest.approx(
        joint.copula.matrix
    )


def test_a_rank_correlation_that_ties_rule_out_is_refused_with_the_most_that_they_allow():
    # With a share p of ties it is the root of 1 - p ** 3.
    with pytest.raises(BbuqError, match=r"between -0\.93\d and 0\.93\d"):
        Joint(
            {"rain": Empirical([0] * 501 + [*range(1, 500)]), "b": Normal(0, 1)},
            spearman=[("rain", "b", 0.95)],
        )


@pytest.mark.parametrize("dry", [0.3, 0.6, 0.85])
def test_dependence_is_learned_despite_ties(dry):
    measured = showers(2000, dry)
    joint = Joint.from_data(measured)
    assert spearman(joint) == pytest.approx(stats.spearmanr(*measured.values()).statistic, abs=0.005)
    assert (joint.copula.matrix[0, 1], joint.doubts) == (pytest.approx(0.8, abs=0.03), ())


def test_many_measurements_keep_their_tails():
    values = np.sort(np.random.default_rng(0).lognormal(0, 1.6, 200_000))
    stored = Joint.from_spec(*Joint({"x": Empirical(values)}).to_spec()).marginals[0]
    assert stored.support == (values[0], values[-1]) and len(stored.knots) < 5000
    assert (stored.mean, stored.std) == pytest.approx((values.mean(), values.std()), rel=0.01)
    u = (np.arange(400_000) + 0.5) / 400_000
    psi = stored.family().evaluate(stored.ppf(u), 4)
    assert psi.T @ psi / len(u) == pytest.approx(np.eye(5), abs=0.02)
    reached = np.array([3, 30, 3000, 150_000])
    assert 1 - stored.cdf(values[-reached]) == pytest.approx((reached - 0.5) / len(values), rel=0.002)


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (lambda: stats.make_distribution(stats.dgamma)(a=0.5), 0, 0.75),
        (
            lambda: parse_inputs({"x": {"dist": "poisson_binom", "p": [0.2, 1]}}, Path()).marginals[0],
            1.2,
            0.16,
        ),
        (lambda: stats.truncate(stats.Normal(), lb=0), (2 / np.pi) ** 0.5, 1 - 2 / np.pi),
        (lambda: stats.poisson_binom([0.1, 0.5, 0.7], loc=2), 3.3, 0.09 + 0.25 + 0.21),
    ],
)
def test_a_density_with_a_pole_and_a_shape_that_is_a_list_are_taken(law, mean, variance):
    (marginal,) = bbuq.Joint({"x": law()}).marginals
    assert (marginal.mean, marginal.std**2) == pytest.approx((mean, variance), abs=1e-6)


def test_ties_alone_raise_no_doubt_of_a_sample_and_hide_no_other_dependence():
    inputs = {"rain": RAIN, "b": Normal(0, 1), "c": RAIN}
    joint = Joint(inputs, spearman=[("rain", "b", 0.7), ("rain", "c", 0.7), ("b", "c", 0.6)])
    assert not sample_caveats(joint, joint.sample("random", 0, 0, 1000))
    assert sample_caveats(joint, Joint(inputs).sample("random", 0, 0, 300))
    measured = showers(400, dry=0.3)
    with pytest.warns(UserWarning, match="badly"):
        Joint.from_data(measured | {"flow": np.log(measured["flow"]) / 4 + (measured["rain"] - 1) ** 2})


@pytest.mark.parametrize("count", [400, 4000])
@pytest.mark.parametrize("is_learned", [False, True])
def test_a_study_in_the_second_format_goes_on_with_its_points(tmp_path, count, is_learned):
    """That format holds at most 2,000 means of groups, and correlations that take no heed of ties."""
    measured = showers(count)
    scores = [stats.norm.ppf(stats.rankdata(values) / (count + 1)) for values in measured.values()]
    value = 6 / np.pi * np.arcsin(np.corrcoef(scores)[0, 1] / 2) if is_learned else 0.7
    marginals = {name: Empirical(values) for name, values in measured.items()}
    entries = [
        {"input": name, "dist": "empirical", "values": marginal.former_knots.tolist()}
        for name, marginal in marginals.items()
    ]
    assert entries[1]["values"] == pytest.approx(
        np.sort(measured["flow"]).reshape(min(count, 2000), -1).mean(axis=1)
    )
    spec = {"version": 2, "inputs": entries, "spearman": [["rain", "flow", value]]}
    stored = Joint.from_spec(spec, {})
    assert (stored.to_spec()[0], stored.copula.matrix[0, 1]) == (
        spec,
        pytest.approx(2 * np.sin(np.pi * value / 6)),
    )
    bbuq.Study(None, stored, path=tmp_path / "old").ask(5)
    declared = Joint.from_data(measured) if is_learned else Joint(marginals, spearman=[("rain", "flow", 0.7)])
    resumed = bbuq.Study(None, declared, path=tmp_path / "old")
    assert resumed.sample(9).tolist() == stored.sample("random", 0, 0, 9).tolist()
    with pytest.raises(BbuqError, match="correlation of flow and rain was"):
        bbuq.Study(None, Joint(marginals, spearman=[("rain", "flow", 0.2)]), path=tmp_path / "old").sample(12)
