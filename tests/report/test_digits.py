import math
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from bbuq import Estimate
from bbuq.report import digits

NAN = math.nan
numbers = st.floats(allow_nan=False, allow_infinity=False)


@st.composite
def estimates(draw):
    """An estimate and a spread at any scale, with an offset of up to 1e12 spreads."""
    spread = draw(st.floats(1, 10)) * 10.0 ** draw(st.integers(-280, 280))
    value = spread * draw(st.floats(-1, 1)) * 10.0 ** draw(st.integers(-3, 12))
    width = spread * 10.0 ** draw(st.floats(-12, 1))
    below = draw(st.floats(0, 1))
    return Estimate(value, value - below * width, value + (1 - below) * width), spread


def exact(number):
    return Fraction(Decimal(number if isinstance(number, str) else repr(number)))


def last_digit(printed):
    ends = (Decimal(text) for text in (printed.value, printed.low, printed.high) if text != "0")
    return Fraction(10) ** min(end.as_tuple().exponent for end in ends)


@settings(max_examples=200)
@given(estimates())
def test_the_printed_interval_holds_the_true_one_and_little_more(case):
    estimate, spread = case
    printed = digits.quantity(estimate, spread)
    assume(not printed.exact)
    low, value, high = map(exact, (printed.low, printed.value, printed.high))
    assert low <= exact(estimate.low) and exact(estimate.high) <= high and low <= value <= high
    width = exact(estimate.high) - exact(estimate.low)
    slack = max(width / 5, exact(spread) / 10**5, abs(value) / 10**14)
    assert exact(estimate.low) - low <= slack and high - exact(estimate.high) <= slack
    assert abs(value - exact(estimate.value)) <= slack / 2


@settings(max_examples=200)
@given(estimates())
def test_no_digit_is_far_below_the_width_of_the_interval(case):
    printed = digits.quantity(*case)
    assume(not printed.exact and "00" not in (printed.low[-2:], printed.high[-2:]))
    if len(Decimal(printed.value).normalize().as_tuple().digits) == 1:  # Its only digit may lie lower.
        printed = replace(printed, value=printed.high)
    places = 10 if printed.low.endswith("0") and printed.high.endswith("0") else 1
    assert exact(printed.high) - exact(printed.low) <= 52 * places * last_digit(printed)


@given(estimates())
def test_only_a_negligible_interval_is_called_exact(case):
    estimate, spread = case
    printed = digits.quantity(estimate, spread)
    assume(printed.exact)
    assert estimate.high - estimate.low <= max(1e-7 * spread, 1e-15 * abs(estimate.value))
    assert float(printed.value) == pytest.approx(estimate.value, abs=1e-5 * spread, rel=1e-14)


@given(st.lists(numbers, min_size=3, max_size=3).map(sorted), st.floats(min_value=0))
@example([-1.7e308, 5e-324, 1.7e308], 5e-324)
def test_any_doubles_print_briefly_and_without_negative_zero(ends, spread):
    low, value, high = ends
    printed = digits.quantity(Estimate(value, low, high), spread)
    for text in filter(None, (printed.value, printed.low, printed.high)):
        assert len(text) <= 26
        assert exact(text) or not text.startswith("-")


@given(st.lists(st.floats(0, 1), min_size=3, max_size=3).map(sorted))
def test_shares_and_probabilities_stay_within_0_and_1(ends):
    low, value, high = ends
    for printed in digits.share(Estimate(value, low, high)), digits.ratio(Estimate(value, low, high)):
        assert all(0 <= float(text) <= 1 for text in (printed.value, printed.low, printed.high) if text)


@given(st.floats(1e-300, 1e300))
def test_a_bound_is_rounded_up_to_two_digits(bound):
    text = digits.at_most(bound)
    assert bound <= float(text) <= 1.1 * bound
    assert len(Decimal(text).normalize().as_tuple().digits) <= 2


@pytest.mark.parametrize(
    ("estimate", "spread", "error", "text"),
    [
        ((1.279537, 1.27912, 1.27991), 0.13, 0.01, "1.2795 [1.2791, 1.2800]"),
        ((0.2, 0.1, 0.3), 1, 0.1, "0.20 [0.10, 0.30]"),
        ((2.1031e11, 2.0984e11, 2.1087e11), 1e10, 0.1, "2.103e+11 [2.098e+11, 2.109e+11]"),
        ((12345.6, 11811, 12876), 3000, 0.1, "12300 [11800, 12900]"),
        ((1e9 + 0.5, 1e9 + 0.471, 1e9 + 0.528), 0.3, 0.1, "1000000000.50 [1000000000.47, 1000000000.53]"),
        ((3.3e-200, -1.2e-200, 7.1e-200), 1e-199, 0.1, "3e-200 [-2e-200, 8e-200]"),
        ((-1e-4, -0.011, 0.012), 1, 0.1, "0.000 [-0.011, 0.012]"),
        ((1.5 + 2e-16, 1.5 - 1e-13, 1.5 + 1e-13), 0.65, 0, "1.5 (exact)"),
        ((-3e-17, -1e-13, 1e-13), 0.65, 0, "0 (exact)"),
        ((192.53, 192.53, 192.53), 0, NAN, "192.53 (exact)"),
        ((1.279537, NAN, NAN), 0.13, 0.02, "1.2795"),
        ((1.5 + 2e-16, NAN, NAN), 0.65, 1e-16, "1.5"),
        ((0.4, 0.1, 32), 0.4, 1, "0.4 [0, 32]"),
        ((1.0, 0.5, math.inf), 1, NAN, "1 [0.5, inf]"),
        ((NAN, NAN, NAN), 1, NAN, "undefined"),
    ],
)
def test_examples(estimate, spread, error, text):
    assert str(digits.quantity(Estimate(*estimate), spread, error)) == text


@pytest.mark.parametrize(("value", "text"), [(0.94, "0.9"), (7.2, "7"), (0.04, "0.04"), (0.0, "0")])
def test_a_wide_interval_does_not_round_an_error_away(value, text):
    assert str(digits.ratio(Estimate(value, 0.0, 355))) == f"{text} [0, 360]"
