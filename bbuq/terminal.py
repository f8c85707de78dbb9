"""Outliving the terminal: once it is closed, what is printed goes nowhere and harms nothing."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

GONE = (errno.EIO, errno.EPIPE, errno.EINVAL)
"""What a write gives after its terminal, or the reader of its pipe, has gone. The last is Windows'."""


class _Tolerant:
    """A stream that turns to the null device when its terminal is gone."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._or_silenced():
            return self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._or_silenced():
            self._stream.flush()

    @contextmanager
    def _or_silenced(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in GONE:
                raise
            silence(self._stream.fileno())


def silence(descriptor: int) -> None:
    null = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, descriptor)
    os.close(null)


def leave_closed_terminal() -> None:
    """Silence a closed terminal for compiled code and child processes, which bypass Python's streams."""
    for descriptor in (1, 2):
        try:
            os.write(descriptor, b"")
        except OSError as error:
            if error.errno in GONE:
                silence(descriptor)


@contextmanager
def tolerant_streams() -> Iterator[None]:
    """Only the process's own streams are wrapped. A notebook's have no terminal."""
    wrapped = {}
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is not None and stream in (sys.__stdout__, sys.__stderr__):
            wrapped[name] = stream
            setattr(sys, name, _Tolerant(stream))
    try:
        yield
    finally:
        for name, stream in wrapped.items():
            with suppress(OSError, ValueError):
                _Tolerant(stream).flush()
            setattr(sys, name, stream)
