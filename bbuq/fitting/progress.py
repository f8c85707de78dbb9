"""The progress of a long fit, on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 2.0
LOG_SECONDS = 10.0


@contextmanager
def fit_progress(name: str, total: int) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each of `total` fits.

    A terminal gets one line that is rewritten, and a log a line now and then. A quick fit shows nothing.
    """
    terminal = sys.stderr is not None and sys.stderr.isatty()
    start = shown = time.monotonic()
    done, width = 0, 0

    def advance() -> None:
        nonlocal done, shown, width
        done, now = done + 1, time.monotonic()
        if (now - start < QUIET_SECONDS) if terminal else (now - shown < LOG_SECONDS):
            return
        line = f"Fitting {name!r}: {min(done, total)} of {total} fits, {now - start:.0f} s"
        print(line, end="\r" if terminal else "\n", file=sys.stderr, flush=True)
        shown, width = now, len(line) * terminal

    try:
        yield advance
    finally:
        if width:
            print(" " * width, end="\r", file=sys.stderr, flush=True)
