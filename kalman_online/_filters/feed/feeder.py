"""The methods of a FilterBank through which `kalman_offline` filters a batch of a table."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from kalman_online._core.errors import GapWarning, KalmanError, KalmanWarning
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.results import Outcome, Status
from kalman_online._core.statespace import time_length
from kalman_online._filters import messages
from kalman_online._filters.engine import EVERY_WARNING, Engine, Event
from kalman_online._filters.feed.row_matrices import bind
from kalman_online._filters.keys import listed_keys, number_keys
from kalman_online._filters.store import Store
from kalman_online._filters.turns import changes_states, reads_states
from kalman_online._kernel.job import P_PROVIDED, P_UNKNOWN, Job, States, Stop

_BAD_ROWS = (Stop.BAD_SAMPLE, Stop.BAD_INPUT, Stop.TOO_LARGE, Stop.IMPRECISE)


class Feeder(Store):
    """`feed` takes rows. `slots`, `select` and `merge` make several such calls all or nothing."""

    @changes_states
    def feed(
        self,
        keys: Iterable[Hashable],
        Y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        matrices: RowMatrices | None = None,
        details: bool = True,
        output_std: bool = False,
        skip_refused: bool = False,
    ) -> Outcome:
        """For `kalman_offline`: as `trace`, but return the call's warnings, and issue none.

        Args:
            keys: A key for each row.
            Y: The measurements, (T, m).
            u: The inputs, (T, p), if the model has any.
            matrices: The rows' own matrices, where the data decides them.
            details: Whether to make a `Trace`.
            output_std: Whether to tell of the outputs' deviations too.
            skip_refused: List a row whose numbers are refused, and go on as if it were not there.
        """
        engine = self._engine
        job = engine.job_of_rows(Y, u, traced=details or output_std)
        if output_std:
            job = _with_output_std(job)
        distinct, which = number_keys(keys, len(job.Y))
        slots = self._find(distinct)
        states = self._copy_of(slots)
        job = job._replace(which=which)
        events = _advance(engine, states, job, matrices, skip_refused)
        outcome = _outcome(engine, job, events, distinct, skip_refused)
        if outcome.refused:  # a skipped row starts no key
            started = states.records["steps"].nonzero()[0]
            self._store([distinct[i] for i in started], slots[started], states.gather(started))
        else:
            self._store(distinct, slots, states)
        return outcome

    @changes_states
    def slots(self, keys: Iterable[Hashable]) -> Array:
        """For `kalman_offline`: the index of each of these keys in `bank.keys`, or -1."""
        if self._used() > len(self._slots):
            self._pack()
        return self._find(listed_keys(keys))

    @reads_states
    def select(self, keys: Iterable[Hashable]) -> Self:
        """For `kalman_offline`: a bank of copies of these keys' filters, as keys 0, 1, 2…

        A new key's filter is fresh. The bank gives no GapWarning.
        """
        states = self._copy_of(self._find(listed_keys(keys)))
        stop_at = self._stop_at
        if self._engine.is_warning(Stop.GAP):
            stop_at &= ~(1 << Stop.GAP)
        part = type(self).__new__(type(self))
        part.__setstate__((self._engine, stop_at, states, list(range(len(states.records)))))
        return part

    @changes_states
    def merge(self, keys: Iterable[Hashable], part: Store) -> None:
        """For `kalman_offline`: keep the part that `select` gave for these distinct keys."""
        listed = listed_keys(keys)
        if part._engine is not self._engine or len(listed) > len(part._slots):
            raise ValueError("Only what this bank's select() returned can be merged.")
        states = part._copy_of(part._find(range(len(listed))))
        self._store(listed, self._find(listed), states)


def _advance(
    engine: Engine, states: States, job: Job, matrices: RowMatrices | None, skips: bool
) -> list[Event]:
    """`Engine.advance` on the rows' own matrices. With `skips`, it goes on after a bad row."""
    kernel, bound_job = bind(engine, states, job, matrices, 0)
    stop_at = EVERY_WARNING
    found = engine.advance(states, bound_job, stop_at, kernel=kernel)
    events = list(found)
    while skips and found and found[-1].stop in _BAD_ROWS:
        first = found[-1].row + 1
        for event in found:
            stop_at &= ~(1 << event.stop)
        if time_length(engine.schedule):  # that key's later rows now come a step earlier
            kernel, bound_job = bind(engine, states, job, matrices, first)
        found = engine.advance(states, bound_job, stop_at, first=first, kernel=kernel)
        events += found
    return events


def _with_output_std(job: Job) -> Job:
    assert job.details is not None
    details = job.details._replace(
        P_index=np.full(len(job.Y), P_UNKNOWN),
        output_std_pred=np.empty(job.Y.shape),
        output_std_filt=np.empty(job.Y.shape),
    )
    return job._replace(details=details)


def _outcome(
    engine: Engine, job: Job, events: list[Event], keys: list[Hashable], skips: bool
) -> Outcome:
    assert job.which is not None
    gap = None
    notes: list[KalmanWarning] = []
    refused: list[KalmanError] = []
    for event in events:
        place = messages.keyed_place(keys, job.which, event.row)
        if engine.is_warning(event.stop):
            warning = messages.warning(engine, event.stop, place)
            if isinstance(warning, GapWarning):
                gap = warning
            else:
                notes.append(warning)
        elif skips and event.stop in _BAD_ROWS:
            refused.append(messages.error(engine, job, event, place))
            _blank_out(job, event.row)
        else:
            raise messages.error(engine, job, event, place)

    rows = (len(job.Y),)
    trace = engine.trace(job, rows) if job.details else None
    deviations = _output_std(engine, job)
    return Outcome(engine.estimates(job, rows), trace, *deviations, gap, notes, refused)


def _output_std(engine: Engine, job: Job) -> tuple[Array | None, Array | None, Array | None]:
    """Those three fields of an `Outcome`."""
    details = job.details
    if details is None or details.output_std_pred is None or details.output_std_filt is None:
        return None, None, None
    parts = 1 + engine.plan.is_complex
    predicted = details.output_std_pred[:, ::parts]
    filtered = details.output_std_filt[:, ::parts]
    is_unwritten = details.P_index != P_PROVIDED
    predicted[is_unwritten] = np.nan
    filtered[is_unwritten] = np.nan
    return predicted, filtered, details.P_index


def _blank_out(job: Job, row: int) -> None:
    job.X[row] = np.nan
    details = job.details
    if details is None:
        return
    for values in (details.x_pred, details.innovation, details.std, details.nis, details.loglik):
        values[row] = np.nan
    details.status[row] = Status.REJECTED
    if details.P_index is not None:
        details.P_index[row] = P_UNKNOWN
