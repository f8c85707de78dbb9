"""The job scripts for each kind of queue, and what its answers mean."""

import re
import shlex
import signal
import subprocess
from importlib.util import find_spec

import psutil
import pytest

from bbuq import BbuqError, Job
from bbuq.runs.cluster.batch_systems import SYSTEMS, Shape
from bbuq.runs.cluster.fleet import Fleet
from bbuq.runs.cluster.queues import queue_cluster
from bbuq.runs.cluster.settings import ClusterSettings
from bbuq_adapters import Executable

pytestmark = [
    pytest.mark.unix,
    pytest.mark.skipif(not find_spec("dask_jobqueue"), reason="needs the extra `cluster`"),
]

TABLE = {
    "interface": next(name for name, own in psutil.net_if_addrs().items() if "127.0.0.1" in str(own)),
    "memory": "16 GiB",
    "walltime": "02:00:00",
    "queue": "short",
    "account": "wing",
    "prologue": ["module load solver"],
}


def listening():
    return {c.laddr for c in psutil.Process().net_connections() if c.status == psutil.CONN_LISTEN}


def script_of(kind, folder, ranks=1, /, **table):
    options = {"use_stdin": True, "lsf_units": "mb"} if kind == "lsf" else {}
    options |= table.get("options", {})
    settings = ClusterSettings.parse({"kind": kind, **TABLE, **table, "options": options}, "[cluster]")
    before, ctrl_c = listening(), signal.getsignal(signal.SIGINT)
    with queue_cluster(settings, shape := settings.shape(ranks)) as cluster:
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        assert signal.getsignal(signal.SIGINT) is ctrl_c
        return Fleet(cluster, settings, shape, folder).script("name")[1]


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH -p short", "#SBATCH -A wing", "--cpus-per-task=8", "#SBATCH -t 02:00:00"]),
        ("pbs", ["#PBS -q short", "#PBS -A wing", "ncpus=8", "walltime=02:00:00"]),
        ("sge", ["#$ -q short", "#$ -P wing", "h_rt=02:00:00"]),
        ("lsf", ["#BSUB -q short", '#BSUB -P "wing"', "#BSUB -n 8", "#BSUB -W 02:00\n"]),
    ],
)
def test_the_job_script_and_the_ports(kind, directives, tmp_path):
    script = script_of(kind, tmp_path, cores=8, threads=4)
    for part in (*directives, "module load solver", "--nworkers 2", "--dashboard-address 127.0.0.1:0"):
        assert part in script
    assert script.rpartition("--nthreads ")[2].startswith("1 ")
    assert not re.search(r"(?m)^[^#\n].*\n(.*\n)*#(SBATCH|PBS|BSUB|\$)", script)


@pytest.mark.parametrize(
    ("kind", "present", "absent"),
    [
        ("slurm", ["--nodes=2", "--ntasks-per-node=4", "--cpus-per-task=3"], "-n 1"),
        ("pbs", ["select=2:ncpus=12:mpiprocs=4:mem=16384MB"], "select=1"),
        ("sge", ["#$ -pe mpi 24"], "smp"),
        ("lsf", ["#BSUB -n 24", "span[ptile=12]"], "hosts=1"),
    ],
)
def test_a_run_of_eight_ranks_on_two_nodes(kind, present, absent, tmp_path):
    script = script_of(kind, tmp_path, 8, nodes=2, threads=3)
    assert all(part in script for part in present) and absent not in script and "--nworkers" not in script


def at_a_site(kind, settings):
    import dask

    return dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in settings.items()})


@pytest.mark.filterwarnings("ignore:.*has been renamed")
@pytest.mark.parametrize(
    ("kind", "key"),
    [
        ("slurm", "job-extra-directives"),
        ("slurm", "job-extra"),
        ("sge", "job-extra-directives"),
        ("lsf", "job-extra"),
    ],
)
def test_a_sites_settings_stay_beside_those_of_the_table(kind, key, tmp_path):
    site = {
        key: ["--qos=long"],
        "job-directives-skip": ["wing"],
        "job-script-prologue": ["module load python"],
        "worker-extra-args": ["--worker-port", "9000:9100", "--lifetime", "55m", "--lifetime-stagger=4m"],
        "scheduler-options": {
            "contact-address": "tcp://127.0.0.1:1",
            "dashboard-address": ":0",
            "host": "::",
        },
    }
    with at_a_site(kind, site):
        script = script_of(kind, tmp_path, 2, nodes=2, options={"job_extra_directives": "--exclusive"})
    assert re.search(r"(?s) --qos=long\n.+ --exclusive\n.+module load python\nmodule load solver", script)
    assert "--worker-port 9000:9100" in script and "tcp://127.0.0.1:1 " in script
    assert not re.search(r"#.*wing|--lifetime|55m", script)


@pytest.mark.parametrize(
    ("kind", "site", "table", "present", "absent"),
    [
        ("sge", {}, {}, ["#$ -pe smp 16\n", "#$ -l mem_free=1024M\n"], "mpi"),
        ("sge", {}, {"cores": 1}, ["#$ -l mem_free=16384M\n"], "-pe"),
        ("sge", {"job-extra-directives": ["-pe openmp 2"]}, {}, ["-pe openmp 16\n"], "smp"),
        ("sge", {"resource-spec": "gpu_mem=8G,h_vmem=4G"}, {}, ["-l gpu_mem=8G,h_vmem=1024M\n"], "mem_free"),
        ("sge", {}, {"options": {"resource_spec": "m_mem_free=3G"}}, ["-l m_mem_free=3G\n"], "1024M"),
        ("slurm", {"job-cpu": 2, "job-mem": "1G"}, {}, ["--cpus-per-task=16\n", "--mem=16384M\n"], "=1G"),
        ("lsf", {"ncpus": 2, "mem": 10**9}, {}, ["#BSUB -n 16\n", "#BSUB -M 17180\n"], "-M 1000"),
        (
            "pbs",
            {"resource-spec": "select=1:ncpus=2:ngpus=1:mem=1GB"},
            {},
            ["ncpus=16:ngpus=1:mem=16384MB"],
            "1GB",
        ),
    ],
)
def test_a_job_asks_for_the_cores_and_the_memory_of_the_table(kind, site, table, present, absent, tmp_path):
    with at_a_site(kind, site):
        script = script_of(kind, tmp_path, **{"cores": 16} | table)
    directives = "".join(re.findall(r"(?m)^#.*\n", script))
    assert all(part in directives for part in present) and absent not in directives


@pytest.mark.needs("bash")
@pytest.mark.parametrize(
    ("job", "memory"), [({"SLURM_MEM_PER_NODE": "900"}, "300"), ({"SLURM_MEM_PER_CPU": "50"}, "unset")]
)
def test_a_step_of_srun_is_told_one_runs_part_of_the_job(job, memory):
    lines = SYSTEMS["slurm"].preamble(Shape(cores=24, nodes=1, ranks=4, threads=2))
    step = "sh -c 'echo $SLURM_NTASKS $SRUN_CPUS_PER_TASK ${SLURM_MEM_PER_NODE-unset}'"
    printed = subprocess.check_output(["bash", "-euc", "\n".join([*lines, step])], env=job, text=True)
    assert printed.split() == ["4", "2", memory]


@pytest.mark.needs("bash")
def test_a_job_of_one_task_and_several_runs_has_one_count_of_a_runs_cores():
    lines = SYSTEMS["slurm"].preamble(Shape(cores=8, nodes=1, ranks=1, threads=2))
    job = {"SLURM_CPUS_PER_TASK": "8", "SLURM_TRES_PER_TASK": "cpu=8"}
    printed = subprocess.check_output(["bash", "-c", "\n".join([*lines, "env"])], env=job, text=True)
    assert re.findall(r"_PER_TASK=(.*)", printed) == ["2", "2"]


@pytest.mark.needs("sh")
@pytest.mark.parametrize(
    ("launcher", "cores"),
    [("srun -n {ranks}", 4), ("srun --exact -n {threads}", 0), ("mpirun -np {ranks}", 0)],
)
def test_a_launcher_that_lays_out_its_own_tasks_is_not_told_a_ranks_cores(launcher, cores, monkeypatch):
    monkeypatch.setenv("SRUN_CPUS_PER_TASK", "4")
    command = ["sh", "-c", f": {launcher}; echo ${{SRUN_CPUS_PER_TASK-0}}"]
    assert Executable(command=command, ranks=2, outputs={"y": {"column": 1}}).run(Job(0, {})) == {"y": cores}


@pytest.mark.parametrize(
    ("table", "ranks", "words"),
    [
        ({"nodes": 2}, 1, "only a run's MPI ranks"),
        ({"cores": 6}, 4, "multiple of 4"),
        ({"cores": 8, "nodes": 2}, 4, "must be 4"),
        ({"ranks": 2}, 1, r"belongs in \[model\]"),
        ({"walltime": "8 hours"}, 1, "is no time"),
    ],
)
def test_a_job_that_cannot_be_is_refused(table, ranks, words, tmp_path):
    with pytest.raises(BbuqError, match=words):
        script_of("slurm", tmp_path, ranks, **table)


@pytest.mark.needs("openssl", "sh")
def test_tls_files_with_a_space_stay_one_word(tmp_path, certificate):
    (folder := tmp_path / "my keys").mkdir()
    cert, key = certificate(folder)
    script = script_of("slurm", tmp_path, tls_ca=cert, tls_cert=cert, tls_key=key)
    assert {cert, key} <= set(shlex.split(script.splitlines()[-1]))


@pytest.mark.parametrize(
    ("kind", "walltime", "seconds"),
    [
        ("slurm", "30", 1800),
        ("slurm", "1:30", 90),
        ("slurm", "2-12", 216_000),
        ("pbs", "90", 90),
        ("lsf", "1:30", 5400),
    ],
)
def test_each_queue_reads_a_time_in_its_own_way(kind, walltime, seconds):
    assert SYSTEMS[kind].seconds(walltime) == seconds


@pytest.mark.parametrize(
    ("kind", "going", "ended"),
    [
        ("slurm", "PENDING\n", "slurm_load_jobs error: Invalid job id specified"),
        ("slurm", "slurm_load_jobs error: Socket timed out on send/recv operation", ""),
        ("pbs", "7.head  bbuq  me  0 Q short\n", "qstat: 7.head Job has finished, use -x or -H"),
        ("pbs", "7.head  bbuq  me  00:00:01 R short\n", "7.head  bbuq  me  00:00:01 C short\n"),
        ("sge", "job_number: 7\n", "Following jobs do not exist:\n7"),
        ("lsf", "7 me PEND short head bbuq\n", "7 me EXIT short head node bbuq\n"),
    ],
)
def test_an_answer_says_whether_a_job_has_ended(kind, going, ended):
    assert re.search(SYSTEMS[kind].ended, ended) and not re.search(SYSTEMS[kind].ended, going)
