import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import bbuq
from bbuq.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def example(tmp_path):
    def example(name):
        shutil.copytree(EXAMPLES / name, tmp_path / name, ignore=shutil.ignore_patterns("*.bbuq"))
        return tmp_path / name / "study.toml"

    return example


def runs_of(file, n, capsys):
    assert main(["check", str(file)]) == 0
    assert "No problem was found" in capsys.readouterr().out
    study = bbuq.open_study(file)
    study.run(n)
    assert study.runs.ok.all()
    return study.runs


@pytest.mark.needs("ngspice")
def test_the_ladder_agrees_with_monte_carlo_after_100_and_100_more_runs(example, capsys):
    file = example("ngspice_ladder")
    reference = json.loads(file.with_name("monte_carlo.json").read_text())
    for n in (100, 200):
        assert main(["run", str(file), "-n", str(n), "--method", "omp", "--order", "2", "--json"]) == 0
        report = json.loads(capsys.readouterr().out)
        assert report["runs"]["ok"] == len(list(file.parent.glob("study.bbuq/**/ladder.cir"))) == n
        for statistic in ("mean", "std"):
            found = report["outputs"]["delay"][statistic]["value"]
            assert abs(found - reference[statistic]) < 3 * reference[f"{statistic}_standard_error"]


@pytest.mark.needs("ngspice")
def test_the_waveform_is_that_of_a_damped_oscillator(example, capsys):
    runs = runs_of(example("ngspice_waveform"), 8, capsys)
    resistance, inductance, capacitance = runs.x.T[:, :, None]
    decay = resistance / (2 * inductance)
    omega = np.sqrt(1 / (inductance * capacitance) - decay**2)
    t = np.linspace(0, 1e-3, 51)
    wave = 1 - np.exp(-decay * t) * (np.cos(omega * t) + decay / omega * np.sin(omega * t))
    assert runs.y["wave"] == pytest.approx(wave, abs=1e-3)
    assert runs.y["peak"] == pytest.approx(1 + np.exp(-np.pi * decay / omega)[:, 0], abs=1e-3)


@pytest.mark.needs("ccx")
def test_calculix_matches_beam_theory(example, capsys):
    runs = runs_of(example("calculix_beam"), 8, capsys)
    load, modulus, width, height = runs.x.T
    assert runs.y["tip"] == pytest.approx(-4 * load / (modulus * width * height**3), rel=1e-3)


@pytest.mark.needs("gfortran")
def test_the_fortran_program_cools_by_newtons_law(example, capsys):
    file = example("fortran_cooling")
    subprocess.run(["gfortran", "-o", "cooling", "cooling.f"], cwd=file.parent, check=True)
    runs = runs_of(file, 8, capsys)
    h, area, start, air = runs.x.T[:, :, None]
    history = air + 273.15 + (start - air - 273.15) * np.exp(-h * area / 900 * np.linspace(0, 600, 11))
    assert runs.y["history"] == pytest.approx(history, abs=3e-3)
    assert runs.y["final"] == pytest.approx(history[:, -1], abs=3e-3)
