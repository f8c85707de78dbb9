"""The contract that every adapter keeps, as tests for pytest to collect."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bbuq.inputs.joint import Joint
from bbuq.runs.adapter import Adapter, Batches, Failure, Job, Outputs, Prepares, UsesFolders, Value
from bbuq.runs.dispatch.execution import new_folder
from bbuq.runs.shipping import pack, unpack
from bbuq.study import Study
from bbuq.study.checking import centre

__all__ = ["AdapterCase", "AdapterContract"]

_CONTRACT_RUNS = 4
"""So many let runs overlap and a study be extended, and are few enough for a slow solver."""

Make = Callable[[Path], Adapter]


@dataclass(frozen=True, kw_only=True)
class AdapterCase:
    """A small model for the contract. Each maker gets an empty folder for any files that it needs.

    Parameters
    ----------
    make : callable
        From a folder, the adapter.
    inputs : mapping
        The distributions by name.
    expected : callable
        From the values at a point, the right outputs, worked out without the adapter.
    make_changed : callable
        The same kind of adapter, for a model that gives other results.
    make_failing : callable
        The same kind of adapter, for a model whose every run fails.
    tolerance : float
        The relative error that an output may have.

    Examples
    --------
    >>> import bbuq
    >>> from pathlib import Path
    >>> from bbuq.testing import AdapterCase, AdapterContract
    >>> from bbuq_adapters import Function
    >>> case = AdapterCase(
    ...     make=lambda folder: Function(lambda x: 2 * x),
    ...     make_changed=lambda folder: Function(lambda x: 3 * x),
    ...     make_failing=lambda folder: Function(lambda x: x / 0),
    ...     inputs={"x": bbuq.Uniform(0, 1)},
    ...     expected=lambda values: {"y": 2 * values["x"]},
    ... )
    >>> AdapterContract().test_gives_the_expected_outputs_in_any_order(case, Path("contract"))
    """

    make: Make
    inputs: Mapping[str, Any]
    expected: Callable[[Mapping[str, Value]], Outputs]
    make_changed: Make
    make_failing: Make
    tolerance: float = 1e-9


class AdapterContract:
    """The tests of an adapter. Subclass this under a name that starts with `Test`, with a fixture `case`.

    Examples
    --------
    >>> import bbuq, pytest
    >>> from bbuq.testing import AdapterCase, AdapterContract
    >>> from bbuq_adapters import Function
    >>> class TestDoubling(AdapterContract):
    ...     @pytest.fixture
    ...     def case(self):
    ...         return AdapterCase(
    ...             make=lambda folder: Function(lambda x: 2 * x),
    ...             make_changed=lambda folder: Function(lambda x: 3 * x),
    ...             make_failing=lambda folder: Function(lambda x: x / 0),
    ...             inputs={"x": bbuq.Uniform(0, 1)},
    ...             expected=lambda values: {"y": 2 * values["x"]},
    ...         )
    """

    def test_gives_the_expected_outputs_in_any_order(self, case: AdapterCase, tmp_path: Path) -> None:
        adapter = _ready(case, case.make, tmp_path / "model")
        for job in _jobs(case, adapter, tmp_path)[::-1] + _jobs(case, adapter, tmp_path):
            _compare(case, job.values, adapter.run(job))

    def test_can_be_called_from_several_threads(self, case: AdapterCase, tmp_path: Path) -> None:
        adapter = _ready(case, case.make, tmp_path / "model")
        jobs = _jobs(case, adapter, tmp_path)
        with ThreadPoolExecutor(len(jobs)) as pool:
            for job, answer in zip(jobs, pool.map(adapter.run, jobs), strict=True):
                _compare(case, job.values, answer)

    def test_runs_on_a_worker_that_lacks_the_study_files(self, case: AdapterCase, tmp_path: Path) -> None:
        adapter = _ready(case, case.make, tmp_path / "model")
        payload = pack(adapter)
        (tmp_path / "model").rename(tmp_path / "out of reach")
        job = _jobs(case, adapter, tmp_path)[0]
        _compare(case, job.values, unpack(payload).run(job))

    def test_identity_is_the_same_elsewhere_and_after_a_run(self, case: AdapterCase, tmp_path: Path) -> None:
        adapter = _ready(case, case.make, tmp_path / "model")
        identity = dict(adapter.identity())
        is_text = all(isinstance(text, str) for part in identity.items() for text in part)
        _require(is_text, "it is not all text")
        adapter.run(_jobs(case, adapter, tmp_path)[0])
        _require(dict(adapter.identity()) == identity, "a run changed the identity")
        moved = _ready(case, case.make, tmp_path / "my dir" / "étude")
        _require(dict(moved.identity()) == identity, "the identity depends on where the study lies")

    def test_identity_tells_another_model(self, case: AdapterCase, tmp_path: Path) -> None:
        identity = dict(_ready(case, case.make, tmp_path / "model").identity())
        changed = _ready(case, case.make_changed, tmp_path / "changed")
        _require(dict(changed.identity()) != identity, "another model has the same identity")

    def test_a_bad_run_is_a_failure_with_a_reason(self, case: AdapterCase, tmp_path: Path) -> None:
        adapter = _ready(case, case.make_failing, tmp_path / "model")
        answer = adapter.run(_jobs(case, adapter, tmp_path)[0])
        _require(isinstance(answer, Failure) and bool(answer.reason.strip()), f"a bad run gave {answer!r}")

    def test_other_ways_to_the_outputs_agree(self, case: AdapterCase, tmp_path: Path) -> None:
        adapter = _ready(case, case.make, tmp_path / "model")
        jobs = _jobs(case, adapter, tmp_path)
        answers = adapter.run_batch(jobs) if isinstance(adapter, Batches) else list(map(adapter.run, jobs))
        for job, answer in zip(jobs, answers, strict=True):
            _compare(case, job.values, answer)
            if isinstance(adapter, UsesFolders) and job.folder:
                _compare(case, job.values, adapter.read(job.folder))
                names = adapter.output_identity().keys()
                _require(names == case.expected(job.values).keys(), "output_identity has other names")

    def test_a_stored_study_extends(self, case: AdapterCase, tmp_path: Path) -> None:
        for n in (_CONTRACT_RUNS // 2, _CONTRACT_RUNS):
            adapter = _ready(case, case.make, tmp_path / f"model {n}")
            study = Study(adapter, case.inputs, path=tmp_path / "study.bbuq")
            study.run(n, progress=False)
        runs, joint = study.runs, Joint(case.inputs)
        _require(runs.reasons == [""] * _CONTRACT_RUNS, f"the runs ended as {runs.reasons}")
        for row, point in enumerate(runs.x):
            _compare(case, joint.values(point), {name: values[row] for name, values in runs.y.items()})


def _ready(case: AdapterCase, make: Make, folder: Path) -> Adapter:
    folder.mkdir(parents=True)
    adapter = make(folder)
    _require(isinstance(adapter, Adapter), "it lacks `run` or `identity`")
    if isinstance(adapter, Prepares):
        adapter.prepare(centre(Joint(case.inputs)))
    return adapter


def _jobs(case: AdapterCase, adapter: Adapter, root: Path) -> list[Job]:
    uses_folders = isinstance(adapter, UsesFolders)
    return [
        Job(point.index, point.values, new_folder(root, point.index) if uses_folders else None)
        for point in Study(None, case.inputs).ask(_CONTRACT_RUNS)
    ]


def _compare(case: AdapterCase, values: Mapping[str, Value], answer: Outputs | Failure) -> None:
    if isinstance(answer, Failure):
        raise AssertionError(f"a good run failed: {answer.reason}\n{answer.log}")
    expected = case.expected(values)
    _require(answer.keys() == expected.keys(), f"the outputs are {list(answer)}, not {list(expected)}")
    for name, value in expected.items():
        got, wanted = np.asarray(answer[name], float), np.asarray(value, float)
        np.testing.assert_allclose(got, wanted, rtol=case.tolerance, err_msg=name, strict=True)


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise AssertionError(f"The adapter breaks the contract: {fault}.")
