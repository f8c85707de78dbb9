import asyncio
import json
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import umbridge
from aiohttp import web

import bbuq
from bbuq import BbuqError, Job
from bbuq_adapters import UMBridge
from bbuq_adapters import umbridge as client

POINT = {"x1": 1.0, "x2": 2.0}


class ModelA(umbridge.Model):
    def __init__(self):
        super().__init__("a")
        self.released = threading.Event()

    def get_input_sizes(self, config):
        time.sleep(config.get("queued", 0))
        return config.get("inputs", [2])

    def get_output_sizes(self, config):
        return config.get("outputs", [1])

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        match config.get("act"):
            case "raise":
                raise RuntimeError("diverged")
            case "nan":
                return [[float("nan")]]
            case "short":
                return [[]]
            case "hang":
                self.released.wait(30)
            case "echo":
                return parameters
        return [[parameters[0][0] + 2 * parameters[0][1]]]


@pytest.fixture(scope="module")
def url():
    """The official server, which would listen on every interface, bound to loopback instead."""
    apps, model = [], ModelA()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(web, "run_app", lambda app, **_: apps.append(app))
        umbridge.serve_models([model], max_workers=4)
    loop, runner = asyncio.new_event_loop(), web.AppRunner(apps[0])
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", 0).start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    model.released.set()
    asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.fixture
def deaf(monkeypatch):
    """The address of a port of our own that refuses connections."""
    monkeypatch.setattr(client, "_PAUSES", (0.01, 0.01))
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def test_model_a_over_loopback_with_a_proxy_set(url, deaf, monkeypatch):
    monkeypatch.setenv("http_proxy", deaf)
    monkeypatch.setenv("no_proxy", "")
    client._opener.cache_clear()
    study = bbuq.Study(UMBridge(url=url, name="a"), dict.fromkeys(POINT, bbuq.Uniform(0, 1)))
    study.run(12, jobs=2)
    result = study.fit(method="omp", confidence=None)["y"]
    assert [result.mean.value, result.std.value**2] == pytest.approx([1.5, 5 / 12])


@pytest.mark.parametrize(
    ("responses", "expected"),
    [
        (None, {"y1": 1, "y2": [2, 3]}),
        (["a", "b"], {"a": 1, "b": [2, 3]}),
        (["a", "b", "c"], {"a": 1, "b": 2, "c": 3}),
    ],
)
def test_vectors_in_and_out(url, responses, expected):
    config = {"act": "echo", "inputs": [1, 2], "outputs": [1, 2]}
    answer = UMBridge(url=url, name="a", config=config, responses=responses).run(
        Job(0, {"k": np.array([1.0, 2]), "n": 3})
    )
    np.testing.assert_equal(answer, expected)


@pytest.mark.parametrize(
    ("act", "reason"),
    [
        ("raise", "status 500"),
        ("nan", "not finite"),
        ("short", "InvalidOutput"),
        ("hang", "timeout after 0.5 s"),
    ],
)
def test_failures_have_clear_reasons(url, act, reason):
    adapter = UMBridge(url=url, name="a", config={"act": act}, timeout=0.5 if act == "hang" else 30)
    assert reason in adapter.run(Job(0, POINT)).reason


def test_stop_ends_the_wait(url):
    job = Job(0, POINT)
    job.stop.set()
    assert UMBridge(url=url, name="a", config={"act": "hang"}).run(job).reason == "interrupted"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "A"}, "Did you mean 'a'"),
        ({"config": {"inputs": [3]}}, "takes 3 numbers.*gives 2"),
        ({"responses": ["f", "g"]}, "has 2 names"),
        ({"url": "localhost"}, "give an address"),
    ],
)
def test_a_bad_set_up_is_refused_before_any_run(url, settings, message):
    with pytest.raises(BbuqError, match=message):
        UMBridge(**{"url": url, "name": "a"} | settings).prepare(POINT)


def test_a_size_query_may_take_as_long_as_a_run(url, monkeypatch):
    monkeypatch.setattr(client, "_QUERY_SECONDS", 1.0)
    assert UMBridge(url=url, name="a", config={"queued": 1.2}).run(Job(0, POINT)) == {"y": 5}


def test_an_unreachable_server_stops_the_study(deaf):
    with pytest.raises(BbuqError, match=r"Cannot reach.*refused"):
        UMBridge(url=deaf, name="a").run(Job(0, POINT))


@pytest.mark.parametrize(
    ("status", "requests", "message"),
    [(502, 3, "Cannot reach"), (503, 3, "Cannot reach"), (200, 1, "does not answer as")],
)
def test_attempts_are_bounded(deaf, status, requests, message):
    seen = []

    class Other(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.path)
            self.send_error(status)

    with HTTPServer(("127.0.0.1", 0), Other) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        with pytest.raises(BbuqError, match=message):
            UMBridge(url=f"http://127.0.0.1:{server.server_port}", name="a").prepare(POINT)
        server.shutdown()
    assert seen == ["/Info"] * requests


@pytest.fixture
def proxy(url, deaf):
    """It passes requests on to the model, but answers its `fatal` point with 502, as if that had crashed."""

    class Proxy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))) or None
            if self.path == "/Evaluate":
                server.points.append(json.loads(body)["input"][0])
            if server.is_down or (self.path == "/Evaluate" and server.points[-1] == server.fatal):
                server.is_down = not server.restarts
                return self.send_error(502)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(build_opener(ProxyHandler({})).open(url + self.path, body).read())

        do_GET = do_POST

    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        model = UMBridge(url=f"http://127.0.0.1:{server.server_port}", name="a")
        server.study = bbuq.Study(model, dict.fromkeys(POINT, bbuq.Uniform(0, 1)))
        server.points, server.fatal, server.is_down = [], server.study.sample(4)[1].tolist(), False
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_a_point_that_draws_a_bad_gateway_is_sent_once_and_fails_alone(proxy):
    proxy.restarts = True
    proxy.study.run(4)
    runs = proxy.study.runs
    assert runs.ok.tolist() == [True, False, True, True] and "status 502" in runs.reasons[1]
    assert proxy.points == runs.x.tolist()


def test_a_server_that_stays_down_behind_a_proxy_fails_no_more_points_and_the_study_resumes(proxy):
    proxy.restarts = False
    with pytest.raises(BbuqError, match=r"Cannot reach.*502"):
        proxy.study.run(4)
    proxy.is_down = False
    proxy.study.run(4)
    assert proxy.study.runs.ok.tolist() == [True, False, True, True]
    assert proxy.points == proxy.study.runs.x.tolist()


def test_the_address_is_no_part_of_the_identity(url, deaf):
    assert UMBridge(url=url, name="a").identity() == UMBridge(url=deaf, name="a", timeout=5).identity()
    assert (
        UMBridge(url=url, name="a").identity() != UMBridge(url=url, name="a", config={"level": 2}).identity()
    )
