"""Ends the solvers of a study that was killed outright, which could otherwise hold cores for ever.

Run as a script, this reads `+pid` and `-pid` lines. Its input closes when the study's process dies, however
that happens, and it then kills the process groups still listed. It imports the standard library only.
"""

import os
import signal
import sys
from contextlib import suppress


def watch() -> None:
    groups = set()
    for line in sys.stdin.buffer:
        if line.startswith(b"+"):
            groups.add(int(line[1:]))
        else:
            groups.discard(int(line[1:]))
    for group in groups:
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)


if __name__ == "__main__" and os.fork() == 0:
    watch()
