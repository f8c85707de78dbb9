import sys

import pytest

from bbuq_adapters import Function

SOURCE = '''
import functools, itertools, math
from dataclasses import dataclass
from pathlib import Path
import numpy as np
from scipy.interpolate import CubicSpline
import material

STIFFNESS = 3.0
TABLE = np.array([1.0, 2.0])
CURVE = CubicSpline([0, 9], [0, 7])
SETTINGS = {"damping": 0.25, "load": None}
LOG = Path(__file__).parent / "calls.log"
UNUSED = 11
calls, seen, count, ticket = [], {"n": 0}, 0, itertools.count()

@dataclass
class Spring:
    rate: float = 4.5
    uses: int = 0

    def force(self, x):
        self.uses += 1
        return self.rate * x * 1.75

SPRING = Spring(6.5)

@functools.lru_cache
def scaled(x, power=2):
    return math.sin(x) ** power

def f(x):
    """Doc."""
    global count
    import lazy
    count += 1
    calls.append(x)
    seen["n"] += 1
    next(ticket)
    SETTINGS["load"] = x
    str(LOG)
    terms = [STIFFNESS * t for t in TABLE]
    rest = SPRING.force(x) + material.modulus(x) + lazy.GAIN + CURVE(x)
    return sum(terms) + scaled(x) + SETTINGS["damping"] + rest + round(x, ndigits=1)
'''
FILES = {
    "fp_model.py": SOURCE,
    "material.py": "DENSITY = 7800\ndef modulus(x):\n    return DENSITY + x\n",
    "lazy.py": "GAIN = 1.125\n",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(folder, old="", new=""):
        assert any(old in text for text in FILES.values())
        (tmp_path / folder).mkdir()
        for name, text in FILES.items():
            (tmp_path / folder / name).write_text(text.replace(old, new))
            sys.modules.pop(name.removesuffix(".py"), None)
        return Function("fp_model.py:f", base=tmp_path / folder)

    yield load
    for name in FILES:
        sys.modules.pop(name.removesuffix(".py"), None)


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("sum(terms) +", "sum(terms) -", "function"),
        ("STIFFNESS * t", "STIFFNESS / t", "function"),
        ("ndigits=1", "digits=1", "function"),
        ("3.0", "3.5", "value of STIFFNESS"),
        ("[1.0, 2.0]", "[1.0, 2.5]", "value of TABLE"),
        ("[0, 7]", "[0, 8]", "value of CURVE"),
        ("0.25", "0.5", "value of SETTINGS['damping']"),
        ("math.sin", "math.cos", "function scaled"),
        ("power=2", "power=3", "value of power"),
        ("6.5", "6.6", "value of SPRING.rate"),
        ("1.75", "1.5", "function force"),
        ("7800", "2700", "value of DENSITY"),
        ("DENSITY + x", "DENSITY * x", "function modulus"),
        ("1.125", "2.125", "value of lazy.GAIN"),
    ],
)
def test_a_change_is_noticed_and_named(load, old, new, part):
    before = load("a").identity()
    after = load("b", old, new).identity()
    (changed,) = [name for name in before if before[name] != after.get(name)]
    assert changed == part or changed.startswith(f"{part}.")  # SciPy's own attributes may be renamed.


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("    count += 1\n", "    count += 1  # One more.\n\n\n"),
        ('"""Doc."""', '"""Other words."""'),
        ('    """Doc."""\n', ""),
        ("[STIFFNESS * t for t in TABLE]", "[\n STIFFNESS*t\n for t in TABLE\n]"),
        ("UNUSED = 11", "UNUSED = 12\ndef spare():\n    pass"),
    ],
)
def test_a_moved_file_comments_and_layout_are_no_change(load, old, new):
    assert load("a").identity() == load("b", old, new).identity()


def test_what_the_function_mutates_is_no_change(load):
    adapter = load("a")
    before = adapter.identity()
    sys.modules["fp_model"].f(0.5)
    assert sys.modules["fp_model"].count == 1
    assert adapter.identity() == before


def test_closures_and_lambdas_differ_by_what_they_hold():
    def make(gain):
        calls = 0

        def f(x):
            nonlocal calls
            calls += 1
            return gain * x

        return f

    used = make(2.0)
    used(1)
    assert Function(used).identity() == Function(make(2.0)).identity() != Function(make(3.0)).identity()
    assert Function(lambda x: x + 1).identity() != Function(lambda x: x + 2).identity()


def test_a_notebook_function_has_an_identity():
    def cell(text):
        scope = {"__name__": "__main__"}
        exec(text, scope)
        return Function(scope["f"]).identity()

    assert cell("k = 1\ndef f(x): return k * x") != cell("k = 2\ndef f(x): return k * x")


def test_a_callable_object_is_known_by_its_attributes():
    class Model:
        def __init__(self, gain):
            self.gain, self.calls, self.me = gain, [], self

        def __call__(self, x):
            self.calls.append(x)
            return self.gain * x

    used = Model(2)
    used(1)
    assert Function(used).identity() == Function(Model(2)).identity() != Function(Model(3)).identity()
