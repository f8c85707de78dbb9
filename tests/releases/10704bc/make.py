"""Makes `made.tar.gz`. Run it with a Python in which the release is installed, and no later one."""

import json
import os
import runpy
import tarfile
import tempfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import bbuq

HERE = Path(__file__).absolute().parent
FOLDER = Path(HERE.name)
QUICK = {"method": "omp", "order": 5}
FAR = 1 - 1e-5
models = SimpleNamespace(**runpy.run_path(str(HERE / "models.py")))


def record_store(name, study, refinement, pending=(), **request):
    runs, status = study.runs, study.status()
    expected = {
        "x": runs.x.tolist(),
        "y": {output: values.tolist() for output, values in runs.y.items()},
        "index": runs.index.tolist(),
        "reasons": runs.reasons,
        "status": {
            key: getattr(status, key) for key in ("ok", "failed", "target", "pending", "extra", "aimed")
        },
        "pending": [{"index": point.index, "values": point.values, "seed": point.seed} for point in pending],
        "refinement": asdict(refinement),
        "options": QUICK,
        **request,
    }
    Path(f"{name}.bbuq.json").write_text(json.dumps(expected))


def record_result(name, result, event, points):
    result.save(f"{name}.result")
    predictions = {output: result[output].prediction(points) for output in result}
    expected = {
        "figures": result.to_dict(),
        "event": {"text": event, **vars(result.probability(event))},
        "quantile": {"probability": FAR, **vars(result["y"].quantile(FAR))},
        "points": points,
        "predictions": {k: np.array([p.value, p.low, p.high]).tolist() for k, p in predictions.items()},
    }
    Path(f"{name}.result.json").write_text(json.dumps(expected))


def aim_part_way():
    """The plain runs and two aimed batches are told, and half of a third. A plain and an aimed run fail."""
    event, study = "y > 6.5", bbuq.Study(None, models.MIXED, path="aiming.bbuq", seed=3)
    for batch in range(4):
        points = study.ask(60, event=event)
        if batch in (0, 3):
            study.tell(points.pop(1), bbuq.Failure("diverged"))
        for point in points[:2] if batch == 3 else points:
            study.tell(point, models.bracket(**point.values))
        if batch == 1:
            table = Path("../extra.csv")
            table.write_text(f"a,b,kind,y\n1.25,2.125,hard,{models.bracket(1.25, 2.125, 'hard')['y']}\n")
            study.import_runs(table)
    result = study.fit()
    record_store("aiming", study, result.aims[event], study.ask(60, event=event), event=event)
    points = [[1.0, 2.0, 0], [1.4, 2.2, 1]]
    record_result("mixed", result, event, points)
    record_result("under", result.under({"a": bbuq.Normal(1.1, 0.2), "kind": "hard"}), "y > 6", points)


def aim_to_the_end():
    event, study = "y > 3", bbuq.Study(models.Solver(models.ridge), models.NORMALS, path="aimed.bbuq")
    refinement = study.refine(event=event, progress=False, **QUICK).refinement
    assert refinement.ending == "narrow"
    record_store("aimed", study, refinement, event=event)


def refine_part_way():
    """The third step is interrupted. A twin in memory gives the history and the points that are left."""
    study = bbuq.Study(models.Solver(models.growth, most_calls=36), models.SQUARE, path="refining.bbuq")
    with suppress(KeyboardInterrupt):
        study.refine(1e-6, progress=False, **QUICK)
    twin = bbuq.Study(models.Solver(models.growth), models.SQUARE)
    refinement = twin.refine(1e-6, max_runs=30, progress=False, **QUICK).refinement
    assert len(refinement.history) == 2 and study.status().pending
    twin.run(len(study.runs), progress=False)
    record_store("refining", study, refinement, twin.ask(study.status().target))


def refine_to_the_end():
    study = bbuq.Study(models.Solver(models.growth), models.SQUARE, path="refined.bbuq")
    result = study.refine(3e-3, progress=False, **QUICK)
    assert result.refinement.met and len(result.refinement.history) > 1
    record_store("refined", study, result.refinement)
    record_result("refined", result, "y > 6", [[0.2, 0.7], [0.9, 0.4]])


def fit_a_curve():
    event, study = "load > 8.5", bbuq.Study(models.Solver(models.pulse), models.SQUARE)
    study.run(20, progress=False)
    result = study.refine(event=event, max_runs=26, progress=False, derived={"load": "y + 2 * slip"})
    assert "lined up" in result["wave"].method and "bound" in result["slip"].method
    record_result("curve", result, event, [[0.1, 0.2], [0.9, 0.4]])


def anonymous(entry):
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return None if "fits" in Path(entry.name).parts else entry


with tempfile.TemporaryDirectory() as scratch, tarfile.open(HERE / "made.tar.gz", "w:gz") as archive:
    (made := scratch / FOLDER).mkdir()
    os.chdir(made)
    for make in (aim_part_way, aim_to_the_end, refine_part_way, refine_to_the_end, fit_a_curve):
        make()
    archive.add(made, FOLDER, filter=anonymous)
