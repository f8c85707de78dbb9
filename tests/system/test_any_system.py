"""What must hold on Windows as on Linux. The solvers are Python scripts, which run on both."""

import errno
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import bbuq
from bbuq.cli import main
from bbuq_adapters import Dakota, Executable

INPUTS = {"x": bbuq.Uniform(0, 1)}
PYTHON = [sys.executable, "-S"]
FAMILY = """
import os, subprocess, sys, time
if sys.argv[2:]:
    subprocess.Popen([sys.executable, "-S", sys.argv[0], sys.argv[1]])
with open(os.path.join(sys.argv[1], f"{os.getpid()}.pid"), "w"):
    pass
time.sleep(120)
"""
"""It starts a child, and both leave their ids."""
STUDY = """
[inputs]
x = {{ dist = "uniform", low = 0, high = 1 }}
[model]
adapter = "executable"
command = ['{python}', "-S", 'tools\\solver.py', {arguments}]
{more}
[outputs]
y = {{ {reading} column = 1 }}
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my étude/tools").mkdir(parents=True)
    return tmp_path / "my étude"


def study_file(folder, solver, arguments, more="", reading=""):
    (folder / "tools/solver.py").write_text(solver)
    text = STUDY.format(python=sys.executable, arguments=arguments, more=more, reading=reading)
    (folder / "s.toml").write_text(text, encoding="utf-8")
    return str(folder / "s.toml")


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def living(folder):
    def lives(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False

    return [file for file in folder.glob("*.pid") if lives(int(file.stem))]


def test_backslashes_in_a_study_file_are_separators_on_every_system(folder):
    solver = """
import os
os.mkdir("out")
with open("out/y.txt", "w") as file:
    print(float(open("in/deck.txt").read()) * float(open("tools/gain.txt").read()), file=file)
"""
    (folder / "tools/deck.in").write_text("{{ x }}")
    (folder / "tools/gain.txt").write_text("3")
    more = "templates = { 'in\\deck.txt' = 'tools\\deck.in' }\nlinks = ['tools\\gain.txt']"
    file = study_file(folder, solver, "", more, "file = 'out\\y.txt',")
    assert main(["run", file, "-n", "4", "-j", "2", "--no-fit"]) == 0
    runs = bbuq.open_study(file).runs
    assert runs.y["y"] == pytest.approx(3 * runs.x[:, 0])
    moved = shutil.move(folder, folder.with_name("moved"))
    assert main(["run", str(Path(moved, "s.toml")), "-n", "5", "--no-fit"]) == 0
    assert main(["clean", str(Path(moved, "s.toml"))]) == 0 and Path(moved, "tools/gain.txt").exists()


def test_a_timeout_ends_the_whole_tree(folder):
    file = study_file(folder, FAMILY, '"{study}", "parent"', "timeout = 4")
    study = bbuq.open_study(file)
    study.run(1, progress=False)
    assert study.runs.reasons == ["timeout after 4 s"]
    assert len(list(folder.glob("*.pid"))) == 2 and not living(folder)


def test_a_study_that_is_killed_leaves_no_solver_and_resumes(folder):
    file = study_file(folder, FAMILY, '"{study}", "parent"')
    with subprocess.Popen([sys.executable, "-m", "bbuq", "run", file, "-n", "2", "--no-fit"]) as process:
        until(lambda: len(living(folder)) == 2)
        process.kill()
    until(lambda: not living(folder))
    (folder / "tools/solver.py").write_text("print(1.5)")
    assert main(["run", file, "-n", "2", "--no-fit"]) == 0
    assert bbuq.open_study(file).runs.y["y"].tolist() == [1.5, 1.5]


def test_workers_end_with_a_study_that_is_killed(folder):
    (folder / "m.py").write_text(f"""
import os, time, bbuq
@bbuq.model({{"x": bbuq.Uniform(0, 1)}})
def f(x):
    open(os.path.join({str(folder)!a}, f"{{os.getpid()}}.pid"), "w").close()
    time.sleep(120)
""")
    command = [sys.executable, "-m", "bbuq", "run", f"{folder / 'm.py'}:f", "-n", "2", "-j", "2"]
    with subprocess.Popen(command) as process:
        until(lambda: len(living(folder)) == 2)
        process.kill()
    until(lambda: not living(folder))


def test_a_dakota_driver_reads_the_studys_files_and_its_exit_code_is_ignored(folder):
    (folder / "gain.txt").write_text("3")
    (folder / "driver.py").write_text("""
import sys
x = float(open(sys.argv[1]).readlines()[1].split()[0])
with open(sys.argv[2], "w") as file:
    print(x * float(open("../gain.txt").read()), "1st_mode", x, "second", sep="\\n", file=file)
sys.exit(1)
""")
    driver = Dakota(command=[*PYTHON, "driver.py"], responses=["1st_mode", "second"], base=folder)
    study = bbuq.Study(driver, INPUTS)
    study.run(3, jobs=2, progress=False)
    np.testing.assert_allclose(study.runs.y["1st_mode"], 3 * study.runs.x[:, 0])
    assert "does not watch it" in " ".join(study.check().warnings)


@pytest.mark.parametrize(
    ("fault", "whose"),
    [(AttributeError("no killpg"), "bbuq"), (OSError(24, "Too many open files"), "this machine")],
)
def test_a_fault_that_is_not_the_models_stops_the_study_and_is_not_recorded(monkeypatch, fault, whose):
    def broken(*arguments, **options):
        raise fault

    study = bbuq.Study(Executable(command=[*PYTHON, "-c", "print(1)"], outputs={"y": {"column": 1}}), INPUTS)
    monkeypatch.setattr("bbuq_adapters.executable.program.execute", broken)
    with pytest.raises(bbuq.BbuqError, match=f"a fault of {whose}, not of the model"):
        study.run(3, progress=False)
    assert len(study.runs) == 0


def test_a_function_that_meets_a_full_disk_has_not_failed():
    def model(x):
        raise OSError(28, "No space left on device")

    study = bbuq.Study(model, INPUTS)
    with pytest.raises(bbuq.BbuqError, match="a fault of this machine"):
        study.run(3, progress=False)
    assert len(study.runs) == 0


@pytest.mark.unix
@pytest.mark.parametrize("fault", ["ENOLCK", "ENOSYS", "EOPNOTSUPP"])
def test_a_disk_without_locks_is_refused_and_one_that_cannot_sync_a_folder_is_not(
    monkeypatch, tmp_path, fault
):
    def no_locks(*_):
        raise OSError(getattr(errno, fault), fault)

    def only_files(descriptor, sync=os.fsync):
        if os.path.isdir(descriptor):
            raise OSError(errno.EINVAL, "Invalid argument")
        sync(descriptor)

    monkeypatch.setattr("os.fsync", only_files)
    (study := bbuq.Study(lambda x: x[0], INPUTS, path=tmp_path / "s")).run(2, progress=False)
    for name in ("flock", "lockf"):
        monkeypatch.setattr(f"fcntl.{name}", no_locks)
    with pytest.raises(bbuq.BbuqError, match="has no locks"):
        study.run(3, progress=False)
    assert len(study.runs) == 2


@pytest.mark.unix
@pytest.mark.needs("gcc")
def test_a_store_on_a_disk_that_has_lost_its_locks_is_not_waited_for(tmp_path):
    bbuq.Study(lambda x: x, INPUTS, path=tmp_path / "s.bbuq").run(1, progress=False)
    library, source = tmp_path / "no_locks.so", Path(__file__).with_name("no_locks.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, source], check=True)
    command = [sys.executable, "-m", "bbuq", "status", tmp_path / "s.bbuq"]
    env = os.environ | {"LD_PRELOAD": str(library)}
    assert (
        "has no locks" in subprocess.run(command, env=env, capture_output=True, text=True, timeout=60).stderr
    )


def test_a_reader_waits_for_another_programs_commit(tmp_path):
    bbuq.Study(lambda x: x, INPUTS, path=tmp_path / "s.bbuq").run(1, progress=False)
    writer = sqlite3.connect(tmp_path / "s.bbuq/study.sqlite", check_same_thread=False)
    writer.execute("BEGIN EXCLUSIVE")
    threading.Timer(0.2, writer.close).start()
    assert len(bbuq.Study(path=tmp_path / "s.bbuq").runs) == 1
