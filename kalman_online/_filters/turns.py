"""What Filter and FilterBank do alike: let one caller at a time at their states, and speak up.

A call works on a copy of the states and keeps it in one move, so an error or Ctrl-C loses nothing,
and a signal handler that reads the states finds them whole.
"""

from __future__ import annotations

import functools
import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

from kalman_online._core.errors import KalmanError, KalmanWarning, warn
from kalman_online._core.record import Array
from kalman_online._filters import messages
from kalman_online._filters.audit import UNSAFE_GAINS
from kalman_online._filters.engine import EVERY_WARNING, Engine, Event
from kalman_online._kernel import Holder, loop, warn_if_slow
from kalman_online._kernel.job import Job
from kalman_online._schedule.schedule import Schedule

Method = TypeVar("Method", bound=Callable[..., Any])

_owners: weakref.WeakSet[Owner] = weakref.WeakSet()


class Owner(Holder):
    """The part of Filter and FilterBank that is neither compiled nor particular to one."""

    _engine: Engine
    _lock: threading.RLock

    @property
    def schedule(self) -> Schedule:
        """The schedule whose gains are applied."""
        return self._engine.schedule

    def _adopt(self, engine: Engine, stop_at: int | None = None) -> None:
        """Begin life. Without `stop_at`, nothing has been warned of yet."""
        warn_if_slow()
        if stop_at is None and engine.is_unsafe:
            warn(KalmanWarning(UNSAFE_GAINS))
        self._engine = engine
        self._stop_at = EVERY_WARNING if stop_at is None else stop_at
        self._lock = threading.RLock()
        _owners.add(self)

    def _try_step(self, y: Array, u: Array) -> Array | None:
        """Without compiled code, take the usual row as directly as that would; or return None."""
        kernel = self._engine.kernel
        if not isinstance(kernel, loop.Kernel):
            return None
        with self._lock:
            if self._is_busy:
                return None
            try:
                self._is_busy = True
                return kernel.try_step(self._states, y, u)
            finally:
                self._is_busy = False

    def _report(
        self, job: Job, events: list[Event], place: Callable[[int], messages.Place]
    ) -> None:
        """Raise the first error. If there is none, give each kind of warning once in a life."""
        engine = self._engine
        for event in events:
            if not engine.is_warning(event.stop):
                raise messages.error(engine, job, event, place(event.row))
        for stop, row in events:
            if self._stop_at & (1 << stop):
                warn(messages.warning(engine, stop, place(row)))
                self._stop_at &= ~(1 << stop)


def reads_states(method: Method) -> Method:
    """Keep other threads out. A signal handler may call this in the middle of any other call."""
    return _in_turn(method, changes=False)


def changes_states(method: Method) -> Method:
    """Keep other threads out, and refuse to run in the middle of another call."""
    return _in_turn(method, changes=True)


def _in_turn(method: Method, *, changes: bool) -> Method:
    @functools.wraps(method)
    def locked(self: Owner, *args: Any, **options: Any) -> Any:
        with self._lock:
            was_busy = self._is_busy
            if was_busy and changes:
                raise KalmanError(
                    "The filter was called in the middle of one of its own calls, as from a signal "
                    "handler. Only read it there, say with checkpoint(), or set a flag."
                )
            try:
                self._is_busy = True
                return method(self, *args, **options)
            finally:
                self._is_busy = was_busy

    return cast(Method, locked)


def _unlock_after_fork() -> None:
    """The child has none of the other threads, whose calls have changed nothing yet."""
    for owner in _owners:
        owner._lock = threading.RLock()
        owner._is_busy = False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_after_fork)
