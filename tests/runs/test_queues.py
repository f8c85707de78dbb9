import signal
import time
from importlib.util import find_spec

import psutil
import pytest

from bbuq import BbuqError
from bbuq.runs.cluster.queues import ClusterSettings, connected, queue_cluster

pytestmark = pytest.mark.skipif(not find_spec("dask_jobqueue"), reason="needs the extra `cluster`")

TABLE = {
    "interface": "lo",
    "cores": 8,
    "threads": 4,
    "memory": "16 GB",
    "walltime": "02:00:00",
    "queue": "short",
    "account": "wing",
    "prologue": ["module load solver"],
}


def listening():
    return {c.laddr for c in psutil.Process().net_connections() if c.status == psutil.CONN_LISTEN}


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH -p short", "#SBATCH -A wing", "--cpus-per-task=8", "#SBATCH -t 02:00:00"]),
        ("pbs", ["#PBS -q short", "#PBS -A wing", "ncpus=8", "walltime=02:00:00"]),
        ("sge", ["#$ -q short", "#$ -P wing", "h_rt=02:00:00"]),
        ("lsf", ["#BSUB -q short", '#BSUB -P "wing"', "#BSUB -n 8"]),
    ],
)
def test_the_job_script_and_the_ports(kind, directives):
    options = {"use_stdin": True, "lsf_units": "mb"} if kind == "lsf" else {}
    before, ctrl_c = listening(), signal.getsignal(signal.SIGINT)
    with queue_cluster(ClusterSettings.parse({"kind": kind, "options": options, **TABLE}, "")) as cluster:
        script = cluster.job_script()
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
    assert signal.getsignal(signal.SIGINT) is ctrl_c
    for part in (*directives, "module load solver", "--nworkers 2", "--dashboard-address 127.0.0.1:0"):
        assert part in script
    assert script.rpartition("--nthreads ")[2].startswith("1 ")


def test_a_job_that_the_queue_refuses_is_an_error(tmp_path, monkeypatch):
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho 'invalid partition' >&2\nexit 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    settings = ClusterSettings.parse({"kind": "slurm", **TABLE}, "")
    with pytest.raises(BbuqError, match="invalid partition"), connected(settings):
        pass


def test_a_job_whose_workers_are_gone_is_replaced(tmp_path, monkeypatch):
    (tmp_path / "sbatch").write_text('#!/bin/sh\necho submitted >> "${0%/*}/log"\necho 7\n')
    (tmp_path / "scancel").write_text("#!/bin/sh\n")
    for name in ("sbatch", "scancel"):
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("bbuq.runs.cluster.queues._GONE_SECONDS", 0.2)
    with connected(ClusterSettings.parse({"kind": "slurm", **TABLE}, "")) as client:
        (job,) = client.cluster.worker_spec
        client.cluster.scheduler_info["workers"]["stand-in"] = {"name": f"{job}-0"}
        time.sleep(0.5)
        assert list(client.cluster.worker_spec) == [job]
        del client.cluster.scheduler_info["workers"]["stand-in"]
        deadline = time.monotonic() + 30
        while (tmp_path / "log").read_text().count("submitted") < 2:
            assert time.monotonic() < deadline
            time.sleep(0.05)
