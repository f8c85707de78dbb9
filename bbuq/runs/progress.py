"""Messages and the progress of a study's runs, on stderr."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LOG_SECONDS = 30.0
"""Seconds between lines in a log: a sign of life that does not flood a job's output."""

Advance = Callable[[int, int], None]
"""Takes the number of runs that have ended since the start, and how many of them failed."""


def plain(text: str) -> str:
    """Text from a solver or a user, without the characters that would steer a terminal."""
    return _CONTROL.sub("?", text.replace("\r\n", "\n"))


def say(message: str) -> None:
    with suppress(OSError):  # A closed terminal or a full log must not end a study.
        print(plain(message), file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3)):
        if seconds >= (2 * size if size > 1 else size):
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.0f} µs"


def size(count: float) -> str:
    """So many bytes, in the unit that suits them."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= 0.9995 * factor:
            return f"{count / factor:.3g} {unit}"
    return f"{count / 1e3:.3g} kB"


@contextmanager
def progress(done: int, total: int, *, show: bool) -> Iterator[Advance]:
    """A bar on a terminal. In a log or a notebook, a line now and then."""
    if show and sys.stderr is not None and sys.stderr.isatty():
        with _bar(done, total) as advance:
            yield advance
        return
    start = last = time.monotonic()

    def log(ended: int, failed: int) -> None:
        nonlocal last
        now, left = time.monotonic(), total - done - ended
        if show and (now - last > _LOG_SECONDS or not left):
            last = now
            spent = now - start
            when = f"about {duration(left * spent / ended)} left" if left else f"in {duration(spent)}"
            say(f"{done + ended}/{total} runs ({ended} new, {failed} of them failed), {when}")

    yield log


@contextmanager
def _bar(done: int, total: int) -> Iterator[Advance]:
    from rich import progress as bars
    from rich.console import Console

    columns = ("Runs", bars.BarColumn(), bars.MofNCompleteColumn(), "{task.description}")
    clock = bars.TimeRemainingColumn(elapsed_when_finished=True)
    pace: dict[str, Any] = {"refresh_per_second": 4, "speed_estimate_period": 86400}
    bar = bars.Progress(*columns, clock, console=Console(stderr=True), redirect_stdout=False, **pace)
    task = bar.add_task("", total=total, completed=done)
    with bar:
        yield lambda ended, failed: bar.update(
            task, completed=done + ended, description=f"{failed} failed" if failed else ""
        )
