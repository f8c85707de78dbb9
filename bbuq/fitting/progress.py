"""The progress of a long fit, on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread

TERMINAL_SECONDS, LOG_SECONDS = 2.0, 15.0
"""Between two showings. A log keeps every line, so it gets fewer."""


@contextmanager
def fit_progress(name: str, total: int) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each of `total` fits.

    A terminal gets one line that is rewritten, and a log a line now and then, also while a single
    fit takes minutes. A quick fit shows nothing.
    """
    terminal = sys.stderr is not None and sys.stderr.isatty()
    start, ended, done = time.monotonic(), Event(), 0

    def advance() -> None:
        nonlocal done
        done += 1

    def show() -> None:
        line = ""
        while not ended.wait(TERMINAL_SECONDS if terminal else LOG_SECONDS):
            line = f"Fitting {name!r}: {min(done, total)} of {total} fits, {time.monotonic() - start:.0f} s"
            print(line, end="\r" if terminal else "\n", file=sys.stderr, flush=True)
        if terminal and line:
            print(" " * len(line), end="\r", file=sys.stderr, flush=True)

    thread = Thread(target=show, daemon=True)
    thread.start()
    try:
        yield advance
    finally:
        ended.set()
        thread.join()
