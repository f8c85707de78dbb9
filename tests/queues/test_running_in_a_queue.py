"""Studies in a queue. It is a stand-in, unless `.ci/slurm` has started a real one and set BBUQ_TEST_SLURM."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import bbuq

pytest.importorskip("dask_jobqueue")
pytestmark = pytest.mark.needs("bash")
HERE, REAL = Path(__file__).parent, bool(os.environ.get("BBUQ_TEST_SLURM"))
SHORT_WALLTIME = 60 if REAL else 12
"""SLURM counts in minutes."""
STUDY = """
[inputs]
x = {{ dist = "uniform", low = 0, high = 1 }}
[model]
{model}
[cluster]
kind = "slurm"
interface = "lo"
memory = "500 MB"
walltime = "00:{minutes:02d}:{seconds:02d}"
{cluster}
"""


class Queue:
    def __init__(self, folder):
        self.folder = folder

    def command(self, name, text):
        (self.folder / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (self.folder / "bin" / name).chmod(0o755)

    def study(self, model, cluster="", walltime=600):
        """A `model` that is no table is the text of a shell, whose $0 is the input."""
        if not model.startswith("adapter"):
            model = program(["sh", "-c", f"echo $0 >> {self.folder}/calls; {model}", "{{ x }}"])
        minutes, seconds = divmod(walltime, 60)
        (self.folder / "s.toml").write_text(STUDY.format(**locals()))
        return bbuq.open_study(self.folder / "s.toml")

    def count(self, log):
        return len((self.folder / log).read_text().split())


def program(command, more=""):
    return f"adapter = 'executable'\ncommand = {command}\n{more}\n[outputs]\ny = {{ column = 1 }}\n"


@pytest.fixture
def queue(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    queue = Queue(tmp_path)
    for name in ("sbatch", "scancel"):
        real = shutil.which(name) if REAL else f"{sys.executable} {HERE / 'stand_in.py'} {name}"
        queue.command(name, f'echo once >> {tmp_path}/{name}.log; exec {real} "$@"')
    if not REAL:
        queue.command("squeue", "echo RUNNING")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("OMPI_ALLOW_RUN_AS_ROOT", "1")
    monkeypatch.setenv("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
    monkeypatch.chdir(tmp_path)
    return queue


@pytest.mark.needs("mpicc", "mpirun")
@pytest.mark.parametrize(
    ("count", "ranks", "threads", "expected"),
    [("{ranks}", 2, 1, [2, 1]), ("1", 1, 2, [1, 2]), ("{threads}", 1, 2, [2, 2])],
)
def test_a_run_gets_its_ranks_and_its_threads(queue, count, ranks, threads, expected):
    subprocess.run(["mpicc", "-fopenmp", "-o", "solver", HERE / "ranks.c"], check=True)
    model = program(["mpirun", "-np", count, "{study}/solver"], f"ranks = {ranks}") + "z = { column = 2 }"
    study = queue.study(model, f"threads = {threads}")
    study.run(1)
    assert study.runs.reasons == [""] and [y[0] for y in study.runs.y.values()] == expected


@pytest.mark.skipif(not REAL, reason="only a real SLURM counts the cores and the memory of a step")
@pytest.mark.parametrize(
    ("flags", "ranks", "threads", "expected"),
    [
        ("--exact -n {ranks}", 2, 2, [2, 4]),
        ("", 2, 1, [2, 2]),
        ("", 1, 2, [1, 2]),
        ("", 1, 1, [1, 1]),
        ("--exact -n {threads}", 1, 2, [2, 2]),
    ],
)
def test_two_steps_of_srun_run_side_by_side_each_on_its_own_cores(queue, flags, ranks, threads, expected):
    """Each step waits until the other has started, so steps that take turns run into the timeout."""
    (met := queue.folder / "met").mkdir()
    meet = f"touch {met}/$SLURM_STEP_ID; until [ $(ls {met} | wc -l) = 2 ]; do sleep 0.1; done"
    queue.command("solver", f'{meet}\n[ $SLURM_PROCID != 0 ] || echo "$SLURM_NTASKS $SLURM_CPUS_ON_NODE"')
    model = (
        program(["srun", *flags.split(), "solver"], f"ranks = {ranks}\ntimeout = 30") + "z = { column = 2 }"
    )
    study = queue.study(model, f"threads = {threads}\ncores = {2 * ranks * threads}")
    study.run(2)
    assert study.runs.reasons == ["", ""] and queue.count("sbatch.log") == 1
    assert [y.tolist() for y in study.runs.y.values()] == [[count, count] for count in expected]


@pytest.mark.needs("openssl")
def test_dasks_own_tls_settings_encrypt_every_port_though_the_key_has_no_file_of_its_own(queue, certificate):
    import dask

    (folder := queue.folder / "my keys").mkdir()
    (folder / "both.pem").write_text("".join(Path(file).read_text() for file in certificate(folder)))
    settings = {
        f"distributed.comm.tls.{role}.cert": "my keys/both.pem" for role in ("client", "scheduler", "worker")
    }
    settings["distributed.comm.tls.ca-file"] = "my keys/cert.pem"
    study = queue.study("echo $0")
    with dask.config.set(settings):
        study.run(1)
    (log,) = queue.folder.glob("s.bbuq/jobs/*.log")
    ports = dict(re.findall(r"(Nanny at|Listening to|Registered to):\W+(\w+)://", log.read_text()))
    assert study.runs.ok.all() and ports == {"Nanny at": "tls", "Listening to": "tls", "Registered to": "tls"}


def test_a_long_run_outlasts_its_idle_neighbour_and_none_is_repeated(queue, monkeypatch):
    monkeypatch.setattr("bbuq.runs.cluster.queue_engine.IDLE_SECONDS", 0.5)
    study = queue.study(f"mkdir {queue.folder}/first && sleep {90 if REAL else 4}; echo $0", "cores = 2")
    study.run(4)
    assert study.runs.ok.all() and (queue.count("calls"), queue.count("sbatch.log")) == (4, 1)


def test_no_run_starts_that_cannot_finish_in_what_is_left_of_its_job(queue):
    study = queue.study(f"sleep {SHORT_WALLTIME * 0.45}; echo $0", walltime=SHORT_WALLTIME)
    study.run(2)
    assert study.runs.ok.all() and (queue.count("calls"), queue.count("sbatch.log")) == (2, 2)


def test_a_run_longer_than_the_walltime_is_named_after_one_job_whatever_it_leaves(queue):
    study = queue.study('trap "echo 1; exit 0" TERM; sleep 1000 & wait', walltime=SHORT_WALLTIME)
    with pytest.raises(bbuq.BbuqError, match=r"Run 1 is longer than the walltime.*Raise `walltime`"):
        study.run(3)
    assert (len(study.runs), queue.count("calls"), queue.count("sbatch.log")) == (0, 1, 1)


def test_a_run_whose_job_is_cancelled_starts_again_and_has_not_failed(queue, capsys):
    study = queue.study(f"mkdir {queue.folder}/first && scancel $SLURM_JOB_ID && sleep 100; echo $0")
    study.run(1)
    assert study.runs.reasons == [""] and "which will start again" in capsys.readouterr().err


def test_a_job_that_dies_in_its_prologue_is_shown_and_replaced(queue, capsys):
    study = queue.study("echo $0", "prologue = ['echo no module solver', 'exit 1']")
    with pytest.raises(bbuq.BbuqError, match=r"(?s)\| no module solver.*3 jobs in a row"):
        study.run(2)
    assert queue.count("sbatch.log") == 3 and capsys.readouterr().err.count("before its worker joined") == 2


def test_a_job_that_never_starts_its_script_is_found_by_asking_the_queue(queue, monkeypatch):
    monkeypatch.setattr("bbuq.runs.cluster.fleet.ASK_EVERY", 0.1)
    for name, text in (("sbatch", "echo 7"), ("scancel", ""), ("squeue", "")):
        queue.command(name, text)
    with pytest.raises(bbuq.BbuqError, match="Job 7 ended before its worker joined"):
        queue.study("echo $0").run(2)


def test_a_job_that_the_queue_refuses_is_an_error(queue):
    queue.command("sbatch", "echo 'invalid partition' >&2; exit 1")
    with pytest.raises(bbuq.BbuqError, match="invalid partition"):
        queue.study("echo $0").run(2)


def test_a_function_may_have_children_and_is_alone_to_blame_for_a_crash(queue):
    fatal = bbuq.Study(None, {"x": bbuq.Uniform(0, 1)}).sample(3)[1, 0]
    Path("m.py").write_text(f"""
import multiprocessing, os
def f(x):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return os._exit(1) if x == {fatal} else pool.apply(abs, [-x])
""")
    study = queue.study("adapter = 'function'\nfunction = 'm.py:f'")
    study.run(3)
    assert study.runs.ok.tolist() == [True, False, True] and "killed its worker" in study.runs.reasons[1]
    assert queue.count("sbatch.log") == 1


def test_the_manuals_script_submits_the_coordinator_itself(queue):
    manual = (HERE.parents[1] / "docs/clusters.md").read_text()
    script = re.search(r"(?s)```text file=coordinator.sh\n(.*?)```", manual)[1]
    script = re.sub(r"#SBATCH -t \S+", "#SBATCH -t 00:05:00", script).replace("-n 200", "-n 12")
    script = re.sub(r"(?m)^source .*", f"PATH={Path(sys.executable).parent}:$PATH", script)
    Path("coordinator.sh").write_text(script.replace("study.toml", "s.toml"))
    study = queue.study("echo $0")
    subprocess.run(["sbatch", "coordinator.sh"], check=True)
    deadline = time.monotonic() + 120
    while not Path("report.html").exists():
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert study.runs.ok.sum() == 12 and queue.count("sbatch.log") == 2
