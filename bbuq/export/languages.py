"""Python, C and Fortran: the names that each allows, and a routine in each."""

import keyword
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np

from bbuq.answers.output import OutputAnswers
from bbuq.export.reserved import C_WORDS, FORTRAN_WORDS
from bbuq.export.routine import Notation, Routine
from bbuq.inputs.joint import Joint

WIDTH = 110  # Lines of numbers and comments are wrapped here, within Fortran's limit of 132.
_TABLES = ("places", "coefficients", "loadings", "offsets")  # A routine has these.
_LONGEST_NAME = 56
"""Fortran allows 63 characters, and a name may need a number after it."""


class Language(ABC):
    comment: ClassVar[str]
    notation: ClassVar[Notation]
    usage: ClassVar[str]
    reserved: ClassVar[frozenset[str]]

    def name_for(self, output: str, taken: list[str]) -> str:
        """The output's own name, if the language allows that."""
        name = re.sub(r"\W+", "_", output, flags=re.ASCII)[:_LONGEST_NAME]
        name = name if name[:1].isalpha() else f"output_{name.lstrip('_')}"
        name = free = f"{name}_" if self.folded(name) in self.reserved else name
        for number in range(2, len(taken) + 3):
            if self.folded(free) not in map(self.folded, taken):
                break
            free = f"{name}_{number}"
        return free

    def folded(self, name: str) -> str:
        return name

    def preface(self, joint: Joint) -> Iterator[str]:
        yield from ()

    @abstractmethod
    def routine(self, name: str, routine: Routine, output: OutputAnswers) -> Iterator[str]: ...

    def _rows(self, values: np.ndarray, indent: int) -> list[str]:
        """All the numbers, with the last axis running fastest."""
        write: Callable[..., str] = str if values.dtype.kind == "i" else self.notation.number
        text, margin = ", ".join(map(write, values.ravel().tolist())), " " * indent
        return textwrap.wrap(
            text, WIDTH, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
        )


class Python(Language):
    comment = "#"
    notation = Notation("x[{}]", "p[{}]", prefix="_math.")
    usage = (
        "Call it as y = name(x). x is a point: a sequence of the inputs in this order, or a dict of them "
        "by name. A sequence of points gives a list. A categorical input may be given as its label."
    )
    reserved = frozenset(keyword.kwlist)

    def preface(self, joint: Joint) -> Iterator[str]:
        labels = {joint.groups[name].start: list(given.labels) for name, given in joint.categories.items()}
        yield _PYTHON_PREFACE.format(names=ascii(joint.columns), labels=ascii(labels))

    def routine(self, name: str, routine: Routine, output: OutputAnswers) -> Iterator[str]:
        yield f"_TABLES[{name!r}] = ("
        for table in (routine.places, routine.coefficients, routine.loadings, routine.offsets):
            yield from ("    [", *self._rows(table, 8), "    ],")
        yield from (")", "", "", "@_of_points", f"def {name}(x):", f"    p = [0.0] * {routine.size}")
        yield from (f"    {step}" for step in routine.steps(self.notation))
        yield f"    return _expand(p, *_TABLES[{name!r}], {routine.places.shape[1]}, {output.shape})"


_PYTHON_PREFACE = '''import builtins as _builtins
import functools as _functools
import math as _math

# An output may have the name of a built-in function, so none is called by its bare name.
_len, _range, _float, _hasattr = _builtins.len, _builtins.range, _builtins.float, _builtins.hasattr
_NAMES = {names}
_LABELS = {labels}
_TABLES = {{}}


def _of_points(function):
    @_functools.wraps(function)
    def call(x):
        if _hasattr(x, "keys"):
            columns = [x[name] for name in _NAMES]
            if _hasattr(x, "columns"):
                return [call(point) for point in _builtins.zip(*columns)]
            x = columns
        elif _len(x) and _hasattr(x[0], "__len__") and not _hasattr(x[0], "encode"):
            return [call(point) for point in x]
        if _len(x) != _len(_NAMES):
            raise _builtins.ValueError(f"x has {{_len(x)}} values, and the inputs are {{_NAMES}}")
        return function([_number(at, x[at]) for at in _range(_len(x))])

    return call


def _number(at, value):
    """A label that is text stands for its place in the list."""
    return _LABELS[at].index(value) if at in _LABELS and _hasattr(value, "encode") else _float(value)


def _expand(p, places, coefficients, loadings, offsets, width, shape):
    entries, count = _len(offsets), _len(loadings) // _len(offsets)
    terms = [_math.prod(p[k] for k in places[m : m + width]) for m in _range(0, _len(places), width)]
    scores = [_dot(coefficients[k::count], terms) for k in _range(count)]
    y = [offsets[j] + _dot(loadings[j::entries], scores) for j in _range(entries)]
    for size in shape[::-1]:
        y = [y[start : start + size] for start in _range(0, _len(y), size)]
    return y[0]


def _dot(a, b):
    return _math.fsum(one * other for one, other in _builtins.zip(a, b))
'''


class C(Language):
    comment = "//"
    notation = Notation("x[{}]", "p[{}]")
    usage = (
        "Call it as name(x, y). x has the inputs in this order, from x[0], and y gets the output's "
        "entries, with the last index running fastest. Link with -lm."
    )
    reserved = C_WORDS

    def preface(self, joint: Joint) -> Iterator[str]:
        yield from ("double log(double);", "double atan(double);")

    def routine(self, name: str, routine: Routine, output: OutputAnswers) -> Iterator[str]:
        (terms, width), (count, entries) = routine.places.shape, routine.loadings.shape
        yield f"void {name}(const double *x, double *y)"
        yield "{"
        for table in _TABLES:
            yield f"    static const {'int' if table == 'places' else 'double'} {table}[] = {{"
            yield from (*self._rows(getattr(routine, table), 8), "    };")
        yield f"    double p[{routine.size}], scores[{count}] = {{0.0}}, t;"
        if not routine.families:
            yield "    (void)x;"
        yield from (f"    {step};" for step in routine.steps(self.notation))
        yield f"""    for (int m = 0; m < {terms}; m++) {{
        t = 1.0;
        for (int k = 0; k < {width}; k++) t *= p[places[m * {width} + k]];
        for (int k = 0; k < {count}; k++) scores[k] += coefficients[m * {count} + k] * t;
    }}
    for (int j = 0; j < {entries}; j++) {{
        t = 0.0;
        for (int k = 0; k < {count}; k++) t += loadings[k * {entries} + j] * scores[k];
        y[j] = offsets[j] + t;
    }}
}}"""


class Fortran(Language):
    comment = "!"
    notation = Notation("inputs({})", "p({})", first=1, double="_dp")
    usage = (
        "Call it as `call name(x, y)`, with arrays in double precision. x has the inputs in this order, "
        "from x(1), and y gets the output's entries, with the last index of bbuq's array running fastest."
    )
    reserved = FORTRAN_WORDS

    def folded(self, name: str) -> str:
        return name.lower()

    def routine(self, name: str, routine: Routine, output: OutputAnswers) -> Iterator[str]:
        # A subroutine's own name cannot be that of a variable in it.
        mark = "_" if self.folded(name) in ("dp", "p", "t", "m", "terms") else ""
        for line in self._body(routine, output.joint.dim):
            yield re.sub(rf"(?<![a-zA-Z\d.]){name.lower()}\b", rf"\g<0>{mark}", line).replace("NAME", name)

    def _body(self, routine: Routine, dim: int) -> Iterator[str]:
        (terms, width), (count, entries) = routine.places.shape, routine.loadings.shape
        yield f"""subroutine NAME(inputs, outputs)
  implicit none
  integer, parameter :: dp = kind(1.0d0)
  real(dp), intent(in) :: inputs({dim})
  real(dp), intent(out) :: outputs({entries})
  real(dp) :: p({routine.size}), terms({terms}), t
  real(dp), save :: coefficients({terms * count}), loadings({count * entries}), offsets({entries})
  integer, save :: places({terms * width})
  integer :: m"""
        for table in _TABLES:
            start = 1
            for row in self._rows(getattr(routine, table) + (table == "places"), 20):
                values = row.strip().rstrip(",")
                end = start + values.count(",")
                yield f"  data {table}({start}:{end}) / {values} /"
                start = end + 1
        yield from (f"  {step}" for step in routine.steps(self.notation))
        yield f"""  do m = 1, {terms}
    terms(m) = product(p(places({width} * (m - 1) + 1:{width} * m)))
  end do
  outputs = 0.0_dp
  do m = 1, {count}
    t = dot_product(coefficients(m::{count}), terms)
    outputs = outputs + t * loadings({entries} * (m - 1) + 1:{entries} * m)
  end do
  outputs = outputs + offsets
end subroutine NAME"""


LANGUAGES: dict[str, Language] = {".py": Python(), ".c": C(), ".f90": Fortran()}
