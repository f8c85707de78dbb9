import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

import bbuq
from bbuq import RandomField
from bbuq.inputs import karhunen_loeve
from bbuq.inputs.joint import Joint
from bbuq.inputs.settings import parse_inputs

LINE = {"grid": (0, 1, 41), "length": 0.3}


def modes_of(field):
    return (field.values(np.eye(field.modes)) - field.values(np.zeros(field.modes))).T


def test_exponential_eigenvalues_match_the_closed_form():
    c = 1 / 0.3

    def equation(w):
        return (w**2 - c**2) * np.sin(w) - 2 * c * w * np.cos(w)

    roots = np.array([brentq(equation, k * np.pi + 1e-9, (k + 1) * np.pi) for k in range(8)])
    field = RandomField(grid=(0, 1, 601), kernel="exponential", length=0.3, modes=8)
    assert field.eigenvalues == pytest.approx(2 * c / (roots**2 + c**2), rel=2e-4)


@pytest.mark.parametrize(("length", "first"), [(1 / 5, 0.32964205), (1 / 14, 0.12519034)])
def test_gaussian_eigenvalues_match_the_reference(length, first):
    nodes, weights = np.polynomial.legendre.leggauss(80)
    field = RandomField((nodes + 1) / 2, weights=weights / 2, length=length, modes=14)
    assert field.eigenvalues[0] == pytest.approx(first, abs=1e-8)
    assert (modes_of(field)[0] > 0).all()


@pytest.mark.parametrize("nu", [0.5, 0.8, 1.5, 2.5, 4])
@pytest.mark.parametrize("coefficients", ["normal", "uniform"])
def test_all_the_modes_give_the_matern_covariance(nu, coefficients):
    points, lengths = np.random.default_rng(0).random((30, 3)), np.array([0.3, 0.5, 1])
    field = RandomField(
        points, kernel="matern", nu=nu, length=lengths, std=2, modes=30, coefficients=coefficients
    )
    r = np.sqrt(2 * nu) * cdist(points / lengths, points / lengths) + 1e-14
    modes = modes_of(field) * (3**-0.5 if coefficients == "uniform" else 1)
    assert modes @ modes.T == pytest.approx(4 * 2 ** (1 - nu) / gamma(nu) * r**nu * kv(nu, r), abs=1e-6)


def test_equal_eigenvalues_get_the_same_modes_in_any_order_of_the_points():
    square = RandomField(grid=[(0, 1, 12), (0, 1, 12)], length=0.4, modes=5)  # The cut splits a pair.
    order = np.random.default_rng(0).permutation(144)
    shuffled = RandomField(square.points[order], weights=square.weights[order], length=0.4, modes=5)
    assert square.eigenvalues[1] == pytest.approx(square.eigenvalues[2])
    assert modes_of(shuffled) == pytest.approx(modes_of(square)[order], abs=1e-9)


@pytest.mark.parametrize("kernel", ["gaussian", "exponential"])
def test_the_ways_for_many_points_agree_with_the_dense_one(kernel, monkeypatch):
    def modes():
        return modes_of(RandomField(grid=[(0, 1, 30), (0, 1, 20)], kernel=kernel, length=0.5, modes=6))

    dense = modes()
    monkeypatch.setattr(karhunen_loeve, "DENSE_POINTS", 200)
    monkeypatch.setattr(karhunen_loeve, "STARTING_POINTS", 150)
    assert modes() == pytest.approx(dense, abs=1e-4)
    monkeypatch.setattr(karhunen_loeve, "EXACT_POINTS", 400)
    monkeypatch.setattr(karhunen_loeve, "SUBSET_POINTS", 300)
    assert (modes() ** 2).sum() == pytest.approx((dense**2).sum(), rel=0.02)


def test_a_share_of_the_variance_takes_the_fewest_modes_and_says_what_is_cut():
    field = RandomField(**LINE, variance=0.99)
    assert RandomField(**LINE, modes=field.modes - 1).variance_kept < 0.99 <= field.variance_kept
    assert field.variance_kept == pytest.approx(field.weights @ (modes_of(field) ** 2).sum(axis=1))
    assert f"{100 * (1 - field.variance_kept):.2g}% is cut" in Joint({"k": field}).notes[0]


def test_the_exponential_of_a_field():
    plain, y = RandomField(**LINE, mean=1, std=0.5, modes=3), [0.3, -1, 2]
    assert RandomField(**LINE, log_mean=1, log_std=0.5, modes=3).values(y) == pytest.approx(
        np.exp(plain.values(y))
    )


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"mean": 1, "std": 0.5, "coefficients": "uniform"}, "least possible value is -"),
        ({"mean": 1, "std": 0.1}, "10 standard deviations"),
        ({"mean": 1, "std": 0.1, "coefficients": "uniform"}, ""),
        ({"log_std": 3}, ""),
        ({"log_std": 1, "modes": 1}, "keep more modes"),
        ({"log_std": 1, "modes": 40}, "above rounding error"),
    ],
)
def test_warnings_of_a_positive_field(settings, warning):
    found = " ".join(c.text for c in Joint({"k": RandomField(**LINE, positive=True, **settings)}).caveats)
    assert warning in found if warning else not found


def test_stored_modes_come_back_as_they_were():
    joint = Joint({"q": bbuq.Integer(1, 4), "k": RandomField(**LINE, modes=2)})
    spec, arrays = joint.to_spec()
    stored = Joint.from_spec(spec, arrays | {"field1_modes": -arrays["field1_modes"]})
    assert (stored.columns, stored.groups["k"]) == (("q", "k[1]", "k[2]"), range(1, 3))
    assert np.array_equal(stored.values([2, 1, 0.5])["k"], -joint.values([2, 1, 0.5])["k"])
    assert stored.differences(joint) == []
    changed = Joint(joint.inputs | {"k": RandomField(grid=(0, 1, 41), length=0.2, std=2, modes=2)})
    assert stored.differences(changed) == [
        "input 'k': length was [0.3] and is now [0.2]",
        "input 'k': its std changed",
    ]


def test_a_field_and_its_modes_get_sobol_indices():
    field = RandomField(**LINE, modes=3)
    study = bbuq.Study(lambda k, q: k[0] + q, {"k": field, "q": bbuq.Normal(0, 1)}, seed=1)
    study.run(30, jobs=1)
    y, parts = study.fit(method="omp", confidence=None)["y"], modes_of(field)[0] ** 2
    assert y.sobol_first["k"].value == pytest.approx(parts.sum() / (parts.sum() + 1))
    assert y.sobol_first_by_mode["k[2]"].value == pytest.approx(parts[1] / (parts.sum() + 1))


def from_file(folder, text, encoding="utf-8"):
    (folder / "mesh.csv").write_text(text, encoding)
    return parse_inputs(
        {"k": {"dist": "field", "points": "mesh.csv", "length": 1, "modes": 2}}, folder
    ).inputs["k"]


def test_a_file_of_coordinates_with_node_numbers_and_weights(tmp_path):
    field = from_file(tmp_path, "Node;X;Y;Weight\r\n1;0,0;0,5;2\r\n2;1,5;0,5;1\r\n3;1,0;2,5;4\r\n", "utf-16")
    assert field.points.tolist() == [[0, 0.5], [1.5, 0.5], [1, 2.5]]
    assert field.weights.tolist() == [2, 1, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0.1 0.2\n2 0.3 0.1\n3 0.5 0.5\n4 0.2 0.9\n", "node numbers"),
        ("0.1 0.2 0.3 0.4\n0.2 0.3 0.4 0.5\n", "4 columns"),
        ("x,y,porosity\n0.1,0.2,0.3\n0.2,0.3,0.4\n", "'porosity'"),
        ("x,y\n0.1,0.2\n0.3,oops\n", "line 3"),
        ("x,w\n0.1,1\n0.3,0\n", "weight of point 2"),
    ],
)
def test_a_bad_file_of_coordinates_is_refused(text, message, tmp_path):
    with pytest.raises(bbuq.BbuqError, match=rf"\[inputs\] k: .*{message}"):
        from_file(tmp_path, text)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "gausian"}, "Did you mean 'gaussian'"),
        ({"length": 0}, "length = 0"),
        ({"length": [1, 2]}, "2 values"),
        ({"nu": 1.5}, "belongs to"),
        ({"modes": 42}, "at most 41"),
        ({"modes": 2, "variance": 0.9}, "not both"),
        ({"variance": 95}, "share"),
        ({"mean": 1, "log_std": 1}, "not some of each"),
        ({"log_mean": 2e11}, "overflows"),
        ({"mean": [1, 2]}, "one a point"),
        ({"points": [0, 1]}, "either"),
        ({"grid": (0, 1)}, "axis"),
        ({"grid": [(0, 1, 10**6)] * 3}, "from 2 to"),
        ({"grid": None, "points": np.zeros((2, 9))}, "Transpose"),
        ({"grid": None, "points": [0, np.nan]}, "row 2"),
        ({"grid": None, "points": "no such file.csv"}, "no such file.csv"),
        ({"grid": (0, 1, 600), "length": 1e-5}, "limit of 500 modes"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(bbuq.BbuqError, match=message):
        Joint({"k": RandomField(**LINE | settings)})
