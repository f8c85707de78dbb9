"""What came of one run, in the form that travels between processes and goes into the store."""

import errno
import hashlib
import math
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from struct import Struct
from typing import Any

import numpy as np

from bbuq.errors import NoResultError
from bbuq.runs.adapter import Failure, Outputs

Shapes = tuple[tuple[str, tuple[int, ...]], ...]
"""Each output's name and shape, in the order of their numbers."""
Axes = tuple[tuple[str, str], ...]
"""Each curve's name, and a digest of where its values lie."""

_LOG_CHARACTERS = 8000  # So much of a failure's log is kept, which is enough for a traceback.
_REASON_CHARACTERS = 500  # So much of its reason is kept, which is little enough for a million runs.
_HOST_FAULTS = {errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EIO, errno.ESTALE}
_DOUBLE = Struct("<d")


class Curve(np.ndarray):
    """An output whose values can be set beside another run's only if the two have the same `axis`."""

    axis = ""
    coordinates: np.ndarray | None = None
    """Where the values lie: (n,) along a line, or (n, dimensions)."""

    @classmethod
    def over(cls, values: np.ndarray, coordinates: np.ndarray, identity: bytes) -> "Curve":
        """Curves of the same `identity` lie at the same places."""
        curve = np.array(values).view(cls)
        curve.axis, curve.coordinates = hashlib.sha256(identity).hexdigest()[:16], coordinates
        return curve


@dataclass(slots=True)
class Outcome:
    index: int
    shapes: Shapes = ()
    numbers: bytes = b""
    """All outputs, one after another, as little-endian doubles."""
    axes: Axes = ()
    coordinates: Mapping[str, np.ndarray] | None = None
    """Where the values lie, under each of the digests in `axes`."""
    reason: str = ""
    """Empty for a good run."""
    log: str = ""
    unread: bool = False
    folder: str = ""
    """The name of its folder in the study, or `host:path` for one that stayed on a cluster's worker."""
    seconds: float = 0.0
    tries: int = 1
    earlier: tuple[str, ...] = ()
    """The folders of the tries that failed before this one."""
    model: int | None = None
    """Which of the study's models made it, if that may not be the present one."""

    @classmethod
    def of(cls, index: int, answer: object) -> "Outcome":
        """Judge what an adapter returned. Only finite real numbers make a good run."""
        if not isinstance(answer, Failure):
            try:
                return cls(index, *_pack(answer))
            except _UnusableError as fault:
                answer = Failure(str(fault), unread=True)
        reason = " ".join(_storable(answer.reason).split())[:_REASON_CHARACTERS]
        log = _storable(answer.log)[-_LOG_CHARACTERS:]
        return cls(index, reason=reason or "failed, with no reason given", log=log, unread=answer.unread)

    @property
    def state(self) -> str:
        return "unread" if self.unread else "failed" if self.reason else "ok"

    def outputs(self) -> dict[str, np.ndarray]:
        return unpack(self.shapes, np.frombuffer(self.numbers, "<f8"))


def unpack(shapes: Shapes, numbers: np.ndarray) -> dict[str, np.ndarray]:
    """Split the last axis of `numbers` into the outputs."""
    outputs, start = {}, 0
    for name, shape in shapes:
        stop = start + math.prod(shape)
        outputs[name] = numbers[..., start:stop].reshape(numbers.shape[:-1] + shape)
        start = stop
    return outputs


def named_outputs(answer: Any) -> Outputs | Failure:
    """What a function returned or a user told, by name. An output with no name is `y`."""
    if isinstance(answer, tuple) and hasattr(answer, "_fields"):
        return dict(zip(answer._fields, answer, strict=True))
    return answer if isinstance(answer, (dict, Failure, Mapping)) else {"y": answer}


def failure_from(error: BaseException) -> Failure:
    """The failure of a run whose model raised `error`. A fault of the machine stops the study instead."""
    if isinstance(error, OSError) and error.errno in _HOST_FAULTS:
        raise not_the_models(error) from None
    if isinstance(error, SystemExit):
        reason = f"the model called sys.exit({error.code!r})"
    else:
        reason = f"{type(error).__name__}: {error}".removesuffix(": ")
    frames = error.__traceback__ and error.__traceback__.tb_next
    return Failure(reason, "".join(traceback.format_exception(type(error), error, frames)))


def not_the_models(error: BaseException) -> NoResultError:
    whose = "this machine" if isinstance(error, OSError | MemoryError) else "bbuq"
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return NoResultError(
        f"A run met a fault of {whose}, not of the model: {type(error).__name__}: {error} (in "
        f"{Path(frame.filename).name}, line {frame.lineno}). It is not on record as failed. Once that is "
        "mended, the same command goes on."
    )


class _UnusableError(Exception):
    """An answer is not finite real numbers by name."""


def _pack(answer: object) -> tuple[Shapes, bytes, Axes, dict[str, np.ndarray]]:
    if not isinstance(answer, (dict, Mapping)) or not answer:
        raise _UnusableError(f"the model gave {answer!r:.60}, where outputs by name were expected")
    shapes: list[tuple[str, tuple[int, ...]]] = []
    parts = []
    axes: Axes = ()
    coordinates = {}
    for name, value in answer.items():
        if not isinstance(name, str) or not name:
            raise _UnusableError(f"the name of an output must be text, not {name!r:.60}")
        if isinstance(value, float) and math.isfinite(value):
            shapes.append((name, ()))
            parts.append(_DOUBLE.pack(value))
        else:
            array = _real_array(name, value)
            shapes.append((name, array.shape))
            parts.append(array.tobytes())
            if isinstance(value, Curve) and value.coordinates is not None:
                axes += ((name, value.axis),)
                coordinates[value.axis] = value.coordinates
    return tuple(shapes), b"".join(parts), axes, coordinates


def _real_array(name: str, value: object) -> np.ndarray:
    if np.ma.is_masked(value):
        raise _UnusableError(f"output {name!r} has masked entries")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise _UnusableError(f"output {name!r} is complex: return its two parts, or its modulus")
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = array.astype("<f8")
    except (TypeError, ValueError, OverflowError):
        kind = "None" if value is None else f"a {type(value).__name__}"
        raise _UnusableError(f"output {name!r} is {kind}, not a number or an array of numbers") from None
    if array.size == 0:
        raise _UnusableError(f"output {name!r} is empty")
    if not np.isfinite(array).all():
        raise _UnusableError(f"output {name!r} is not finite ({array[~np.isfinite(array)][0]})")
    return array


def _storable(text: object) -> str:
    return str(text).encode(errors="replace").decode().replace("\0", " ")
