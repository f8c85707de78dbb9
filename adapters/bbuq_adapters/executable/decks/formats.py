"""How numbers are written into decks. A value that does not fit is a `ValueError`, never cut."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

MAX_CHARACTERS = 20
"""CalculiX reads the first 20 characters of a field, and drops the rest without a word."""

_DESCRIPTOR = re.compile(
    r"(?P<scaled>1P,?)?(?P<repeat>[1-9]\d{0,3})?(?P<kind>ES|[FEDGI])(?P<width>\d{1,3})"
    r"(?:\.(?P<digits>\d{1,2}))?(?:E(?P<exponent>[1-4]))?"
)
_SPECIFICATION = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d{0,3})(?:\.\d{1,2})?(?P<kind>[deEfFgG]?)")
_PLACEHOLDER = re.compile(r"\{(?:value|n([+-]\d{1,9})?(?::(\d{1,2}))?)\}")


def plain(value: Any) -> str:
    """An integer as one; a real with a decimal point and as many digits as 20 characters hold."""
    if isinstance(value, str):
        return value
    number = _number(value)
    if isinstance(number, int):
        return str(number)
    text = _with_point(repr(number))
    digits = 16
    while len(text) > MAX_CHARACTERS or math.isinf(float(text)):
        text = min(_with_point(f"{number:.{digits}g}"), f"{number:.{digits - 1}e}", key=len)
        digits -= 1
    return text


def _with_point(text: str) -> str:
    mantissa, letter, exponent = text.partition("e")
    return text if "." in text else f"{mantissa}.0{letter}{exponent}"


def _number(value: Any) -> float | int:
    if isinstance(value, int | np.integer | np.bool_):
        return int(value)
    if not isinstance(value, float | np.floating):
        raise ValueError(f"{value!r:.40} is not a number")
    if not math.isfinite(value):
        raise ValueError(f"the value is {value}")
    return float(value)


def _entries(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return list(value.ravel().tolist())
    return value if isinstance(value, list) else [value]


def _for_each(value: Any, write: Callable[[float | int], str]) -> str | list[str]:
    texts = [write(_number(entry)) for entry in _entries(value)]
    return texts if isinstance(value, np.ndarray | list) else texts[0]


def _as_integer(number: float | int, spec: str) -> int:
    if number != int(number):
        raise ValueError(f"{number} is not a whole number, as {spec} needs. Use round(...)")
    return int(number)


def _fitted(text: str, width: int, number: float | int, spec: str) -> str:
    if width and len(text) > width:
        raise ValueError(f"{number} does not fit the {width} characters of {spec}. Choose a wider format")
    return text.rjust(width)


def python_format(value: Any, specification: Any) -> str | list[str]:
    """Python's format specifications, or printf's, with the width as a limit."""
    if isinstance(value, str) and not isinstance(specification, str):  # As in Jinja: "%.3f" | format(r)
        value, specification = specification, value
    converted = re.sub(r"^%-", "<", specification).removeprefix("%")
    match = _SPECIFICATION.fullmatch(converted)
    if not match:
        raise ValueError(f"{specification!r} is not a format. Write one such as '.6e', '12.4f' or '5d'")

    def write(number: float | int) -> str:
        text = format(_as_integer(number, specification) if match["kind"] == "d" else number, converted)
        return _fitted(text, int(match["width"] or 0), number, specification)

    return _for_each(value, write)


def fortran(value: Any, descriptor: str) -> str | list[str]:
    """Fortran's edit descriptors. With a repeat count, such as `5E16.8`, that many values share a line."""
    match = _DESCRIPTOR.fullmatch(descriptor.upper().replace(" ", "").strip("()"))
    kind = match["kind"] if match else ""
    if not match or not (match["digits"] or kind == "I") or (match["scaled"] and kind in "FI"):
        raise ValueError(f"{descriptor!r} is not a format. Write one such as F10.4, E12.5, ES15.7 or I5")
    width, digits = int(match["width"]), int(match["digits"] or 0)

    def write(number: float | int) -> str:
        if kind == "I":
            integer = _as_integer(number, descriptor)
            text = ("-" if integer < 0 else "") + str(abs(integer)).zfill(digits)
        elif kind == "F":
            text = f"{number:#.{digits}f}"
        else:
            scientific = kind == "ES" or bool(match["scaled"])
            text = _exponential(number, digits, scientific, "D" if kind == "D" else "E", match["exponent"])
        if 0 < width < len(text):
            text = re.sub(r"^(-?)0(?=\.\d)", r"\1", text)
        return _fitted(text, width, number, descriptor)

    texts = _for_each(value, write)
    return lines(texts, int(match["repeat"]), "") if match["repeat"] else texts


def _exponential(number: float, digits: int, scientific: bool, letter: str, places: str | None) -> str:
    if not scientific and not digits:
        raise ValueError("an E, D or G format needs at least one digit after the point")
    mantissa, _, power = f"{abs(number):#.{digits - (not scientific)}e}".partition("e")
    exponent = int(power)
    if not scientific:
        mantissa, exponent = "0." + mantissa.replace(".", ""), exponent + (number != 0)
    if places and abs(exponent) >= 10 ** int(places):
        raise ValueError(f"the exponent of {number} does not fit {places} digits. Choose a wider format")
    if not places and abs(exponent) > 99:
        letter = ""
    return f"{'-' if number < 0 else ''}{mantissa}{letter}{exponent:+0{int(places or 2) + 1}d}"


def lines(value: Any, per_line: int = 1, sep: str = " ") -> list[str]:
    """An array's values, so many to a line."""
    if per_line < 1:
        raise ValueError(f"a line cannot hold {per_line} values")
    texts = [plain(entry) for entry in _entries(value)]
    return [sep.join(texts[start : start + per_line]) for start in range(0, len(texts), per_line)]


def join(value: Any, sep: str = " ") -> str:
    return sep.join(plain(entry) for entry in _entries(value))


def rows(value: Any, pattern: str) -> list[str]:
    """A line per value. In `pattern`, `{value}` is the value, and `{n}`, `{n+1}` or `{n:5}` counts them."""
    if "{value}" not in pattern:
        raise ValueError(f"the row {pattern!r} has no {{value}}. Add it where the value goes")

    def row(count: int, text: str) -> str:
        def fill(match: re.Match[str]) -> str:
            if match[0] == "{value}":
                return text
            number = count + int(match[1] or 0)
            return _fitted(str(number), int(match[2] or 0), number, match[0])

        return _PLACEHOLDER.sub(fill, pattern)

    return [row(count, plain(entry)) for count, entry in enumerate(_entries(value), 1)]


def written(value: Any, newline: str) -> str:
    """What stands in the deck. An array gets a line per entry."""
    return join(value, newline) if isinstance(value, np.ndarray | list) else plain(value)


FORMATS: dict[str, Callable[..., Any]] = {
    "fortran": fortran,
    "format": python_format,
    "lines": lines,
    "join": join,
    "rows": rows,
}
