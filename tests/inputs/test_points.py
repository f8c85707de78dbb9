import numpy as np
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
