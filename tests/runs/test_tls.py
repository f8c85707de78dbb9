"""TLS that is asked for is on, or nothing starts. The schedulers are real, and listen on loopback."""

import subprocess
from pathlib import Path

import pytest

import bbuq
from bbuq import BbuqError
from bbuq.runs.cluster.queues import connected, queue_cluster
from bbuq.runs.cluster.settings import ClusterSettings

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
pytest.importorskip("dask_jobqueue")
pytestmark = [pytest.mark.unix, pytest.mark.needs("openssl")]

KEYS = {"tls_ca": "cert.pem", "tls_cert": "cert.pem", "tls_key": "key.pem"}
TLS = "distributed.comm.tls"
CONFIG = {f"{TLS}.ca-file": "cert.pem"} | {
    f"{TLS}.{role}.{part}": f"{part}.pem"
    for role in ("client", "scheduler", "worker")
    for part in ("cert", "key")
}
STUDY = """
[inputs]
x = { dist = "uniform", low = 0, high = 1 }
[model]
adapter = "executable"
command = ["echo", "{{ x }}"]
[outputs]
y = { column = 1 }
"""


@pytest.fixture(autouse=True)
def certificates(tmp_path, certificate, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other").mkdir()
    certificate(tmp_path)
    certificate(tmp_path / "other")


def start(**table):
    settings = ClusterSettings.parse({"kind": "slurm", "interface": "lo", **table}, "[cluster]")
    return queue_cluster(settings, settings.shape(1))


@pytest.mark.parametrize(
    ("config", "table"),
    [
        ({}, KEYS),
        (CONFIG, {}),
        (CONFIG | {"distributed.comm.require-encryption": False}, {}),
        (CONFIG, {"options": {"protocol": "tls://"}}),
    ],
)
def test_the_scheduler_and_the_jobs_use_tls_however_it_was_asked_for(config, table, tmp_path):
    with dask.config.set(config), start(**table) as cluster:
        assert [listener.listen_address[:16] for listener in cluster.scheduler.listeners] == [
            "tls://127.0.0.1:"
        ]
        assert f"--protocol tls:// --tls-ca-file {tmp_path}/cert.pem" in cluster.job_script()
        with connected(cluster.scheduler_address.removeprefix("tls://"), ClusterSettings(**KEYS)) as client:
            assert client.scheduler.address == cluster.scheduler_address


@pytest.mark.parametrize(
    ("config", "table", "words"),
    [
        (
            {"distributed.comm.require-encryption": True},
            {},
            "require-encryption, but it lacks.*Give `tls_ca`",
        ),
        ({"distributed.comm.default-scheme": "tls"}, {}, "default-scheme, but it lacks"),
        ({f"{TLS}.ca-file": "cert.pem"}, {}, "scheduler.cert, .*worker.cert, .*client.cert"),
        (CONFIG | {f"{TLS}.worker.cert": None}, {}, f"configuration: {TLS}.worker.cert.$"),
        ({"jobqueue.slurm.scheduler-options": {"protocol": "tls"}}, {}, "'tls', but it lacks"),
        (
            {"jobqueue.slurm.worker-extra-args": ["--no-nanny --tls-cert a"]},
            {},
            "--tls-cert a', but it lacks",
        ),
        ({}, {"options": {"protocol": "tls://"}}, "'tls://', but it lacks"),
        (CONFIG, {"options": {"scheduler_options": {"protocol": "tcp"}}}, "tcp is not encrypted"),
        ({}, KEYS | {"options": {"protocol": "tcp://"}}, "tcp:// is not encrypted"),
        ({}, KEYS | {"tls_key": None}, "private key in .*cert.pem.*`tls_key`"),
        ({}, KEYS | {"tls_key": "other/key.pem"}, "private key in .*other/key.pem"),
        ({}, KEYS | {"tls_ca": "absent.pem"}, "absent.pem does not exist"),
        ({}, KEYS | {"tls_ca": "key.pem"}, "cannot start.*signed by the CA"),
        (CONFIG | {f"{TLS}.worker": {"cert": "other/cert.pem", "key": "other/key.pem"}}, {}, "self.signed"),
    ],
)
def test_a_queue_whose_tls_cannot_work_is_refused_with_the_cause(config, table, words):
    with dask.config.set(config), pytest.raises(BbuqError, match=words):
        start(**table)


def test_a_key_with_a_passphrase_is_refused_without_a_prompt():
    command = "openssl pkey -in key.pem -aes256 -passout pass:secret -out locked.pem"
    subprocess.run(command.split(), check=True)
    with pytest.raises(BbuqError, match="no passphrase"):
        start(**KEYS | {"tls_key": "locked.pem"})


def test_a_plain_scheduler_gets_no_run_of_a_study_that_asks_for_tls():
    Path("plain.toml").write_text(STUDY)
    Path("tls.toml").write_text(STUDY + "[cluster]\n" + "".join(f"{key} = '{KEYS[key]}'\n" for key in KEYS))
    with start() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        for way in (client, cluster.scheduler_address):
            with pytest.raises(BbuqError, match=r"`tls_cert` in \[cluster\], but tcp://\S+ is not encrypted"):
                bbuq.open_study("tls.toml").run(1, client=way)
            with (
                dask.config.set(CONFIG),
                pytest.raises(BbuqError, match=r"ca-file, but tcp://\S+ is not enc"),
            ):
                bbuq.open_study("plain.toml").run(1, client=way)
