"""What Filter and FilterBank share: a schedule and its options, applied to an array of states."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kalman_online._core import arrays
from kalman_online._core.errors import DataError, KalmanError, ScheduleError
from kalman_online._core.provider import GainProvider
from kalman_online._core.real import real_vector
from kalman_online._core.record import Array, is_count
from kalman_online._core.results import Trace
from kalman_online._core.statespace import prior_mean
from kalman_online._filters.audit import audited_plan
from kalman_online._kernel import Kernel, loop, make_kernel
from kalman_online._kernel.job import Details, Job, States, Stop, record_dtype
from kalman_online._schedule.load import load
from kalman_online._schedule.schedule import Schedule

Gaps: TypeAlias = Literal["stored", "raise"] | Callable[[Schedule], GainProvider]
Source: TypeAlias = Schedule | str | os.PathLike[str]

EVERY_WARNING = (1 << Stop.GAP) | (1 << Stop.CONTRADICTION)


class Event(NamedTuple):
    """A row at which the kernel stopped for an error or a warning."""

    stop: int
    row: int


class Engine:
    """Holds nothing that changes, so filters may share one."""

    def __init__(
        self, source: Any, x0: ArrayLike | None, gaps: Gaps, gate: float | None, max_rejections: int
    ) -> None:
        schedule = _as_schedule(source)
        _check_options(gaps, gate, max_rejections)
        self.schedule = schedule
        self.gaps = gaps
        self.gate = np.inf if gate is None else float(gate)
        self.max_rejections = int(max_rejections)
        self.x0 = prior_mean(schedule) if x0 is None else _given_mean(schedule, x0)
        self.plan, self.is_unsafe = audited_plan(schedule)
        if gaps != "stored":  # only that uses the recovery table
            self.plan = self.plan._replace(graph=None)
        self.provider = gaps(schedule) if callable(gaps) else None
        self.kernel = make_kernel(self.plan, self.provider, self.gate, self.max_rejections)
        self.is_compiled = not isinstance(self.kernel, loop.Kernel)
        self.memory_size = self.provider.memory_size if self.provider else 0
        self.record_dtype = record_dtype(self.plan.n, self.plan.p)

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.schedule, self.x0, self.gaps, self.gate, self.max_rejections)

    def blank_states(self, count: int) -> States:
        return States(np.zeros(count, self.record_dtype), np.zeros((count, self.memory_size)))

    def fresh_states(self, count: int) -> States:
        """So many filters at the prior, before step 1."""
        if self.x0.shape[:-1] not in ((), (count,)):
            raise DataError(
                f"x0 has shape {self.x0.shape}. Give one prior mean, or one for each of `series`."
            )
        states = self.blank_states(count)
        states.records["x"] = real_vector(self.x0)
        states.records["u"] = real_vector(self.schedule.u0)
        return states

    def job(self, Y: Array, U: Array, out: Array | None = None, *, traced: bool = False) -> Job:
        """The job for checked Y and U, whose leading axes become one."""
        n, m, p = self.plan[:3]
        rows = Y.size // Y.shape[-1]
        X = np.empty((rows, n)) if out is None else real_vector(out).reshape(rows, n)
        details = None
        if traced:
            details = Details(
                x_pred=np.empty((rows, n)),
                innovation=np.empty((rows, m)),
                std=np.empty((rows, n)),
                nis=np.empty(rows),
                loglik=np.empty(rows),
                status=np.empty(rows, np.uint8),
            )
        return Job(real_vector(Y).reshape(rows, m), real_vector(U).reshape(rows, p), X, details)

    def job_of_rows(self, Y: ArrayLike, u: ArrayLike | None, *, traced: bool) -> Job:
        """The job for a user's Y, (T, m), and u, (T, p)."""
        Y = arrays.measurements(self.schedule, Y, (None,))
        return self.job(Y, arrays.inputs(self.schedule, u, Y.shape[:1]), traced=traced)

    def estimates(self, job: Job, rows: tuple[int, ...]) -> Array:
        return job.X.view(self.schedule.A.dtype).reshape(*rows, len(self.schedule.states))

    def trace(self, job: Job, rows: tuple[int, ...]) -> Trace:
        assert job.details is not None
        fields = [job.X, *job.details[:6]]
        if self.plan.is_complex:
            fields[:3] = [M.view(complex) for M in fields[:3]]
            fields[3] = job.details.std[:, ::2]
        if len(rows) > 1:
            fields = [M.reshape(rows + M.shape[1:]) for M in fields]
        return Trace(*fields)

    def is_warning(self, stop: int) -> bool:
        return stop == Stop.CONTRADICTION or (stop == Stop.GAP and self.gaps == "stored")

    def advance(
        self,
        states: States,
        job: Job,
        stop_at: int,
        *,
        first: int = 0,
        kernel: Kernel | None = None,
        cancelled: threading.Event | None = None,
    ) -> list[Event]:
        """Take the job's rows until one is refused, and list what is to be said of them.

        Each kind of warning in `stop_at` is listed once, and an error comes last.
        """
        kernel = kernel or self.kernel
        events: list[Event] = []
        row = first
        while row < len(job.Y) and not (cancelled and cancelled.is_set()):
            stop, row = kernel.advance(states, job, row, stop_at)
            if stop in (Stop.DONE, Stop.PAUSED):
                continue
            events.append(Event(stop, row))
            if not self.is_warning(stop):
                break
            stop_at &= ~(1 << stop)
        return events


def _as_schedule(source: Any) -> Schedule:
    if isinstance(source, Schedule):
        return source
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        return load(source)
    raise ScheduleError(
        f"A filter needs a Schedule or the path of one, not a {type(source).__name__}. "
        "Make one with kalman_offline.design(model)."
    )


def _check_options(gaps: object, gate: object, max_rejections: object) -> None:
    if not callable(gaps) and gaps not in ("stored", "raise"):
        raise KalmanError(
            f'gaps is {gaps!r}. Give "stored", "raise", or the function kalman_offline.replan.'
        )
    if gate is not None and not (isinstance(gate, Real) and float(gate) > 0):
        raise KalmanError(f"gate is {gate!r}. Give a positive number of standard deviations.")
    if not is_count(max_rejections):
        raise KalmanError(f"max_rejections is {max_rejections!r}. Give a whole number, 0 or more.")


def _given_mean(schedule: Schedule, x0: ArrayLike) -> Array:
    rows = (None,) if np.ndim(x0) == 2 else ()
    mean = arrays.shaped("x0", x0, schedule.A.dtype, rows, schedule.states, "states").copy()
    if not np.isfinite(mean).all():
        raise DataError("x0 holds NaN or infinity. Give a finite prior mean for each state.")
    return mean
