"""What bbuq adds to the cost of the runs themselves. Run it on a quiet machine with two cores or more.

python examples/benchmarks/overhead.py [executable jobs python dask help]
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import bbuq
from bbuq_adapters import Executable

BBUQ = [sys.executable, "-m", "bbuq"]
INPUTS = {f"x{i}": bbuq.Uniform(0, 1) for i in range(5)}
OUTPUTS = {"y": {"regex": r"y = (\S+)"}}


def seconds(action, *arguments, **keywords):
    start = time.perf_counter()
    action(*arguments, **keywords)
    return time.perf_counter() - start


def command_seconds(command, repeats=5):
    return min(seconds(subprocess.run, command, check=True, capture_output=True) for _ in range(repeats))


def study_seconds(model, path, n, **options):
    study = bbuq.Study(model, INPUTS, path=path)
    taken = seconds(study.run, n, progress=False, **options)
    if study.status().ok != n:
        sys.exit(f"Not all runs were good: {study.status()}")
    return taken


def executable(folder):
    (folder / "deck.in").write_text("y = {{ x0 }}\n")
    model = Executable(command=["cat", "deck"], templates={"deck": "deck.in"}, outputs=OUTPUTS, base=folder)
    loop = f"cd $(mktemp -d -p '{folder}'); for i in $(seq 1000); do echo y = $i > d$i; cat d$i > o$i; done"
    bare = command_seconds(["sh", "-c", loop], repeats=2)
    ours = min(study_seconds(model, folder / f"cat{repeat}", 1000) for repeat in range(2))
    yield "1,000 runs of cat: a shell loop, ms a run", bare, None
    yield "1,000 runs of cat: added by bbuq, ms a run", ours - bare, 3


def jobs(folder):
    model = Executable(command=["sh", "-c", "sleep 0.05; echo y = {{ x0 }}"], outputs=OUTPUTS)
    one, two = (study_seconds(model, folder / f"jobs{count}", 100, jobs=count) for count in (1, 2))
    yield "50 ms runs: time of two jobs over that of one", two / one, 1 / 1.8


def python(folder):
    study_seconds(lambda x: x.sum(), folder / "imports.bbuq", 2)
    for n in (10_000, 100_000):
        taken = study_seconds(lambda x: x.sum(), folder / f"{n}.bbuq", n)
        yield f"{n:,} Python runs on disk, ms a run", 1000 * taken / n, 0.2
    yield "peak memory, MB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, 500
    yield "bbuq status on 100,000 runs, s", command_seconds([*BBUQ, "status", folder / "100000.bbuq"]), 1


def dask(folder):
    from distributed import Client, LocalCluster

    def slow(x):
        time.sleep(0.005)
        return x.sum()

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        study_seconds(slow, folder / "warm", 10, client=client)
        cheap = study_seconds(lambda x: x.sum(), folder / "cheap", 10_000, client=client)
        yield "Dask, 10,000 cheap runs, ms a run", cheap / 10, 10
        bare = seconds(dask_alone, client, slow, 400) / 0.4
        ours = study_seconds(slow, folder / "slow", 400, client=client) / 0.4
        yield "Dask alone, a task for each 5 ms run, ms a run", bare, None
        yield "added to that by bbuq, with its commits, ms a run", ours - bare, 10


def dask_alone(client, model, n, in_flight=8):
    from distributed import as_completed

    def submit():
        return client.submit(model, np.ones(len(INPUTS)), pure=False)

    futures = as_completed([submit() for _ in range(in_flight)])
    for submitted, future in enumerate(futures, in_flight):
        future.result()
        future.release()
        if submitted < n:
            futures.add(submit())


def help(folder):
    yield "bbuq --help, s", command_seconds([*BBUQ, "--help"]), 0.3


def main():
    parts = {part.__name__: part for part in (executable, jobs, python, dask, help)}
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            for title, value, limit in parts[name](Path(folder)):
                verdict = "" if limit is None else f"{'within' if value <= limit else 'OVER'} {limit:.3g}"
                missed |= verdict.startswith("OVER")
                print(f"{title:<60}{value:>8.3g}  {verdict}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
