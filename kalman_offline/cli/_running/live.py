"""What --live adds: a stop on request, and a state that follows the output closely."""

import contextlib
import math
import signal
import time
from collections.abc import Iterable, Iterator
from types import FrameType

from kalman_offline._io.tables.appending import Appender
from kalman_offline._series.batch import Key
from kalman_offline._support.system import handling_stop_signals, is_closed_pipe
from kalman_offline.cli._running.state import StateFile
from kalman_online import KalmanError

SAVE_SECONDS = 1.0
_PATIENCE_SECONDS = 1.0  # within which a second signal is an echo, as `timeout` sends one


class StopRequest:
    """A signal only sets a flag, so that the run can stop between two rows."""

    def __init__(self) -> None:
        self._since = math.inf

    def is_made(self) -> bool:
        return self._since < math.inf

    def listening(self) -> contextlib.AbstractContextManager[None]:
        return handling_stop_signals(self._on_signal)

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        now = time.monotonic()
        self._since = min(self._since, now)
        if now - self._since > _PATIENCE_SECONDS:  # the run may be stuck on a full pipe
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)


class Saver:
    """Saves the state about every second, each time after the rows that it covers are on disk."""

    def __init__(self, state: StateFile | None) -> None:
        self._state = state
        self._output: Appender | None = None
        self._unsaved: dict[Key, None] = {}  # in the order of their first rows
        self._due = 0.0

    @contextlib.contextmanager
    def following(self, output: Appender) -> Iterator[None]:
        """Save at the end too, and after bad input or a failed write."""
        self._output = output
        try:
            yield
        except (KalmanError, OSError):
            self._save_all()
            raise
        self._save_all()

    def note(self, keys: Iterable[Key]) -> None:
        """These series have changed, and their rows have been written."""
        if self._state:
            self._unsaved.update(dict.fromkeys(keys))
            self.save_if_due()

    def save_if_due(self) -> None:
        if self._state and self._unsaved and time.monotonic() >= self._due:
            self._sync_output()
            self._state.save_changes(self._unsaved)
            self._unsaved = {}
            self._due = time.monotonic() + SAVE_SECONDS

    def _save_all(self) -> None:
        if self._state:
            self._sync_output()
            self._state.save()

    def _sync_output(self) -> None:
        assert self._output is not None
        try:
            self._output.sync()
        except OSError as error:
            if not is_closed_pipe(error):  # what it did not take is not in the state either
                raise
