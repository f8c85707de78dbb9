import psutil
import pytest

from bbuq import BbuqError
from bbuq.runs.queues import ClusterSettings, connected, queue_cluster

pytest.importorskip("dask_jobqueue")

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
    before = listening()
    with queue_cluster(ClusterSettings.parse({"kind": kind, "options": options, **TABLE}, "")) as cluster:
        script = cluster.job_script()
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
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
