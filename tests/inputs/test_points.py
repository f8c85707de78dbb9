from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import bbuq
from bbuq.inputs.joint import Joint
from bbuq.inputs.points import as_points


def joint(points):
    field = bbuq.RandomField(np.linspace(0, 1, points), mean=1, std=0.1, length=0.5, modes=3)
    return Joint({"k": field, "h": bbuq.Uniform(0, 9)})


def test_a_field_s_coefficients_may_stand_under_its_name():
    assert as_points(joint(9), {"k": [1, 2, 3], "h": 7}).tolist() == [[1, 2, 3, 7]]
    assert as_points(joint(9), {"k": [[1, 2, 3], [4, 5, 6]], "h": 7}).tolist() == [[1, 2, 3, 7], [4, 5, 6, 7]]


@pytest.mark.parametrize(
    ("points", "given"), [(9, {"k": np.ones(9)}), (9, {"k": 1}), (9, {}), (3, {"k": [1, 2, 3]})]
)
def test_what_could_be_a_field_s_values_is_refused(points, given):
    with pytest.raises(bbuq.BbuqError, match=r"not by its values.*column per mode, 'k\[1\]' to 'k\[3\]'"):
        as_points(joint(points), given | {"h": 7})


LINE = {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)}


@pytest.fixture(scope="module")
def table():
    runs = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["a", "b"])
    return runs.assign(y=runs.a + 10 * runs.b)


@pytest.mark.parametrize(
    "point",
    [
        pd.Series({"b": 0.1, "a": 0.9}),
        [pd.Series({"b": 0.1, "a": 0.9})],
        [{"b": 0.1, "a": 0.9}],
        namedtuple("Point", "b a")(0.1, 0.9),
        np.array([(0.1, 0.9)], dtype=[("b", float), ("a", float)]),
        pd.Series([0.9, 0.1]),
    ],
)
def test_labels_count_wherever_there_are_any(table, point):
    assert bbuq.fit(table, table.y, LINE, confidence=None)["y"].predict(point) == pytest.approx([1.9])


def test_a_series_that_lacks_a_label_is_refused(table):
    with pytest.raises(bbuq.BbuqError, match="no column 'a'"):
        bbuq.fit(table, table.y, LINE, confidence=None)["y"].predict(pd.Series({"b": 0.1, "A": 0.9}))


def test_rows_are_matched_by_label_and_a_doubt_of_that_is_told(table):
    assert bbuq.fit(table, table.y.sort_values(), LINE)["y"].mean.value == pytest.approx(5.5)
    assert "by position" in bbuq.fit(table.sort_values("a"), table.y, LINE, confidence=None)["y"].warnings[0]
