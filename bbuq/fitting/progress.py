"""The progress of a long fit, on stderr."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Event, Thread

TERMINAL_SECONDS = 2.0  # A terminal's line is rewritten so often.
LOG_SECONDS = 15.0  # A log keeps every line, so it gets fewer.


@contextmanager
def fit_progress(names: Sequence[str]) -> Iterator[Callable[[], None]]:
    """Gives a function to call as each of these outputs is done.

    A terminal gets one line that is rewritten, and a log a line now and then, also while a single
    output takes minutes. A quick fit shows nothing.
    """
    terminal = sys.stderr is not None and sys.stderr.isatty()
    start, ended, done = time.monotonic(), Event(), 0

    def advance() -> None:
        nonlocal done
        done += 1

    def show() -> None:
        line = ""
        while not ended.wait(TERMINAL_SECONDS if terminal else LOG_SECONDS):
            what = f"{len(names)} outputs: {done} done," if len(names) > 1 else f"{names[0]!r}:"
            line = f"Fitting {what} {time.monotonic() - start:.0f} s"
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
