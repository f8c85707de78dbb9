import io
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from rich.cells import cell_len

import bbuq
from bbuq.estimates.convergence import Step
from bbuq.findings.study import Refinement


def flat(text):
    return " ".join(str(text).split())


def assert_fits(text, columns=100):
    lines = text.split("\n")
    assert len(lines) <= 48
    assert max(map(cell_len, lines)) <= columns
    assert all(line.isprintable() for line in lines)


def test_an_exact_fit_shows_its_closed_forms(model_a):
    text = flat(model_a)
    for part in ("40 runs, 2 inputs", "mean 1.5 (exact)", "std 0.645497", "x2 0.8 (exact)", "x1 0.2 (exact)"):
        assert part in text
    assert model_a["y"].verdict in text and flat(model_a["y"].method) in text
    assert text.index("x2 0.8") < text.index("x1 0.2")


def test_a_constant(fitted):
    text = flat(fitted(lambda x: np.full(len(x), 192.53)).summary(quantiles=[0.999]))
    assert "mean 192.53 (exact) std 0 (exact)" in text and "indices are undefined" in text
    assert "may not reach the model" in text
    assert "nan" not in text and "cannot support" not in text


def test_sixteen_equal_inputs(fitted):
    text = flat(fitted(lambda x: x.sum(axis=1), 16, 60))
    assert "mean 8 (exact) std 1.1547 (exact)" in text
    assert re.findall(r"(x\d+) 0.0625", text) == [f"x{i}" for i in range(1, 11)]
    assert "6 more inputs, with no total index above 0.063" in text


@pytest.mark.parametrize("columns", [80, 100])
def test_a_hundred_inputs_fit_a_screen_with_one_line_of_theory(fitted, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    text = str(fitted(lambda x: np.exp(x[:, 70]) + 0.5 * x[:, 3], 100, 80))
    assert_fits(text, columns)
    assert re.findall(r"^  (x\d+) ", text, re.M)[:2] == ["x71", "x4"]
    assert text.count("Theory: ") == 1 and "90 more inputs" in text


def test_a_theorem_that_applies_is_one_line(fitted):
    result = fitted(lambda x: np.exp(x[:, 0]), 1, 5000)
    (line,) = str(result).split("Theory: ")[1].split("\n\n")[0].splitlines()
    bound = result["y"].theory.error_bound
    assert bound <= float(re.search(r"under (\S+) with probability 0.9", line)[1]) <= 1.1 * bound


def test_many_outputs_fit_a_screen_and_the_worst_is_shown(fitted):
    def outputs(x):
        return {f"y{k}": x[:, 0] + x[:, 1] + (5 if k == 22 else 0.01) * x[:, 0] ** 9 for k in range(30)}

    result = fitted(outputs, reasons=lambda x: ["crashed"] + [""] * 39)
    text = str(result)
    assert_fits(text)
    assert f"that of y22. {result['y22'].verdict}" in flat(text)
    assert "20 more outputs" in text and text.count("1 of 40 runs failed") == 1


def test_long_names_and_numbers_stay_within_80_columns(fitted, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    inputs = {f"{'長' * 90}{i}": bbuq.Uniform(0, 1) for i in range(2)}
    result = fitted(
        lambda x: {"w" * 300: np.outer(1e-200 * (1e11 + np.exp(x[:, 0]) + x[:, 1]), [1, -2])}, inputs
    )
    text = result.summary(quantiles=[0.5])
    assert_fits(text, 80)
    assert "長0" in text and "長1" in text


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_any_text_prints_on_any_stream(awkward, monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True, newline="\n")
    monkeypatch.setattr(sys, "stdout", stream)
    for shown in (awkward, *awkward.values()):
        print(shown, repr(shown), sep="\n")
    text = stream.buffer.getvalue().decode(encoding)
    assert text.replace("\n", "").isprintable()
    assert ("長さ" if encoding == "utf-8" else r"\u9577\u3055") in text and "<b>load</b>" in text


def test_failures_that_differ_in_a_number_are_one_line(awkward):
    (line,) = [line for line in str(awkward).splitlines() if line.startswith("Failed")]
    assert line.startswith(
        f"Failed, run {awkward.failures[0].row + 1} and {awkward.runs.failed - 1} more: exit 1"
    )


@pytest.mark.parametrize(
    ("met", "forecast", "ending"),
    [
        (True, 80, "was met after 80 runs: the error is at most 0.032."),
        (
            False,
            243,
            "was not met after 80 runs: the error is at most 0.032. About 250 runs in all (170 more)",
        ),
        (False, None, "not falling fast enough to forecast"),
    ],
)
def test_how_a_refinement_ended(model_a, met, forecast, ending):
    assert ending in flat(
        replace(model_a, refinement=Refinement(0.04, met, (Step(80, 0.02, 0.0311),), forecast))
    )


def test_without_intervals_there_are_no_brackets(fitted):
    text = str(fitted(lambda x: np.exp(x[:, 0]), order=2, confidence=None))
    assert "No intervals" in text and "[" not in text and "nan" not in text
    assert float(re.search(r"mean +(\S+)", text)[1]) == pytest.approx(np.e - 1, abs=2e-3)


def test_tails_come_with_their_warning(model_a):
    text = flat(model_a.summary(quantiles=0.5, thresholds={"y": [2.9]}))
    median, low, high = map(float, re.search(r"50% quantile (\S+) \[(\S+), (\S+)\]", text).groups())
    assert low <= 1.5 <= high and median == pytest.approx(1.5, abs=0.01)
    assert float(re.search(r"P\(> 2.9\) (\S+)", text)[1]) == pytest.approx(0.1**2 / 4, rel=0.1)
    assert text.count("cannot support a tail") == 1


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"quantiles": [95]}, "between 0 and 1"),
        ({"quantiles": "high"}, "quantiles = 'high'"),
        ({"thresholds": [np.nan]}, "finite"),
        ({"thresholds": {"Y": [1]}}, "Did you mean 'y'"),
    ],
)
def test_a_bad_request_is_refused(model_a, asked, message):
    with pytest.raises(bbuq.BbuqError, match=message):
        model_a.summary(**asked)


def test_a_vector_output_of_a_field(wave):
    text = flat(wave["wave"])
    assert "wave (51 entries)" in text and f"std, highest {24**0.5:.5f} (exact) at 2 " in text
    assert "k[1] (mode)" in text and "is cut" in text and "40 runs" not in text
    assert repr(wave) == "<bbuq.Result of 40 runs. wave: Exact>"
