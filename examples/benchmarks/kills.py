"""Kill a study with SIGKILL at random moments, and compare it with an unbroken one.

python examples/benchmarks/kills.py [--kills 50]
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bbuq

JOBS = 2
STUDY = """
seed = 1
[inputs]
x = { dist = "uniform", low = 0, high = 1 }
[model]
adapter = "executable"
command = ["sh", "-c", 'echo "$0" >> ../../../calls; sleep 0.01; echo "y = $0"', "{{ x }}"]
[outputs]
y = { regex = 'y = (\\S+)' }
"""


def new_study(folder):
    folder.mkdir()
    (folder / "calls").touch()
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def calls(study):
    return [float(line) for line in (study.parent / "calls").read_text().split()]


def kill_once(study, n, rng):
    """Most kills fall among the runs and their commits, and some while the study starts."""
    before, early = len(calls(study)), rng.random() < 0.2
    command = [sys.executable, "-m", "bbuq", "run", study, "-n", str(n), "-j", str(JOBS), "--no-fit"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        while not early and len(calls(study)) == before and process.poll() is None:
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.7 if early else 0.08))
        if process.poll() is not None:
            sys.exit(f"The study ended before it was killed:\n{process.stderr.read().decode()}")
        process.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    kills, rng = parser.parse_args().kills, random.Random(1)
    with tempfile.TemporaryDirectory() as scratch:
        broken, unbroken = (new_study(Path(scratch, name)) for name in ("broken", "unbroken"))
        marks = []
        for _ in range(kills):
            kill_once(broken, 1000 + 100 * kills, rng)
            marks.append((len(calls(broken)), bbuq.open_study(broken).runs.y.get("y", [])))
        n = len(set(calls(broken))) + 10
        for study in (broken, unbroken):
            bbuq.open_study(study).run(n, jobs=JOBS, progress=False)
        runs, reference = bbuq.open_study(broken).runs, bbuq.open_study(unbroken).runs
        made = calls(broken)
    same = all(
        a.tobytes() == b.tobytes() for a, b in ((runs.x, reference.x), (runs.y["y"], reference.y["y"]))
    )
    recorded_twice = sum(len(set(made[start:]) & set(recorded)) for start, recorded in marks)
    most_lost = max(len(set(made[:start]) - set(recorded)) for start, recorded in marks)
    print(f"{kills} kills, {n} runs, {JOBS} jobs")
    print(f"the same runs as an unbroken study: {same}")
    print(f"runs repeated after they were on record: {recorded_twice}")
    print(f"runs in flight that were repeated: {len(made) - n}, and at most {most_lost} at one kill")
    return 0 if same and runs.ok.all() and not recorded_twice and most_lost <= JOBS else 1


if __name__ == "__main__":
    sys.exit(main())
