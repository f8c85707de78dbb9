"""Ctrl-C, SIGTERM and SIGHUP, held back until finished runs are on record and solvers are ended."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Interrupts:
    def __init__(self) -> None:
        self.received: int | None = None
        self._exposed = False

    @contextmanager
    def held(self) -> Iterator[None]:
        """Only note a signal inside this block, and pass it on afterwards. A second Ctrl-C acts at once."""
        previous: dict[int, Any] = {}
        if threading.current_thread() is threading.main_thread():
            for number in STOPPING:
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    previous[number] = signal.signal(number, self._handle)
        try:
            yield
        except (Exception, KeyboardInterrupt):
            if self.received is None:
                raise
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
        if self.received is not None:
            signal.raise_signal(self.received)
            raise KeyboardInterrupt

    @contextmanager
    def exposed(self) -> Iterator[None]:
        """Let a signal break into this block: a model running in this thread has no other way to stop."""
        self._exposed = True
        try:
            yield
        finally:
            self._exposed = False

    def _handle(self, number: int, frame: object) -> None:
        impatient = self.received == number == signal.SIGINT
        self.received = number
        if self._exposed or impatient:
            raise KeyboardInterrupt
