import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import spgl1

import bbuq

QUICK = {"method": "omp", "order": 7}


def smooth(x1, x2):
    return np.exp(x1 * x2 + x1)


def test_refining_meets_the_target_and_then_runs_no_more(square, path):
    study = bbuq.Study(smooth, square, path=path)
    result = study.refine(error=2e-3, max_runs=300, **QUICK)
    steps = result.refinement.history
    assert result.refinement.met and len(steps) > 1
    assert [step.high <= 2e-3 for step in steps] == [False] * (len(steps) - 1) + [True]
    assert steps[-1].runs == len(study.runs) < 150
    x = np.random.default_rng(0).random((5000, 2))
    assert np.std(result["y"].predict(x) - smooth(*x.T)) < 2e-3 * smooth(*x.T).std()
    assert study.refine(error=2e-3, max_runs=300, **QUICK).refinement == result.refinement
    assert study.fit(**QUICK).refinement == result.refinement


def test_an_interrupted_refinement_takes_the_same_steps(square, calls, path):
    def model(x1, x2):
        calls.append(x1)
        if len(calls) == 25:
            signal.raise_signal(signal.SIGINT)
        return abs(x1 - 0.4) + x2

    with pytest.raises(KeyboardInterrupt):
        bbuq.Study(model, square, path=path).refine(1e-6, 40, **QUICK)
    resumed = bbuq.Study(model, square, path=path).refine(1e-6, 40, **QUICK).refinement
    assert len(calls) == 41
    assert not resumed.met and resumed.history[-1].runs == 40
    assert resumed == bbuq.Study(model, square).refine(1e-6, 40, **QUICK).refinement


def test_a_constant_output_needs_no_more_runs(square):
    study = bbuq.Study(lambda x: {"fixed": 192.53, "y": x[0]}, square)
    assert study.refine(0.01, **QUICK).refinement.met
    assert len(study.runs) == 20


def test_unchanged_runs_are_not_fitted_again(model_a, path, monkeypatch):
    from bbuq.study import analysis

    fits, fit_evidence = [], analysis.fit_evidence
    monkeypatch.setattr(analysis, "fit_evidence", lambda *a: fits.append(1) or fit_evidence(*a))
    bbuq.Study(model_a, path=path).run(15)

    def fit(order=1):
        return bbuq.Study(model_a, path=path).fit(method="omp", order=order).to_dict()

    assert fit() == fit() and len(fits) == 1
    for saved in (path / "fits").iterdir():
        saved.write_bytes(saved.read_bytes()[:200])
    assert fit()["runs"]["total"] == 15 and len(fits) == 2
    fit(order=2)
    bbuq.Study(model_a, path=path).run(16)
    assert fit()["runs"]["total"] == 16 and len(fits) == 4


def test_pure_noise_never_meets_the_target(square):
    study = bbuq.Study(lambda x: np.sin(1e7 * x[0]), square)
    assert not study.refine(0.1, 30, method="omp", order=1).refinement.met


def test_a_fit_with_no_structure_is_not_taken_for_a_constant(square):
    from bbuq.goals.accuracy import worst_error

    x = np.random.default_rng(0).random((30, 2))
    result = bbuq.fit(x, np.sin(1e7 * x[:, 0]), square, method="omp", order=1, delta=1e3)
    assert result["y"].std.value == 0
    assert worst_error(result)[1] > 0.5


@pytest.mark.parametrize("package", [bbuq, spgl1], ids=lambda package: package.__name__)
def test_changed_code_of_the_same_version_fits_again(model_a, path, tmp_path, package):
    bbuq.Study(model_a, path=path).run(15)
    source = Path(package.__file__).parent
    copy = shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__"))

    def kept_fits():
        script = f"import bbuq; bbuq.Study(path={str(path)!r}).fit(method='omp', order=1)"
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
        return len(list((path / "fits").iterdir()))

    assert (kept_fits(), kept_fits()) == (1, 1)
    with (copy / "__init__.py").open("a") as file:
        file.write("# Mended.\n")
    assert kept_fits() == 2


def test_checking_runs_mend_a_corner_that_plain_runs_miss_and_leave_the_plain_sample_nested(path):
    def model(a, b):
        return b / (a + 0.02 * b) ** 0.7

    inputs = {"a": bbuq.Uniform(0, 3), "b": bbuq.Uniform(1, 2)}
    study, plain = bbuq.Study(model, inputs, path=path), bbuq.Study(model, inputs)
    result = study.refine(1e-9, max_runs=45, progress=False)
    plain.run(45, progress=False)
    x, runs = bbuq.Joint(inputs).sample("sobol", 1, 0, 2**14), study.runs
    refined, usual = (
        np.std(fit["y"].predict(x) - model(*x.T)) for fit in (result, plain.fit(confidence=None))
    )
    assert refined < usual / 2 and refined < result["y"].error.high * model(*x.T).std()
    assert result["y"].mean.low < model(*x.T).mean() < result["y"].mean.high
    assert (len(runs), np.sum(runs.index < 0)) == (45, 12) and "12 where the fit was unsure" in str(result)
    assert (runs.x[:33] == plain.runs.x[:33]).all()


def test_the_weights_of_checking_runs_make_them_stand_for_the_inputs():
    from bbuq.goals.checking_runs import checking_runs

    x = np.random.default_rng(0).random((25, 1))
    fit = bbuq.fit(x, np.abs(x[:, 0] - 0.3), {"a": bbuq.Uniform(0, 1)})["y"]
    drawn = [checking_runs(fit.model, fit.joint, 40, seed) for seed in range(12)]
    plain = fit.model.overall_variance(np.linspace(0, 1, 2001)[:, None]).mean()
    variances = np.array([fit.model.overall_variance(each.x) for each in drawn])
    assert variances.mean() > 1.1 * plain
    assert np.mean(variances * [each.weights for each in drawn]) == pytest.approx(plain, rel=0.05)
    assert np.mean([each.weights * each.x[:, 0] for each in drawn]) == pytest.approx(0.5, abs=0.03)


def test_an_output_that_is_zero_in_the_first_runs_does_not_end_the_refinement():
    study = bbuq.Study(lambda a: max(a - 0.985, 0), {"a": bbuq.Uniform(0, 1)}, seed=1)
    study.refine(1e-3, 60, progress=False, **QUICK)
    assert not study.runs.y["y"][:20].any() and len(study.runs) == 60
