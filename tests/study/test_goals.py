"""The goal that docs/architecture.md gives as its example, in the one loop as it stands."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bbuq
from bbuq.study.study import campaign_of

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
STUDY = """
import os, sys
import bbuq
from bbuq.study.runner import RunOptions
from bbuq.study.study import campaign_of

def model(a):
    with open("calls", "a+") as calls:
        print(a, file=calls, flush=True)
        if calls.seek(0) == 0 and len(calls.readlines()) == 12:
            os._exit(9)
    return 1 / (1 + 9 * (a - 0.3) ** 2)

def pursue():
    study = bbuq.Study(model, {"a": bbuq.Uniform(0, 1)}, path="s.bbuq")
    campaign_of(study).pursue(Summit(), 16, RunOptions(progress=False))
    return study
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (goal,) = (block for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if "(Goal" in block)
    Path("summit.py").write_text(f"{goal}{STUDY}\nif __name__ == '__main__':\n    pursue()\n")
    return runpy.run_path("summit.py")


def test_a_new_goal_resumes_after_a_kill_and_takes_the_same_steps_through_ask_and_tell(script):
    assert subprocess.run([sys.executable, "summit.py"]).returncode == 9
    runs, calls = script["pursue"]().runs, Path("calls").read_text().split()
    assert len(calls) - 1 == len(set(calls)) == len(runs) and calls[11] == calls[12]
    assert (runs.index < 0).sum() >= 4 and np.abs(runs.x[runs.index < 0] - 0.3).min() < 0.01
    study = bbuq.Study(None, {"a": bbuq.Uniform(0, 1)})
    while points := campaign_of(study).ask(16, script["Summit"]()):
        for point in points:
            study.tell(point, 1 / (1 + 9 * (point.values["a"] - 0.3) ** 2))
    np.testing.assert_array_equal(study.runs.x, runs.x)
