import os
import time
from functools import partial

import numpy as np
import pytest

import bbuq
from bbuq import parallel


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    monkeypatch.setattr(parallel, "cpu_count", lambda: 2)
    monkeypatch.setattr(parallel, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(parallel, "WORKER_BYTES", 1)


def after_the_worker(flag, task):
    """The outcome of `task`, which is made to go to the worker."""

    def wait():
        while not flag.exists():
            time.sleep(0.01)

    def work():
        flag.touch()
        return task()

    with parallel.all_cores():
        return parallel.side_by_side([wait, work])[1]


def test_a_worker_gives_the_same_numbers(cube, tmp_path):
    x, inputs = cube(40, 3)
    y = {"one": np.exp(x[:, 0] * x[:, 1]) + np.abs(x[:, 2]), "many": np.sin(x @ np.eye(3, 6, 1) + x[:, :1])}

    def fit():
        return os.getpid(), bbuq.fit(x, y, inputs, derived={"top": "max(many)"}).to_dict()

    (worker, there), (own, here) = after_the_worker(tmp_path / "flag", fit), fit()
    assert worker != own
    assert there == here


def test_the_task_of_a_worker_that_dies_is_done_here(tmp_path):
    def task(parent):
        return "done" if os.getpid() == parent else os._exit(1)

    assert after_the_worker(tmp_path / "flag", partial(task, os.getpid())) == "done"


def test_a_fault_in_a_workers_task_surfaces(tmp_path):
    with pytest.raises(ZeroDivisionError):
        after_the_worker(tmp_path / "flag", lambda: 1 / 0)
