"""One stream, or several in lockstep."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_online._core import arrays
from kalman_online._core.errors import DataError, KalmanError, ScheduleError, warn
from kalman_online._core.record import Array, is_count
from kalman_online._core.results import Trace
from kalman_online._core.statespace import variances
from kalman_online._filters import checkpoint
from kalman_online._filters.covariances import latest_covariance
from kalman_online._filters.engine import Engine, Gaps, Source
from kalman_online._filters.forecast import forecast
from kalman_online._filters.messages import Place
from kalman_online._filters.threads import share
from kalman_online._filters.turns import Owner, changes_states, reads_states
from kalman_online._kernel import Stepper
from kalman_online._kernel.job import Action, Job, Stage, States
from kalman_online._kernel.row import State

_Pickled = tuple[Engine, int | None, States, int, int]


class Filter(Stepper, Owner):
    """Applies a schedule's gains to a stream. A call that raises leaves the filter as it was.

    Args:
        schedule: A `Schedule`, or the path of one.
        x0: The prior mean, in place of the model's.
        gaps: What to do when samples are missing. "stored" keeps to stored gains, "raise" refuses,
            and `kalman_offline.replan` equals a full Kalman filter.
        gate: Treat a row as missing if its √nis exceeds this.
        max_rejections: The most rows that the gate may reject in a row.
        series: Filter so many streams in lockstep. Every array then has one more axis in front.
        threads: How many share a long call; by default, as many as it is worth.

    Raises:
        ScheduleError: If the schedule cannot be read.
        KalmanError: If an option is not valid.

    Example:
        >>> from kalman_offline import Model, design
        >>> f = Filter(design(Model(A=1, C=1, Q=1, R=1)))
        >>> f.run([3, 6])
        array([[3.],
               [5.]])
        >>> f.step(5.0), f.std.round(2)
        (array([5.]), array([0.79]))
    """

    def __init__(
        self,
        schedule: Source,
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
        engine = Engine(schedule, x0, gaps, gate, max_rejections)
        states = _fresh_states(engine, int(series or 1))
        self.__setstate__((engine, None, states, int(series or 0), int(threads or 0)))

    @reads_states
    def __getstate__(self) -> _Pickled:
        return self._engine, self._stop_at, self._states.copy(), self._series, self._threads

    def __setstate__(self, pickled: _Pickled) -> None:
        engine, stop_at, states, self._series, self._threads = pickled
        self._lead = (self._series,) if self._series else ()
        self._adopt(engine, stop_at)
        self._keep(states)

    @property
    @reads_states
    def x(self) -> Array:
        """A copy of the latest estimate: the prior mean at first, and x(n+1|n) after `predict`."""
        records = self._states.records
        if records["stage"][0] != Stage.PREDICTED:
            return self._unstacked(records["x"].copy().view(self.schedule.A.dtype))
        states = self._states.copy()
        states.records["stage"] = Stage.COMPLETE
        job = self._half_step(Action.PREDICT, None, self._last_inputs(states))
        self._engine.advance(states, job, 0)
        return self._engine.estimates(job, self._lead)

    @property
    @reads_states
    def P(self) -> Array:
        """The covariance of `x`; NaN while stored gains recover from a gap, inf while diffuse."""
        covariances = [
            latest_covariance(self._engine, State(*record.item()), memory)
            for record, memory in zip(*self._states, strict=True)
        ]
        return self._unstacked(np.array(covariances))

    @property
    def std(self) -> Array:
        """The standard deviation of each entry of `x`, which is the root of the diagonal of `P`."""
        return np.asarray(np.sqrt(variances(self.P)))

    @property
    def steps(self) -> int:
        """How many steps the filter has completed."""
        return int(self._states.records["steps"][0])

    def run(self, Y: ArrayLike, u: ArrayLike | None = None, out: Array | None = None) -> Array:
        """Take one step for each row of Y.

        Args:
            Y: The measurements, (T, m), with NaN for what is missing. A table whose columns are
                the model's outputs is read by name.
            u: The inputs, (T, p), if the model has any.
            out: An array to hold the result.

        Returns:
            The estimates x(n|n), (T, n).

        Raises:
            DataError: If a row cannot be used. Its `row` says which, and no row is taken.
            ScheduleError: If the schedule runs out.

        Example:
            >>> from kalman_offline import Model, design
            >>> Filter(design(Model(A=1, C=1, Q=1, R=1))).run([3, 6])[:, 0]
            array([3., 5.])
        """
        X: Array | None = self._try_short(Y, u, out, len(self._lead) + 1)
        if X is not None:
            return X
        engine = self._engine
        Y, U = self._read(Y, u)
        rows = Y.shape[:-1]
        if out is None:
            return engine.estimates(self._take(engine.job(Y, U)), rows)
        _check_out(out, (*rows, len(self.schedule.states)), self.schedule.A.dtype)
        if _can_write_in_place(out, Y, U):
            self._take(engine.job(Y, U, out))
        else:
            out[...] = engine.estimates(self._take(engine.job(Y, U)), rows)
        return out

    def trace(self, Y: ArrayLike, u: ArrayLike | None = None) -> Trace:
        """As `run`, with the details of every step.

        Args:
            Y: The measurements, (T, m), with NaN for what is missing.
            u: The inputs, (T, p), if the model has any.

        Returns:
            The estimates, predictions, innovations, std, nis, loglik and status.

        Raises:
            DataError: If a row cannot be used. Its `row` says which, and no row is taken.
            ScheduleError: If the schedule runs out.

        Example:
            >>> from kalman_offline import Model, design
            >>> Filter(design(Model(A=1, C=1, Q=1, R=1))).trace([3, 6]).innovation[1]
            array([3.])
        """
        fields = self._try_short(Y, u, None, len(self._lead) + 1, True)
        if fields is not None:
            return Trace(*fields)
        Y, U = self._read(Y, u)
        return self._engine.trace(self._take(self._engine.job(Y, U, traced=True)), Y.shape[:-1])

    @reads_states
    def forecast(self, k: int, u: ArrayLike | None = None) -> Array:
        """Predict the states of the next k steps. The filter stays where it is.

        Args:
            k: How many steps.
            u: The next k rows of inputs, if the model has any.

        Returns:
            The predictions, (k, n).

        Raises:
            DataError: If u cannot be used.
            ScheduleError: If the model ends before then.

        Example:
            >>> from kalman_offline import Model, design
            >>> Filter(design(Model(A=0.5, C=1, Q=1, R=1, x0=8, P0=1))).forecast(2)[:, 0]
            array([4., 2.])
        """
        if not is_count(k):
            raise KalmanError(f"k is {k!r}. Give a whole number of steps to forecast.")
        U = self._inputs(u, (int(k),))
        if not self._series:
            U = U[None]
        return self._unstacked(forecast(self.schedule, self._states.records, U))

    @changes_states
    def reset(self) -> None:
        """Go back to the prior, before step 1."""
        self._keep(self._engine.fresh_states(self._series or 1))

    @reads_states
    def checkpoint(self) -> dict[str, Any]:
        """Save the filter's state. In a signal handler, it is that before the interrupted call.

        Returns:
            Plain JSON data, for `restore`.

        Example:
            >>> from kalman_offline import Model, design
            >>> Filter(design(Model(A=1, C=1, Q=1, R=1))).checkpoint()["steps"]
            [0]
        """
        return checkpoint.as_lists(checkpoint.write(self._engine, self._states))

    @changes_states
    def restore(self, state: Mapping[str, Any], *, carry_over: bool = False) -> None:
        """Continue from a checkpoint of the same model; bit for bit, if the gains are the same.

        Args:
            state: What `checkpoint` returned.
            carry_over: Accept one from another model with the same states, such as the same one
                before it was retuned. The estimate goes on from where it was, with the new gains.

        Raises:
            ScheduleError: If the checkpoint is damaged, or does not fit.

        Example:
            >>> from kalman_offline import Model, design
            >>> old = Filter(design(Model(A=1, C=1, Q=1, R=1)))
            >>> new = Filter(design(Model(A=1, C=1, Q=2, R=1)))
            >>> _ = old.run([3, 6])
            >>> new.restore(old.checkpoint(), carry_over=True)
            >>> new.x
            array([5.])
        """
        states, doubt = checkpoint.read(self._engine, state, carry_over)
        count = len(states.records)
        if "keys" in state or count != len(self._states.records):
            raise ScheduleError(
                f"The checkpoint holds {count} series{' by key' * ('keys' in state)}, and this "
                f"filter has {len(self._states.records)}. Restore it into the kind that made it."
            )
        if doubt:
            warn(doubt)
        self._keep(states)

    def __repr__(self) -> str:
        return f"Filter({self.schedule!r}, steps={self.steps})"

    # `step`, `predict` and `update` come here with whatever the compiled base does not take.

    def _step(self, y: ArrayLike | None, u: ArrayLike | None = None) -> Array:
        engine = self._engine
        X: Array | None = self._try_short(y, u, None, 1) if self._series else None
        if X is not None:
            return X
        Y = arrays.measurement(engine.schedule, y, self._lead)
        U = self._inputs(u, ())
        X = None if self._series else self._try_step(Y, U)
        if X is not None:
            return X
        return engine.estimates(self._take(engine.job(Y, U)), self._lead)

    @changes_states
    def _predict(self, u: ArrayLike | None = None) -> Array:
        job = self._half_step(Action.PREDICT, None, self._inputs(u, ()))
        states = self._states.copy()
        if states.records["stage"][0] == Stage.PREDICTED:  # the sample in between is missing
            U = self._last_inputs(states)
            self._advance(states, self._half_step(Action.UPDATE_WITHOUT_INPUT, None, U))
        self._advance(states, job)
        self._keep(states)
        return self._engine.estimates(job, self._lead)

    @changes_states
    def _update(self, y: ArrayLike | None, u: ArrayLike | None = None) -> Array:
        states = self._states.copy()
        needs_input = self._engine.plan.has_feedthrough and y is not None
        if u is None and not needs_input:
            job = self._half_step(Action.UPDATE_WITHOUT_INPUT, y, self._last_inputs(states))
        else:
            job = self._half_step(Action.UPDATE, y, self._inputs(u, ()))
        self._advance(states, job)
        self._keep(states)
        return self._engine.estimates(job, self._lead)

    def _half_step(self, action: Action, y: ArrayLike | None, U: Array) -> Job:
        Y = arrays.measurement(self.schedule, y, self._lead)
        return self._engine.job(Y, U)._replace(action=action)

    def _last_inputs(self, states: States) -> Array:
        return states.records["u"].copy()

    def _read(self, Y: ArrayLike, u: ArrayLike | None) -> tuple[Array, Array]:
        Y = arrays.measurements(self.schedule, Y, (*self._lead, None))
        return Y, self._inputs(u, Y.shape[-2:-1])

    def _inputs(self, u: ArrayLike | None, rows: tuple[int, ...]) -> Array:
        """Each series has its own inputs, or else all share one set."""
        try:
            return arrays.inputs(self.schedule, u, self._lead + rows)
        except DataError:
            if self._series:
                with contextlib.suppress(DataError):
                    return arrays.inputs(self.schedule, u, rows)[None].repeat(self._series, axis=0)
            raise

    def _unstacked(self, by_series: Array) -> Array:
        return by_series if self._series else np.asarray(by_series[0])

    @changes_states
    def _take(self, job: Job) -> Job:
        states = self._states.copy()
        self._advance(states, job)
        self._keep(states)
        return job

    def _advance(self, states: States, job: Job) -> None:
        """Take all the job's rows into a working copy of the states, or raise."""

        def place(index: int) -> Place:
            series, row = divmod(index, len(job.Y) // len(states.records))
            of_series = f" of series {series}" if self._series else ""
            return Place(row, f"Row {row}{of_series} (step {self.steps + row + 1})")

        events = share(self._engine, states, job, self._stop_at, self._threads)
        if events:
            self._report(job, events, place)

    def _keep(self, states: States) -> None:
        insists_on_threads = self._series and self._threads > 1
        self._hold(None if insists_on_threads else self._engine.kernel, states, {})


def _fresh_states(engine: Engine, series: int) -> States:
    """Refuse at once what the operating system would promise, and then kill the process for."""
    needed = 2 * series * (engine.record_dtype.itemsize + 8 * engine.memory_size)  # with a copy
    with contextlib.suppress(MemoryError):
        if series == 1 or needed <= _physical_memory():
            return engine.fresh_states(series)
    raise KalmanError(
        f"series is {series:,}, which needs {needed / 1e9:,.0f} GB, more memory than there is. "
        "Filter fewer series at a time."
    )


def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows, which promises nothing that it lacks
        return 2**62


def _check_out(out: object, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    fits = (
        isinstance(out, np.ndarray)
        and out.flags.writeable
        and out.shape == shape
        and np.can_cast(out.dtype, dtype, "equiv")
    )
    if not fits:
        raise DataError(f"out does not fit. Give a writeable {dtype} array of shape {shape}.")


def _can_write_in_place(out: Array, Y: Array, U: Array) -> bool:
    is_plain = type(out) is np.ndarray and out.flags.carray and out.dtype == Y.dtype
    return is_plain and not np.may_share_memory(out, Y) and not np.may_share_memory(out, U)
