"""One stream, or several in lockstep."""

import contextlib
import os
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_online._core import arrays
from kalman_online._core.errors import DataError, KalmanError, ScheduleError
from kalman_online._core.record import Array, is_count
from kalman_online._filters import checkpoint
from kalman_online._filters.engine import Engine, Gaps, Trace
from kalman_online._filters.forecast import forecast
from kalman_online._kernel import Stepper
from kalman_online._kernel.plan import Job, opaque
from kalman_online._schedule.schedule import Schedule


class Filter(Stepper):
    """Applies a schedule's gains to a stream. A call that raises leaves the filter as it was.

    `x0` overrides the prior mean. `gaps` says what happens when samples are lost: "stored" keeps
    to stored gains, "raise" refuses, and `kalman_offline.replan` equals a full Kalman filter.
    `gate` rejects a row whose √nis exceeds it, but no more than `max_rejections` in a row. With
    `series=S`, every array has one more axis in front, and `threads` share the series: by
    default one for each processor, if the call is long enough.
    """

    def __init__(
        self,
        schedule: Schedule | str | os.PathLike[str],
        *,
        x0: ArrayLike | None = None,
        gaps: Gaps = "stored",
        gate: float | None = None,
        max_rejections: int = 5,
        series: int | None = None,
        threads: int | None = None,
    ) -> None:
        for name, value in (("series", series), ("threads", threads)):
            if value is not None and not is_count(value, 1):
                raise KalmanError(f"{name} is {value!r}. Give a whole number, 1 or more.")
        lead = () if series is None else (int(series),)
        engine = Engine(schedule, x0, gaps, gate, max_rejections)
        self.__setstate__((engine, engine.fresh_states(*lead), lead, int(threads or 0)))

    def __getstate__(self) -> tuple[Engine, Array, tuple[int, ...], int]:
        with self._turn() as states:
            return self._engine, states, self._lead, self._threads

    def __setstate__(self, state: tuple[Engine, Array, tuple[int, ...], int]) -> None:
        self._engine, self._states, self._lead, self._threads = state
        self._lock = threading.Lock()
        self._stops_at_gap = self._engine.stops_at_gap
        if not self._lead or self._threads <= 1:
            self._attach(self._engine.kernel, self._states, self._lead[0] if self._lead else 0)

    @property
    def schedule(self) -> Schedule:
        return self._engine.schedule

    @property
    def x(self) -> Array:
        """A copy of the latest estimate; before the first step, the prior mean."""
        x: Array = self._states["x"].copy().view(self.schedule.A.dtype)
        return x if self._lead else x[0]

    @property
    def steps(self) -> int:
        """How many steps the filter has taken."""
        return int(self._states["steps"][0])

    def run(self, Y: ArrayLike, u: ArrayLike | None = None, out: Array | None = None) -> Array:
        """Take the rows of Y, (T, m), and return their estimates, (T, n). NaN means missing."""
        if (X := self._try_short(Y, u, out, len(self._lead) + 1)) is not None:
            return X
        Y, U = self._read(Y, u)
        if out is None:
            return self._engine.estimates(self._advance(Y, U), Y.shape[:-1])
        shape, dtype = (*Y.shape[:-1], len(self.schedule.states)), self.schedule.A.dtype
        is_array = isinstance(out, np.ndarray) and out.flags.writeable
        if not is_array or out.shape != shape or not np.can_cast(out.dtype, dtype, "equiv"):
            raise DataError(f"out does not fit. Give a writeable {dtype} array of shape {shape}.")
        is_plain = type(out) is np.ndarray and out.flags.carray and out.dtype == dtype
        if is_plain and not np.may_share_memory(out, Y) and not np.may_share_memory(out, U):
            self._advance(Y, U, out)
        else:
            out[...] = self._engine.estimates(self._advance(Y, U), Y.shape[:-1])
        return out

    def trace(self, Y: ArrayLike, u: ArrayLike | None = None) -> Trace:
        """As `run`, and also return the predictions, innovations, std, nis, loglik and status."""
        Y, U = self._read(Y, u)
        return self._engine.trace(self._advance(Y, U, traced=True), Y.shape[:-1])

    def forecast(self, k: int, u: ArrayLike | None = None) -> Array:
        """Predict the next k states, (k, n), given the next k rows of u. The filter stays put."""
        if not is_count(k):
            raise KalmanError(f"k is {k!r}. Give a whole number of steps to forecast.")
        U = self._inputs(u, (int(k),))
        with self._turn() as states:
            x, last_u = (states[name].copy().view(self.schedule.A.dtype) for name in "xu")
        X = forecast(
            self.schedule, int(states["steps"][0]), x, last_u, U if self._lead else U[None]
        )
        return X if self._lead else X[0]

    def reset(self) -> None:
        """Go back to the prior, before step 1."""
        with self._turn() as states:
            states[:] = self._engine.fresh_states(*self._lead)

    def checkpoint(self) -> dict[str, Any]:
        """Return the filter's state as plain JSON data."""
        with self._turn() as states:
            return checkpoint.write(self._engine, states)

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue, bit for bit, from a checkpoint that was made with the same schedule."""
        restored = checkpoint.read(self._engine, state)
        if "keys" in state or len(restored) != len(self._states):
            raise ScheduleError(
                f"The checkpoint holds {len(restored)} series{' by key' * ('keys' in state)}, and "
                f"this filter has {len(self._states)}. Restore it into the kind that made it."
            )
        with self._turn() as states:
            states[:] = restored

    def __repr__(self) -> str:
        return f"Filter({self.schedule!r}, steps={self.steps})"

    def _step(self, y: ArrayLike | None, u: ArrayLike | None = None) -> Array:
        if (X := self._try_short(y, u, None, len(self._lead))) is not None:
            return X
        if y is None:  # as filterpy takes a lost sample
            y = np.full((*self._lead, len(self.schedule.outputs)), np.nan)
        Y = arrays.measurements(self.schedule, y, self._lead, "y")
        return self._engine.estimates(self._advance(Y, self._inputs(u, ())), self._lead)

    def _read(self, Y: ArrayLike, u: ArrayLike | None) -> tuple[Array, Array]:
        Y = arrays.measurements(self.schedule, Y, (*self._lead, None))
        return Y, self._inputs(u, Y.shape[-2:-1])

    def _inputs(self, u: ArrayLike | None, rows: tuple[int, ...]) -> Array:
        """Each series has its own inputs, or else all share one set."""
        try:
            return arrays.inputs(self.schedule, u, self._lead + rows)
        except DataError:
            if self._lead:
                with contextlib.suppress(DataError):
                    return arrays.inputs(self.schedule, u, rows)[None].repeat(self._lead[0], axis=0)
            raise

    @contextlib.contextmanager
    def _turn(self) -> Iterator[Array]:
        """Lend a copy of the states to one thread at a time, and keep it unless it raises."""
        with self._lock:
            try:
                self._is_busy = True
                own = opaque(self._states)
                lent = own.copy()
                yield lent.view(self._states.dtype)
                own[:] = lent
            finally:
                self._is_busy, self._stops_at_gap = False, self._engine.stops_at_gap

    def _advance(self, Y: Array, U: Array, x: Array | None = None, traced: bool = False) -> Job:
        job = self._engine.job(Y, U, x, traced=traced)

        def place(index: int) -> str:
            series, row = divmod(index, len(job.Y) // len(self._states))
            where = f" of series {series}" if self._lead else ""
            return f"Row {row}{where} (step {self.steps + row + 1})"

        with self._turn() as states:
            self._engine.advance(states, job, place, self._threads)
        return job
