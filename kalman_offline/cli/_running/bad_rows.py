"""Name the rows that are skipped, without flooding the log."""

import time

from kalman_offline._model.shorthand import count
from kalman_offline.cli._batches import say
from kalman_online import KalmanError

_MOST_AT_ONCE = 20
_SECONDS_FOR_ANOTHER = 10


class BadRowLog:
    """Names the first few of a burst, and after them one now and then, with a count of the rest."""

    def __init__(self) -> None:
        self.total = 0
        self._unnamed = 0
        self._allowance = float(_MOST_AT_ONCE)
        self._latest = time.monotonic()

    def add(self, error: KalmanError) -> None:
        self.total += 1
        now = time.monotonic()
        earned = (now - self._latest) / _SECONDS_FOR_ANOTHER
        self._allowance = min(self._allowance + earned, _MOST_AT_ONCE)
        self._latest = now
        if self._allowance < 1:
            self._unnamed += 1
            return
        self._allowance -= 1
        self._count_unnamed()
        say(f"Skipped: {error}")

    def close(self) -> None:
        self._count_unnamed()

    def _count_unnamed(self) -> None:
        if self._unnamed:
            say(f"Skipped: {count(self._unnamed, 'more bad row')}, too many to name.")
            self._unnamed = 0
