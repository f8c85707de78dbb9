"""The language at many points gives what Python's own arithmetic gives at each."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bbuq.expressions.batches import AT_MANY_POINTS
from bbuq.expressions.language import Expression

LEAVES = ["a", "b", "2", "0.5", "v[0]", "v[-1]", "max(v)", "min(v[1:])", "sum(v)", "len(v)"]
FORMS = ["({} + {})", "({} - {})", "({} * {})", "-{} ** 2 + {}", "max({}, {})", "min({}, {})", "({} > {})"]
FORMS += ["(sin({}) / (1 + abs({})))", "({} if a < b else {})", "(floor({}) + ceil({}))", "max([{}, {}])"]
TEXTS = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)


@given(TEXTS)
def test_a_batch_has_the_value_of_each_point(text):
    rows = np.random.default_rng(0).uniform(-2, 2, (7, 5))
    values = {"a": rows[:, 0], "b": rows[:, 1], "v": rows[:, 2:].T}
    functions = {"sin": math.sin, "floor": math.floor, "ceil": math.ceil}
    each = [eval(text, functions | {"a": a, "b": b, "v": v}) for a, b, *v in rows.tolist()]
    assert np.allclose(Expression(f"{text} + 0 * a", values, AT_MANY_POINTS).evaluate(values), each)
