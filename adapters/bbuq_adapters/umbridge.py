"""A model served over UM-Bridge, protocol 1.0."""

import ipaddress
import json
import re
import time
import urllib.request
from collections.abc import Mapping
from concurrent.futures import Future, wait
from functools import cache
from http.client import HTTPException
from threading import Event, Thread
from typing import Any, Literal
from urllib.error import HTTPError
from urllib.parse import urlsplit

import numpy as np
from pydantic import Field, JsonValue, field_validator

from bbuq.errors import BbuqError, suggest
from bbuq.runs.adapter import Failure, Job, Outputs, Value
from bbuq.runs.settings import Settings

_MOST_ANSWER_BYTES = 200_000_000
"""The most of an answer that is read, so that a server gone wrong cannot take all the memory."""
_QUERY_SECONDS = 30.0
"""The wait for an answer that needs no run of the model."""
_PAUSES = (0.1, 0.4, 1.5)
"""The seconds to wait before each further attempt to reach a server."""
_NOT_FINITE = re.compile(r"(?<=[\[, ])-?(nan|inf)(?=[\],])")
"""The Python server writes these as Python does, and not as its JSON parser reads them."""
_BUSY = (429, 503)
"""With these statuses, a request is turned away before the model sees it."""
_BAD_GATEWAY = 502
"""A proxy gives this status if the server behind it breaks off a request, and also if that server is down."""


class _Settings(Settings):
    url: str
    name: str
    config: dict[str, JsonValue] = Field(default_factory=dict)
    responses: tuple[str, ...] | None = Field(None, min_length=1)
    timeout: float = Field(3600, gt=0, le=1e7, strict=True)
    retries: int = Field(0, ge=0, le=100, strict=True)

    @field_validator("url")
    @classmethod
    def _http(cls, url: str) -> str:
        parts = urlsplit(url)
        plain = re.fullmatch(r"[!-~]+", url) and not (parts.username or parts.query or parts.fragment)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or not plain:
            raise ValueError("give an address such as http://localhost:4242")
        return url.rstrip("/")

    @field_validator("responses")
    @classmethod
    def _distinct(cls, responses: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if responses and len(set(responses)) < len(responses):
            raise ValueError("give each response a name of its own")
        return responses


class _RequestError(Exception):
    def __init__(self, reason: str, body: str = "") -> None:
        super().__init__(reason)
        self.failure = Failure(reason, body[:4000])


class _UnreachableError(Exception):
    """The model never saw the request."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class UMBridge:
    """A model on a UM-Bridge server. The inputs, in their declared order, fill its input vectors.

    Parameters
    ----------
    url : str
        The server's address. It is first called when a study runs.
    name : str
        The model's name on the server.
    config : mapping, optional
        Sent with each request.
    responses : list of str, optional
        A name for each output vector, or for each of their entries.
    timeout : float, default 3600
        The seconds after which a run fails.
    retries : int, default 0
        How many more tries a failed run gets.

    Examples
    --------
    The address is no part of the model, so a study resumes with a server that has moved.

    >>> from bbuq_adapters import UMBridge
    >>> here = UMBridge(url="http://localhost:4242", name="forward", config={"level": 1})
    >>> there = UMBridge(url="http://localhost:4243", name="forward", config={"level": 1})
    >>> here.identity() == there.identity()
    True
    """

    placement: Literal["threads", "processes"] = "threads"

    def __init__(self, **settings: Any) -> None:
        self._settings = _Settings.parse(settings, "[model]")
        self.retries = self._settings.retries
        self._sizes: tuple[list[int], list[int]] | None = None
        self._may_be_down = False

    def identity(self) -> Mapping[str, str]:
        # The address is where the model lies, which changes from one batch job to the next.
        return {
            "model name": self._settings.name,
            "config": json.dumps(self._settings.config, sort_keys=True),
            "responses": ", ".join(self._settings.responses or ["unnamed"]),
        }

    def prepare(self, example: Mapping[str, Value]) -> None:
        for name in [name for name, value in example.items() if isinstance(value, str)]:
            raise BbuqError(
                f"UM-Bridge passes only numbers, but {name!r} is text. Give it numbers as its labels."
            )
        self._sizes = self._ask_sizes(example)

    def _ask_sizes(self, example: Mapping[str, Value]) -> tuple[list[int], list[int]]:
        url, name, responses = self._settings.url, self._settings.name, self._settings.responses
        seconds, stop = self._settings.timeout, Event()  # A balancer starts a job for each query of a model.
        about = {"name": name, "config": self._settings.config}
        try:
            info = self._call("Info", None, min(seconds, _QUERY_SECONDS), stop)
            if int(float(info["protocolVersion"])) != 1:
                raise BbuqError(f"{url} speaks protocol {info['protocolVersion']!r:.20}, and bbuq needs 1.0.")
            if name not in info["models"]:
                hint = suggest(name, map(str, info["models"]))
                raise BbuqError(f"[model] name: {url} has no model {name!r}. {hint}")
            if not self._call("ModelInfo", {"name": name}, seconds, stop)["support"]["Evaluate"]:
                raise BbuqError(f"The model {name!r} at {url} does not support Evaluate. Choose another.")
            inputs = [int(size) for size in self._call("InputSizes", about, seconds, stop)["inputSizes"]]
            outputs = [int(size) for size in self._call("OutputSizes", about, seconds, stop)["outputSizes"]]
        except (_RequestError, LookupError, TypeError, ValueError, OverflowError) as error:
            cause = error if isinstance(error, _RequestError) else "its answer is not as the protocol says"
            raise BbuqError(
                f"{url} does not answer as a UM-Bridge server: {cause}. Check `url` and `config`."
            ) from None
        given = sum(np.size(value) for value in example.values())
        if given != sum(inputs):
            raise BbuqError(
                f"The model {name!r} takes {sum(inputs)} numbers (input sizes {inputs}), but [inputs] gives "
                f"{given}. Declare one input for each, in the model's order."
            )
        if responses and len(responses) not in (len(outputs), sum(outputs)):
            raise BbuqError(
                f"[model] responses has {len(responses)} names, but the model's output sizes are {outputs}. "
                "Give a name for each vector, or for each entry."
            )
        return inputs, outputs

    def run(self, job: Job) -> Outputs | Failure:
        inputs, outputs = self._sizes = self._sizes or self._ask_sizes(job.values)
        numbers = iter([number for value in job.values.values() for number in np.ravel(value).tolist()])
        vectors = [[next(numbers) for _ in range(size)] for size in inputs]
        request = {"name": self._settings.name, "input": vectors, "config": self._settings.config}
        try:
            if self._may_be_down:  # A proxy would otherwise fail every further point in the server's name.
                self._call("Info", None, self._settings.timeout, job.stop)
                self._may_be_down = False
            answer = self._call("Evaluate", request, self._settings.timeout, job.stop)
        except _RequestError as error:
            return error.failure
        given = answer.get("output", ())
        if not _has_sizes(given, outputs):
            reason = f"the server's output is not lists of numbers of sizes {outputs}"
            return Failure(reason, f"{answer!r:.2000}")
        arrays = [np.array(vector) for vector in given]
        unnamed = ["y"] if len(arrays) == 1 else [f"y{at}" for at in range(1, len(arrays) + 1)]
        names = self._settings.responses or unnamed
        if len(names) != len(arrays):
            arrays = list(np.concatenate(arrays)[:, None])
        for name, array in zip(names, arrays, strict=True):
            if not np.isfinite(array).all():
                return Failure(f"output {name!r} is not finite ({array[~np.isfinite(array)][0]})")
        return {name: float(a[0]) if a.size == 1 else a for name, a in zip(names, arrays, strict=True)}

    def _call(self, route: str, body: object, seconds: float, stop: Event) -> dict[str, Any]:
        """A server that cannot be reached says nothing of the point, so that stops the study instead."""
        for pause in (*_PAUSES, None):
            try:
                status, data = self._within(route, body, seconds, stop)
                if status in _BUSY or (status == _BAD_GATEWAY and route != "Evaluate"):
                    raise _UnreachableError(f"it answers with status {status}")
                self._may_be_down |= status == _BAD_GATEWAY
                return _decoded(status, data)
            except _UnreachableError as error:
                if pause is None:
                    raise BbuqError(
                        f"Cannot reach the UM-Bridge server at {self._settings.url}: {error}. Start it, or "
                        "correct `url`, and run again. Finished runs are kept."
                    ) from None
                if stop.wait(pause):
                    break
        raise _RequestError("interrupted")

    def _within(self, route: str, body: object, seconds: float, stop: Event) -> tuple[int, bytes]:
        """A socket's timeout bounds each read and cannot be interrupted, so the request gets a thread."""
        answer: Future[tuple[int, bytes]] = Future()

        def work() -> None:
            try:
                answer.set_result(_request(f"{self._settings.url}/{route}", body, seconds + 1))
            except Exception as error:
                answer.set_exception(error)

        Thread(target=work, daemon=True).start()
        deadline = time.monotonic() + seconds
        while not wait([answer], min(0.05, seconds)).done:
            if stop.is_set():
                raise _RequestError("interrupted")
            if time.monotonic() > deadline:
                raise _RequestError(f"timeout after {seconds:g} s")
        return answer.result()


def _request(url: str, body: object, seconds: float) -> tuple[int, bytes]:
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"Content-Type": "application/json"})
    try:
        try:
            response = _opener(urlsplit(url).hostname).open(request, timeout=seconds)
        except HTTPError as error:
            response = error
        except urllib.error.URLError as error:
            raise _UnreachableError(getattr(error.reason, "strerror", None) or error.reason) from None
        with response:
            return response.status, response.read(_MOST_ANSWER_BYTES)
    except (OSError, HTTPException) as error:
        raise _RequestError("the server closed the connection before it had answered", repr(error)) from None


@cache
def _opener(host: str) -> urllib.request.OpenerDirector:
    proxies = urllib.request.ProxyHandler({} if _is_loopback(host) else None)
    return urllib.request.build_opener(proxies, _NoRedirects)


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified


def _decoded(status: int, data: bytes) -> dict[str, Any]:
    text = data.decode(errors="replace")
    try:
        answer = json.loads(_NOT_FINITE.sub(lambda word: json.dumps(float(word[0])), text), parse_int=float)
    except (ValueError, RecursionError):
        answer = None
    if isinstance(answer, dict) and isinstance(error := answer.get("error"), dict):
        said = f"{error.get('type')!s:.60}: {error.get('message')!s:.300}"
        raise _RequestError(f"the server reports {said}", text)
    if status != 200:
        hint = "; its own log has the model's error" if status in (500, _BAD_GATEWAY) else ""
        raise _RequestError(f"the server answered with status {status}{hint}", text)
    if not isinstance(answer, dict):
        raise _RequestError("the server's answer is not a JSON object", text)
    return answer


def _has_sizes(vectors: Any, sizes: list[int]) -> bool:
    if not isinstance(vectors, list) or not all(isinstance(vector, list) for vector in vectors):
        return False
    return list(map(len, vectors)) == sizes and all(type(n) is float for vector in vectors for n in vector)
