"""Telling a fault of the surroundings, such as a licence server that is down, from points that fail.

The points come in random order. So where a model fails in a region, failures are scattered among the good
runs, and a long row of them is as unlikely as the share of failures so far makes it.
"""

import math
from collections.abc import Iterable

STREAK_BY_CHANCE = 1e-4
"""Each good run may start a row, so a row counts once its chance is under this over the number of those."""
SHORTEST_STREAK = 5
"""However long all went well, fewer failures in a row do not stop a study."""


class Streak:
    """The failures since the last good run, in the order of the points and not of their ending.

    `good` and `failed` count the runs that the study had before.
    """

    def __init__(self, good: int, failed: int) -> None:
        self._good, self._failed, self._last_good = good, failed, -1
        self.indices: list[int] = []
        self._failed_after: dict[int, int] = {}
        """The number of good runs that had ended by the time of each failure."""

    def add(self, good: Iterable[int], failed: Iterable[int]) -> None:
        for index in good:
            self._good, self._last_good = self._good + 1, max(self._last_good, index)
        failures = [*self.indices, *(new := dict.fromkeys(failed, self._good))]
        self._failed_after |= new
        self.indices = [index for index in failures if index > self._last_good]
        self._failed += len(failures) - len(self.indices)

    def suspects(self, slots: int) -> list[int]:
        """The failures that an outage may have caused, with so many runs going at a time.

        Besides the row, they are the runs that started beside the last good one, and those that outlasted it.
        """
        return [
            index
            for index, good in self._failed_after.items()
            if index > self._last_good - slots or good == self._good
        ]

    @property
    def is_outage(self) -> bool:
        """Whether so many failures in a row are too unlikely, with a uniform prior on the share that fail."""
        if (count := len(self.indices)) < SHORTEST_STREAK or not self._good:
            return False
        failed, total = self._failed + 1, self._good + self._failed + 2
        log_chance = _log_rising(failed, count) - _log_rising(total, count)
        return log_chance < math.log(STREAK_BY_CHANCE / self._good)


def _log_rising(start: int, count: int) -> float:
    """The logarithm of start (start + 1) ... (start + count - 1)."""
    return math.lgamma(start + count) - math.lgamma(start)
