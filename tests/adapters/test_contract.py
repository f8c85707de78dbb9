"""One contract over every bundled adapter, and over one from another package."""

import json
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import bbuq
from bbuq.testing import AdapterCase, AdapterContract
from bbuq_adapters import Dakota, Elliptic, Executable, Function, UMBridge

SQUARE = {"x1": bbuq.Uniform(0, 1), "x2": bbuq.Uniform(0, 1)}


def linear_case(make, output="y"):
    """`make(folder, gain)` gives the model x1 + gain x2, which fails if the gain is NaN."""
    return AdapterCase(
        make=lambda folder: make(folder, 2.0),
        make_changed=lambda folder: make(folder, 3.0),
        make_failing=lambda folder: make(folder, np.nan),
        inputs=SQUARE,
        expected=lambda values: {output: values["x1"] + 2 * values["x2"]},
    )


class TestFunction(AdapterContract):
    @pytest.fixture(params=[False, True], ids=["plain", "vectorized"])
    def case(self, request, monkeypatch):
        monkeypatch.setattr(sys, "path", list(sys.path))

        def make(folder, gain):
            (folder / "linear.py").write_text(f"def f(x1, x2):\n    return x1 + {gain} * x2\n")
            return Function("linear.py:f", base=folder, vectorized=request.param)

        return linear_case(make)


class TestExecutable(AdapterContract):
    @pytest.fixture
    def case(self):
        def make(folder, gain):
            (folder / "deck.in").write_text("{{ x1 }} {{ x2 }}\n")
            action = "exit 1" if np.isnan(gain) else f'printf "y = %.17g\\n", $1 + {gain} * $2'
            (folder / "solver.awk").write_text(f"{{ {action} }}\n")
            return Executable(
                command=["awk", "-f", "solver.awk", "deck"],
                templates={"deck": "deck.in"},
                files=["solver.awk"],
                outputs={"y": {"regex": r"y = (\S+)"}},
                base=folder,
            )

        return linear_case(make)


class TestDakota(AdapterContract):
    @pytest.fixture
    def case(self):
        def make(folder, gain):
            action = 'print "FAIL"' if np.isnan(gain) else f'printf "%.17g y\\n", v["x1"] + {gain} * v["x2"]'
            (folder / "driver").write_text(f"#!/bin/sh\nawk '{{ v[$2] = $1 }} END {{ {action} }}' $1 > $2\n")
            (folder / "driver").chmod(0o755)
            return Dakota(command=["./driver"], responses=["y"], base=folder)

        return linear_case(make)


class TestElliptic(AdapterContract):
    @pytest.fixture
    def case(self):
        """With a constant coefficient a, u(0.5) = 1 / (8 a)."""
        return AdapterCase(
            make=lambda _: Elliptic(dim=1, sigma=0.0, mean=0.5),
            make_changed=lambda _: Elliptic(dim=1, sigma=0.0, mean=0.6),
            make_failing=lambda _: Elliptic(dim=1, sigma=10.0),
            inputs={"y1": bbuq.Uniform(-1, -0.5)},
            expected=lambda _: {"u": 0.25},
        )


class Linear(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(200, protocolVersion=1.0, models=["linear"])

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path != "/Evaluate":
            self.answer(200, support={"Evaluate": True}, inputSizes=[2], outputSizes=[1])
        elif gain := request["config"].get("gain"):
            self.answer(200, output=[[request["input"][0][0] + gain * request["input"][0][1]]])
        else:
            self.answer(500, error={"type": "Diverged", "message": "no gain"})

    def answer(self, status, **body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())


class TestUMBridge(AdapterContract):
    @pytest.fixture
    def case(self):
        with ThreadingHTTPServer(("127.0.0.1", 0), Linear) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,)).start()
            url = f"http://127.0.0.1:{server.server_port}"
            yield linear_case(
                lambda _, gain: UMBridge(
                    url=url, name="linear", responses=["y"], config={} if np.isnan(gain) else {"gain": gain}
                )
            )
            server.shutdown()


PLUGIN = """
import math
import bbuq

class Lever:
    def __init__(self, gain):
        self.gain = float(gain)

    def identity(self):
        return {"gain": repr(self.gain)}

    def run(self, job):
        if math.isnan(self.gain):
            return bbuq.Failure("no gain")
        return {"y": job.values["x1"] + self.gain * job.values["x2"]}
"""
PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "bbuq-lever"
version = "1"
[project.entry-points."bbuq.adapters"]
lever = "bbuq_lever:Lever"
[tool.hatch.build.targets.wheel]
only-include = ["bbuq_lever.py"]
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("target")
    (source / "bbuq_lever.py").write_text(PLUGIN)
    (source / "pyproject.toml").write_text(PROJECT)
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check", "--quiet")
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", target, source], check=True)
    return target


class TestAnotherPackage(AdapterContract):
    @pytest.fixture
    def case(self, installed, monkeypatch):
        monkeypatch.syspath_prepend(installed)
        from bbuq_lever import Lever

        return linear_case(lambda _, gain: Lever(gain))

    def test_works_from_a_study_file(self, case, tmp_path):
        inputs = "".join(f'{name} = {{ dist = "uniform", low = 0, high = 1 }}\n' for name in SQUARE)
        text = f'[inputs]\n{inputs}[model]\nadapter = "lever"\ngain = 2\n'
        (tmp_path / "s.toml").write_text(text)
        study = bbuq.open_study(tmp_path / "s.toml")
        study.run(5)
        np.testing.assert_allclose(study.runs.y["y"], study.runs.x @ [1, 2])
        (tmp_path / "s.toml").write_text(text.replace("gain", "gian"))
        with pytest.raises(bbuq.BbuqError, match="Did you mean 'gain'"):
            bbuq.open_study(tmp_path / "s.toml")
        (tmp_path / "s.toml").write_text(text.replace("gain = 2", "gain = 'high'"))
        with pytest.raises(bbuq.BbuqError, match=r"refuses its settings.*high"):
            bbuq.open_study(tmp_path / "s.toml")


def test_the_contract_catches_an_identity_that_hides_a_change(tmp_path):
    class Careless:
        def identity(self):
            return {}

        def run(self, job):
            return {"y": 0.0}

    case = linear_case(lambda *_: Careless())
    for check in ("test_identity_tells_another_model", "test_gives_the_expected_outputs_in_any_order"):
        with pytest.raises(AssertionError):
            getattr(AdapterContract(), check)(case, tmp_path / check)
