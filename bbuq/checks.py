"""Checks of single arguments, with errors that name them."""

import math
from contextlib import suppress
from numbers import Integral, Real

from bbuq.errors import BbuqError, suggest


def real(value: object, name: str, owner: str) -> float:
    """`value` as a finite float. `owner`, such as `Normal`, starts the error."""
    with suppress(OverflowError):
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    cure = " Leave out the quotes." if isinstance(value, str) else ""
    raise BbuqError(f"{owner}: {name} = {value!r:.60}, but it must be a finite number.{cure}")


def positive(value: object, name: str, owner: str) -> float:
    number = real(value, name, owner)
    if number <= 0:
        raise BbuqError(f"{owner}: {name} = {number:g}, but it must be above 0.")
    return number


def whole(value: object, name: str, owner: str, *, least: float = -math.inf, most: float = math.inf) -> int:
    """`value` as an int within the limits. A float such as 1e6 will do."""
    number = real(value, name, owner)
    if not number.is_integer():
        raise BbuqError(f"{owner}: {name} = {number:g}, but it must be a whole number.")
    exact = int(value) if isinstance(value, Integral) else int(number)
    if not least <= exact <= most:
        limit = f"at least {least:,}" if exact < least else f"at most {most:,}"
        raise BbuqError(f"{owner}: {name} = {exact}, but it must be {limit}.")
    return exact


def choice(value: object, name: str, owner: str, known: tuple[str, ...]) -> str:
    if isinstance(value, str) and value in known:
        return value
    raise BbuqError(f"{owner}: unknown {name} {value!r:.60}. {suggest(str(value), known)}")
