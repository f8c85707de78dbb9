"""Makes `made.tar.gz`. Run it with a Python in which the release is installed, and no later one."""

import json
import os
import shutil
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import bbuq

HERE = Path(__file__).absolute().parent
STUDIES = {"function": (30, {}), "script": (12, {}), "shell": (12, {"method": "omp", "order": 2})}
POINTS = [[0.1, 1.9], [0.7, 2.0], [0.95, 2.2]]


def anonymous(entry):
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return None if "fits" in Path(entry.name).parts else entry


os.environ["PATH"] = f"{HERE / 'bin'}{os.pathsep}{os.environ['PATH']}"
with tempfile.TemporaryDirectory() as scratch, tarfile.open(HERE / "made.tar.gz", "w:gz") as archive:
    os.chdir(shutil.copytree(HERE / "studies", Path(scratch, "studies")))
    for name, (n, options) in STUDIES.items():
        study = bbuq.open_study(f"{name}.toml")
        study.run(n)
        result, runs = study.fit(**options), study.runs
        result.save(f"{name}.result")
        predictions = {output: result[output].prediction(POINTS) for output in result}
        expected = {
            "x": runs.x.tolist(),
            "y": {output: values.tolist() for output, values in runs.y.items()},
            "reasons": runs.reasons,
            "figures": result.to_dict(),
            "points": POINTS,
            "predictions": {k: np.array([p.value, p.low, p.high]).tolist() for k, p in predictions.items()},
        }
        Path(f"{name}.json").write_text(json.dumps(expected))
        for suffix in ("bbuq", "result", "json"):
            archive.add(f"{name}.{suffix}", filter=anonymous)
