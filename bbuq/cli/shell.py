"""What all commands share: a clean stdout, errors in plain words, and the exit status."""

import json
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import wraps
from typing import Any

import typer

from bbuq.errors import BbuqError
from bbuq.files import DISK_FULL
from bbuq.runs.dispatch.interrupts import STOPPING
from bbuq.runs.progress import plain, say
from bbuq.terminal import silence

INTERRUPTED = 130
"""The exit status by which shells report Ctrl-C."""
_signalled = threading.Event()


@dataclass(frozen=True)
class Reply:
    """A command's answer: text, or with --json a mapping."""

    content: str | Mapping[str, Any]
    exit_status: int = 0


def command(function: Callable[..., Reply]) -> Callable[..., None]:
    @wraps(function)
    def call(**options: Any) -> None:
        try:
            with _stdout_to_stderr():
                reply = function(**options)
        except (Exception, KeyboardInterrupt) as error:
            # A library that is interrupted while it loads may raise an error of its own instead.
            if isinstance(error, KeyboardInterrupt) or _signalled.is_set():
                resume = " The finished runs are on record, and the same command resumes."
                words = f"Interrupted.{resume}" if function.__name__ == "run" else "Interrupted."
                reply = _stopped(words, INTERRUPTED, options)
            elif isinstance(error, BbuqError | OSError | MemoryError):
                usual = 1 if isinstance(error, OSError) and error.errno in DISK_FULL else 2
                reply = _stopped(f"Error: {_words(error)}", getattr(error, "exit_status", usual), options)
            else:
                raise
        _print(reply.content)
        raise typer.Exit(reply.exit_status)

    return call


@contextmanager
def noting_signals() -> Iterator[None]:
    """A queue's SIGTERM and a closed terminal's SIGHUP end a command as Ctrl-C does."""

    def interrupt(number: int, frame: object) -> None:
        _signalled.set()
        raise KeyboardInterrupt

    _signalled.clear()
    with ExitStack() as stack:
        for number in STOPPING if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield


def strict(value: Any) -> Any:
    """A value as strict JSON has it: arrays as lists, and null for what is not a finite number."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and value - value != 0 else value


def _words(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. The runs on record are safe."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)


def _stopped(message: str, exit_status: int, options: Mapping[str, Any]) -> Reply:
    say(message)
    return Reply({"error": message.removeprefix("Error: ")} if options.get("json") else "", exit_status)


def _print(content: str | Mapping[str, Any]) -> None:
    text = plain(content).rstrip("\n") if isinstance(content, str) else json.dumps(content, allow_nan=False)
    try:
        if hasattr(sys.stdout, "reconfigure") and not text.isascii():
            # A table in a pipe or a file is UTF-8 in any locale, as one that bbuq writes itself.
            sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
        if text:
            print(text, flush=True)
    except OSError as error:
        silence(1)  # Or Python would try again as it exits.
        say(f"Error: Cannot write the answer: {error.strerror}.")
        raise typer.Exit(1) from None


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Whatever a model prints, from Python, compiled code or a worker, stays out of the answer."""
    with ExitStack() as stack:
        with suppress(OSError):
            sys.stdout.flush()
            saved = os.dup(1)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 1)
            os.dup2(2, 1)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield
