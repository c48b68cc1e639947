"""Share a long call between threads, without changing a bit of its results.

Many series are dealt out whole. One series is split over time, as c/segments.h does for the lanes
of a vector: a stable filter forgets its start so completely that a thread can work its first state
out from the rows before its part. Its results count only if that state proves to be the true one.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import threading
from typing import NamedTuple, TypeVar

import numpy as np

from kalman_online._filters.engine import Engine, Event
from kalman_online._kernel.job import Details, Job, States
from kalman_online._schedule.schedule import row_after

T = TypeVar("T")

_NUMBERS_A_THREAD = 500_000  # of the result, which are worth starting one for
_WARM_UP = 8  # times `settling`, at the least; about half of that is usually enough


class _Call(NamedTuple):
    engine: Engine
    states: States
    job: Job
    stop_at: int
    cancelled: threading.Event


class _Guess(NamedTuple):
    """A part of one series, taken from a state that is likely to be the true one."""

    start: bytes
    end: States
    events: list[Event]


def share(engine: Engine, states: States, job: Job, stop_at: int, threads: int) -> list[Event]:
    """`engine.advance` on up to so many threads; 0 means as many as pay."""
    series = len(states.records)
    threads = threads or _threads_that_pay(engine, job)
    parts = min(threads, series if series > 1 else _most_parts_in_time(engine, len(job.Y)))
    if parts <= 1:
        return engine.advance(states, job, stop_at)
    call = _Call(engine, states, job, stop_at, threading.Event())
    return _share_series(call, parts) if series > 1 else _share_time(call, parts)


def _threads_that_pay(engine: Engine, job: Job) -> int:
    worth = job.X.size // _NUMBERS_A_THREAD
    if worth < 2 or not engine.is_compiled:
        return 1
    if hasattr(os, "sched_getaffinity"):
        return min(worth, len(os.sched_getaffinity(0)))
    return min(worth, os.cpu_count() or 1)


def _most_parts_in_time(engine: Engine, rows: int) -> int:
    """So that the warming up takes at most a quarter of a part's time."""
    plan = engine.plan
    if engine.provider or not plan.cycle or not plan.settling:
        return 1
    return rows // (8 * _WARM_UP * plan.settling)


def _share_series(call: _Call, parts: int) -> list[Event]:
    records, memory = call.states
    span = len(call.job.Y) // len(records)

    def take(low: int, high: int) -> list[Event]:
        return _take(call, States(records[low:high], memory[low:high]), low * span, high * span)

    tasks = [functools.partial(take, *ends) for ends in _split(len(records), parts)]
    return list(itertools.chain(*_run_together(tasks, call.cancelled)))


def _share_time(call: _Call, parts: int) -> list[Event]:
    ranges = _split(len(call.job.Y), parts)
    tasks = [functools.partial(_guess, call, *ends) for ends in ranges]
    records = call.states.records
    events: list[Event] = []
    for ends, guess in zip(ranges, _run_together(tasks, call.cancelled), strict=True):
        if guess and guess.start == records.tobytes():
            records[:] = guess.end.records
            events += guess.events
        else:
            events += _take(call, call.states, *ends)
        if not all(call.engine.is_warning(event.stop) for event in events):
            break
    return events


def _guess(call: _Call, first: int, end: int) -> _Guess | None:
    """Take a part, unless two tries at its first state disagree, and so show that it is in vain."""
    states = call.states.copy()
    if first:
        rows = max(_WARM_UP * call.engine.plan.settling, (end - first) // 64)
        states = _warmed_up(call, first - rows, first)
        if states.records.tobytes() != _warmed_up(call, first - rows + 1, first).records.tobytes():
            return None
    start = states.records.tobytes()
    return _Guess(start, states, _take(call, states, first, end))


def _warmed_up(call: _Call, first: int, end: int) -> States:
    """The state before row `end`, had the filter been on its plan at row `first`."""
    plan = call.engine.plan
    states = call.states.copy()
    record = states.records[0]
    record["steps"] += first
    record["node"] = row_after(record["steps"], plan.rows, plan.cycle)
    record["phase"] = plan.phase_after(record["steps"])
    record["adrift"] = 0
    rows = slice(first, end)
    job = Job(call.job.Y[rows], call.job.U[rows], np.empty((end - first, plan.n)))
    call.engine.advance(states, job, 0, cancelled=call.cancelled)
    return states


def _take(call: _Call, states: States, first: int, end: int) -> list[Event]:
    job = call.job
    rows = slice(first, end)
    details = job.details and Details._make(M if M is None else M[rows] for M in job.details)
    part = Job(job.Y[rows], job.U[rows], job.X[rows], details, action=job.action)
    events = call.engine.advance(states, part, call.stop_at, cancelled=call.cancelled)
    return [Event(stop, first + row) for stop, row in events]


def _split(count: int, parts: int) -> list[tuple[int, int]]:
    return list(itertools.pairwise(count * i // parts for i in range(parts + 1)))


def _run_together(tasks: list[functools.partial[T]], cancelled: threading.Event) -> list[T]:
    """This thread takes the first task, and any for which no thread can be started."""
    results: dict[int, T] = {}
    errors: list[BaseException] = []
    others: list[threading.Thread] = []

    def work(index: int) -> None:
        try:
            results[index] = tasks[index]()
        except BaseException as error:
            errors.append(error)
            cancelled.set()

    try:
        with contextlib.suppress(RuntimeError):  # Python is exiting, or the system has a limit
            for index in range(1, len(tasks)):
                thread = threading.Thread(target=work, args=(index,))
                thread.start()
                others.append(thread)
        for index in (0, *range(len(others) + 1, len(tasks))):
            results[index] = tasks[index]()
        _wait_for(others)
    except BaseException:  # such as Ctrl-C
        cancelled.set()
        _wait_for(others)
        raise
    if errors:
        raise errors[0]
    return [results[index] for index in range(len(tasks))]


def _wait_for(threads: list[threading.Thread]) -> None:
    for thread in threads:
        while thread.is_alive():
            thread.join(0.1)  # a signal that another thread receives would not end a longer wait
