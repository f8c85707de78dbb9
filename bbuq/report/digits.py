"""Numbers with only the digits that their intervals support."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from bbuq.estimates.estimate import Estimate

SPREAD_DIGITS = 6
"""No figure goes past this digit of the spread that it is read against."""
SHARE_PLACE = -4
"""The last decimal of a Sobol index."""
_WIDE = Context(prec=800)  # Any two doubles subtract and round without overflow.


@dataclass(frozen=True)
class Printed:
    """An estimate as text. The ends are empty where there is no interval to show."""

    value: str
    low: str = ""
    high: str = ""
    exact: bool = False
    """Whether the interval is far narrower than the last digit."""

    @property
    def interval(self) -> str:
        return f"[{self.low}, {self.high}]" if self.low else "(exact)" if self.exact else ""

    def __str__(self) -> str:
        return f"{self.value} {self.interval}".rstrip()


def quantity(estimate: Estimate, spread: float, error: float = math.nan) -> Printed:
    """A figure of an output whose standard deviation is `spread`.

    Without an interval, the surrogate's relative `error` sets the digits.
    """
    if spread > 0 and math.isfinite(spread):
        return _printed(estimate, _exponent(spread) - SPREAD_DIGITS + 1, spread * error, spread / 1e3)
    return _printed(estimate, _exponent(estimate.value) - 11, 0.0)


def share(estimate: Estimate, error: float = math.nan) -> Printed:
    """A Sobol index."""
    return _printed(estimate, SHARE_PLACE, error)


def ratio(estimate: Estimate) -> Printed:
    """An error or a probability, which matters however small it is."""
    size = estimate.high if estimate.high > 0 else estimate.value
    return _printed(estimate, _exponent(size) - 3, estimate.value, least=0.0)


def small(estimate: Estimate) -> Printed:
    """An event's probability. The ends may lie decades apart, so each number has its own power of ten."""
    value, low, high = float(estimate.value), float(estimate.low), float(estimate.high)
    count = 3 if high < 1.5 * low else 2

    def written(number: float, rounding: str) -> str:
        place = _exponent(number) - count + 1
        return _write([_round(number, place, rounding)], place, trim=not number)[0]

    middle = written(value, ROUND_HALF_EVEN)
    if math.isnan(high):
        return Printed(middle)
    return Printed(middle, written(low, ROUND_FLOOR), written(high, ROUND_CEILING))


def plain(values: list[float], spread: float) -> list[str]:
    """Numbers for a sentence, each rounded to the second digit of the `spread`."""
    place = _exponent(spread or max(map(abs, values))) - 1
    return [_write([_round(value, place)], place, trim=False)[0] for value in values]


def at_most(bound: float, finest: int = -400) -> str:
    """Two digits, rounded up, and none past the power of ten `finest`."""
    if not math.isfinite(bound):
        return "undefined" if math.isnan(bound) else str(bound)
    place = max(_exponent(bound) - 1, finest)
    return _write([_round(bound, place, ROUND_CEILING)], place, trim=True)[0]


def percent(confidence: float) -> str:
    return f"{100 * confidence:.10g}%"


def _printed(estimate: Estimate, finest: int, error: float, least: float = math.inf) -> Printed:
    """`finest` is the power of ten of the last digit worth reading. `error` stands in for an interval.

    A positive figure above `least` keeps a digit, however wide its interval is.
    """
    value, low, high = float(estimate.value), float(estimate.low), float(estimate.high)
    if not math.isfinite(value):
        return Printed("undefined" if math.isnan(value) else str(value))
    if value:
        finest = max(finest, _exponent(value) - 15)
    if not (math.isfinite(low) and math.isfinite(high)):
        place = max(finest, _exponent(error) - 1) if error > 0 else finest
        (text,) = _write([_round(value, place)], place, trim=place == finest)
        if math.isnan(low) or math.isnan(high):
            return Printed(text)
        return Printed(text, f"{low:g}", f"{high:g}")
    width = _WIDE.subtract(_decimal(high), _decimal(low))
    if not width or width.adjusted() < finest - 2:
        return Printed(_write([_round(value, finest)], finest, trim=True)[0], exact=True)
    # The interval spans from 5 to 50 units of the last digit.
    place = max(finest, _WIDE.divide(width, 5).adjusted())
    numbers = [_round(value, place), _round(low, place, ROUND_FLOOR), _round(high, place, ROUND_CEILING)]
    middle, start, end = _write(numbers, place, trim=False)
    if low >= 0 and value > least and _exponent(value) < place:
        # An error of 0.9 must not print as 0 for having a bound of 360.
        middle = _write([_round(value, _exponent(value))], _exponent(value), trim=True)[0]
    return Printed(middle, start, end)


def _decimal(number: float) -> Decimal:
    """The shortest decimal that reads back as `number`, so that 0.1 is not rounded up to 0.11."""
    return Decimal(repr(float(number)))


def _exponent(number: float) -> int:
    return _decimal(number).adjusted() if number and math.isfinite(number) else 0


def _round(number: float, place: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    rounded = _decimal(number).quantize(Decimal(1).scaleb(place), rounding, _WIDE)
    return rounded or rounded.copy_abs()


def _write(numbers: list[Decimal], place: int, *, trim: bool) -> list[str]:
    """Plain where that is short and shows few false zeros, or else with one power of ten for all."""
    power = max((number.adjusted() for number in numbers if number), default=place + 1)
    plain = (power >= -3 or place >= SHARE_PLACE) and (place <= 0 or (place <= 2 and power < 6))
    texts = []
    for number in numbers:
        digits = number if plain else number.scaleb(-power, _WIDE)
        text = f"{digits.normalize(_WIDE) if trim else digits:f}"
        texts.append(text if plain else f"{text}e{power:+03d}" if number else "0")
    return texts
