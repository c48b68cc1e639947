"""What Filter and FilterBank share: a schedule and its options, applied to an array of states."""

import os
import sys
import warnings
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kalman_online._core import arrays
from kalman_online._core.errors import DataError, GapWarning, KalmanError, ScheduleError
from kalman_online._core.provider import GainProvider, RowMatrices, with_own_first
from kalman_online._core.real import real_vector
from kalman_online._core.record import Array, is_count
from kalman_online._core.statespace import last_step, prior_mean, time_stack
from kalman_online._kernel import make_kernel
from kalman_online._kernel.plan import Job, Plan, Stop, columns, make_plan, state_dtype
from kalman_online._schedule.load import load
from kalman_online._schedule.schedule import Schedule

Gaps: TypeAlias = Literal["stored", "raise"] | Callable[[Schedule], GainProvider]
_Outcome: TypeAlias = tuple[int, int, int | None]  # why it stopped, at which row, and its first gap

_NUMBERS_A_THREAD = 400_000  # about a millisecond, which is worth starting one for

_plans: "weakref.WeakKeyDictionary[Schedule, Plan]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Trace:
    """What a filter did, one row a step."""

    x: Array  # x(n|n)
    x_pred: Array  # x(n|n-1)
    innovation: Array  # NaN for a missing output
    std: Array  # of each state; NaN while stored gains recover from a gap, inf while diffuse
    nis: Array  # the normalised innovation, squared; NaN for a row without samples
    loglik: Array
    status: Array  # Status flags


class Engine:
    """Holds no state of a stream, but for whether it has warned of a gap."""

    def __init__(
        self, source: Any, x0: ArrayLike | None, gaps: Gaps, gate: float | None, max_rejections: int
    ) -> None:
        self.schedule = schedule = _as_schedule(source)
        _check_options(gaps, gate, max_rejections)
        self.gaps, self.max_rejections = gaps, int(max_rejections)
        self.gate = np.inf if gate is None else float(gate)
        self.x0 = prior_mean(schedule) if x0 is None else _prior_mean(schedule, x0)
        self.stops_at_gap = not callable(gaps)
        if schedule not in _plans:
            _plans[schedule] = make_plan(schedule)
        self.plan = _plans[schedule]
        if gaps != "stored":
            self.plan = self.plan._replace(after_seen=None, after_lost=None)
        self._build(self.plan, gaps(schedule) if callable(gaps) else None)

    def with_matrices(self, matrices: RowMatrices) -> "Engine":
        """The same engine for the same states, where time index i + 1 is entry i of `matrices`."""
        if self.provider is None:
            raise KalmanError("Stored gains do not fit other matrices. Give gaps=replan.")
        stacks = {
            name: with_own_first(time_stack(self.schedule, name), getattr(matrices, name))
            for name in "bBAdDC"
        }
        plan = self.plan._replace(
            dynamics=columns(*(stacks[name] for name in "bBA")),
            measurement=columns(*(stacks[name] for name in "dDC")),
        )
        other = Engine.__new__(Engine)
        vars(other).update(vars(self))
        other._build(plan, self.provider.with_matrices(matrices))
        return other

    def _build(self, plan: Plan, provider: GainProvider | None) -> None:
        self.plan, self.provider = plan, provider
        self.kernel = make_kernel(plan, provider, self.gate, self.max_rejections)
        self.state_dtype = state_dtype(plan, provider)

    def __reduce__(self) -> tuple[Any, ...]:
        options = (self.schedule, self.x0, self.gaps, self.gate, self.max_rejections)
        return Engine, options, {"stops_at_gap": self.stops_at_gap}

    def fresh_states(self, count: int = 1) -> Array:
        if self.x0.shape[:-1] not in ((), (count,)):
            raise DataError(
                f"x0 has shape {self.x0.shape}. Give one prior mean, or one for each of `series`."
            )
        states = np.zeros(count, self.state_dtype)
        states["x"], states["u"] = real_vector(self.x0), real_vector(self.schedule.u0)
        return states

    def job(
        self,
        Y: Array,
        U: Array,
        x: Array | None = None,
        which: Array | None = None,
        *,
        traced: bool,
    ) -> Job:
        """The job for checked Y and U, whose leading axes become one."""
        rows, plan = Y.size // Y.shape[-1], self.plan
        x = np.empty((rows, plan.n)) if x is None else real_vector(x).reshape(rows, plan.n)
        Y, U = real_vector(Y).reshape(rows, plan.m), real_vector(U).reshape(rows, plan.p)
        if not traced:
            return Job(Y, U, which, None, x)
        details = map(np.empty, [x.shape, Y.shape, x.shape, rows, rows])
        return Job(Y, U, which, None, x, *details)._replace(status=np.empty(rows, np.uint8))

    def estimates(self, job: Job, rows: tuple[int, ...]) -> Array:
        return job.x.view(self.schedule.A.dtype).reshape(*rows, len(self.schedule.states))

    def trace(self, job: Job, rows: tuple[int, ...]) -> Trace:
        fields = {name: getattr(job, name) for name in Trace.__dataclass_fields__}
        for name in ("x", "x_pred", "innovation"):
            fields[name] = fields[name].view(self.schedule.A.dtype)
        fields["std"] = fields["std"][:, :: 1 + self.plan.is_complex]
        return Trace(**{name: M.reshape(rows + M.shape[1:]) for name, M in fields.items()})

    def advance(
        self, states: Array, job: Job, place: Callable[[int], str], threads: int = 1
    ) -> None:
        """Take all the job's rows, or raise. `place` names a row for a message. 0 threads means
        as many as pay."""
        if not len(job.Y):
            return
        if not threads and job.x.size >= 2 * _NUMBERS_A_THREAD:
            threads = min(_processors(), job.x.size // _NUMBERS_A_THREAD)
        threads = min(threads, len(states))
        outcomes = self._share(states, job, threads) if threads > 1 else [self._take(states, job)]
        for stop, row, _ in outcomes:
            if stop != Stop.DONE:
                raise self._error(stop, job, row, place(row))
        if gaps := [gap for _, _, gap in outcomes if gap is not None]:
            self._warn(place(gaps[0]))

    def _take(self, states: Array, job: Job, first: int = 0) -> _Outcome:
        """Run the kernel on a job whose rows are numbered from `first`."""
        stop, row = self.kernel.advance(states, job, 0, self.stops_at_gap)
        gap = None
        if stop == Stop.GAP and self.gaps == "stored":
            gap = first + row
            stop, row = self.kernel.advance(states, job, row, False)
        return stop, first + row, gap

    def _share(self, states: Array, job: Job, threads: int) -> list[_Outcome]:
        from concurrent.futures import ThreadPoolExecutor

        def take(low: int, high: int) -> _Outcome:
            first, last = (len(job.Y) * edge // len(states) for edge in (low, high))
            part = Job._make(M if M is None else M[first:last] for M in job)
            return self._take(states[low:high], part, first)

        edges = [len(states) * i // threads for i in range(threads + 1)]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(take, edges, edges[1:]))

    def _warn(self, place: str) -> None:
        beyond = " in a way that the recovery table does not cover" if self.schedule.table else ""
        message = (
            f"{place} is missing, partial or rejected{beyond}. The stored gains are not optimal, "
            "and std is NaN, until the filter settles again. For optimal gains, filter with "
            "gaps=kalman_offline.replan (--gaps exact), or design a recovery table with "
            "dropouts=N (--dropouts N)."
        )
        level, frame = 1, sys._getframe()
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("kalman_online"):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, GapWarning, stacklevel=level)
        self.stops_at_gap = False

    def _error(self, stop: int, job: Job, row: int, place: str) -> Exception:
        schedule = self.schedule
        if stop == Stop.ENDED:
            error = schedule._ran_out(place, last_step(schedule) if self.provider else None)
            return arrays.row_error(ScheduleError, row, str(error))
        if stop == Stop.GAP:
            gated = ", or is rejected by the gate" if self.gate < np.inf else ""
            message = (
                f'{place} lacks a sample{gated}, and gaps is "raise". Mend the data, or filter '
                "with gaps=kalman_offline.replan (--gaps exact)."
            )
            return arrays.row_error(DataError, row, message)
        name, values = ("Y", job.Y) if stop == Stop.BAD_SAMPLE else ("u", job.U)
        return arrays.not_finite(schedule, name, values[row].view(schedule.A.dtype), row, place)


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


def _prior_mean(schedule: Schedule, x0: ArrayLike) -> Array:
    rows = (None,) if np.ndim(x0) == 2 else ()
    mean = arrays.shaped("x0", x0, schedule.A.dtype, rows, schedule.states, "states").copy()
    if not np.isfinite(mean).all():
        raise DataError("x0 holds NaN or infinity. Give a finite prior mean for each state.")
    return mean
