from dataclasses import replace

import numpy as np
import pytest

import bbuq
from bbuq.estimates.convergence import Step
from bbuq.findings.study import Origin, Refinement
from bbuq.fitting import Options, fit_runs
from bbuq.inputs.joint import Joint


@pytest.fixture(scope="session")
def fitted():
    """Fits `model(x)` by OMP. `inputs` may be a count of uniforms on [0, 1]."""

    def fit(model, inputs=2, runs=40, *, reasons=None, origin=None, order=1, **options):
        if isinstance(inputs, int):
            inputs = {f"x{i + 1}": bbuq.Uniform(0, 1) for i in range(inputs)}
        joint = Joint(inputs)
        x = joint.ppf(np.random.default_rng(0).random((runs, joint.dim)))
        options = Options("omp", order, **options)
        return fit_runs(joint, x, model(x), options, reasons=reasons and reasons(x), origin=origin)

    return fit


@pytest.fixture(scope="session")
def model_a(fitted):
    return fitted(lambda x: x @ [1, 2])


@pytest.fixture(scope="session")
def awkward(fitted):
    """Markup, TeX and escape codes in every text, failures in one region, and an unmet target."""
    inputs = {"<b>load</b>": bbuq.Uniform(0, 1), r"_$\oops{$ 長さ": bbuq.LogNormal(mean=2, std=0.1)}
    reason = (
        "exit 1 at t = {:.3f}: \x1b[31m</table><script>document.title='run'</script>\x1b]0;x\x07\r\n\u202e"
    )
    result = fitted(
        lambda x: {"<i>tip</i> $a^$\x1b[2J\ud800": np.exp(x[:, 0]) * x[:, 1]},
        inputs,
        runs=80,
        order=2,
        reasons=lambda x: [reason.format(load) if load > 0.85 else "" for load in x[:, 0]],
        origin=Origin("random", 17, {"deck": "<img src=x>"}, command="bbuq run beam.toml -n 80"),
    )
    history = Step(40, 0.05, 0.08), Step(80, 0.02, 0.031)
    return replace(result, refinement=Refinement(0.01, False, history, 243))


@pytest.fixture(scope="session")
def wave(fitted):
    """y(t) = t (the sum of a field's first two coefficients) + t^2 x, which is constant at t = 0."""
    t = np.linspace(0, 2, 51)
    inputs = {
        "k": bbuq.RandomField(np.linspace(0, 1, 12), length=0.3, mean=0, std=1, modes=3),
        "x": bbuq.Normal(0, 1),
    }
    return fitted(
        lambda x: {"wave": np.outer(x[:, 0] + x[:, 1], t) + np.outer(x[:, 3], t**2)},
        inputs,
        origin=Origin(coordinates={"wave": t}),
    )
