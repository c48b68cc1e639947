"""Lay out a call whose rows carry matrices of their own."""

from __future__ import annotations

import numpy as np

from kalman_online._core.errors import DataError, KalmanError
from kalman_online._core.provider import RowMatrices, with_own_first
from kalman_online._core.real import affine_columns
from kalman_online._core.record import Array, once_per_record
from kalman_online._core.statespace import time_length, time_stack, variances
from kalman_online._filters.engine import Engine
from kalman_online._kernel import Kernel, make_kernel
from kalman_online._kernel.job import Job, States
from kalman_online._kernel.plan import Plan
from kalman_online._schedule.schedule import Schedule

_Stacks = dict[str, Array]


def bind(
    engine: Engine, states: States, job: Job, matrices: RowMatrices | None, first: int
) -> tuple[Kernel, Job]:
    """The kernel and the job for the rows from `first` on."""
    if matrices is None:
        return engine.kernel, job
    if engine.provider is None:
        raise KalmanError("Stored gains do not fit other matrices. Give gaps=replan.")
    plan, job, stacks = _lay_out(engine.schedule, engine.plan, states, job, matrices, first)
    provider = engine.provider.with_matrices(stacks)
    return make_kernel(plan, provider, engine.gate, engine.max_rejections), job


def _lay_out(
    schedule: Schedule, plan: Plan, states: States, job: Job, matrices: RowMatrices, first: int
) -> tuple[Plan, Job, RowMatrices]:
    """Return a plan and a job for the rows from `first` on, and the matrices for the provider.

    Time index 0 stands for the schedule's own constant matrices, and i + 1 for entry i.
    """
    own = _own_stacks(schedule)
    entry, given = _checked(own, matrices, len(job.Y))
    is_planned = entry < 0
    if time_length(schedule):
        given = _one_for_each_row(own, given, entry, _steps_before(states, job, first))
        entry = np.arange(len(entry))

    def stack(name: str) -> Array:
        return with_own_first(own[name], given.get(name))

    changes: _Stacks = {}
    if given.keys() & set("bBA"):
        changes["dynamics"] = affine_columns(*map(stack, "bBA"))
    if given.keys() & set("dDC"):
        changes["measurement"] = affine_columns(*map(stack, "dDC"))
    if "R" in given:
        changes["R_diagonal"] = variances(stack("R")).repeat(1 + plan.is_complex, axis=1)
    job = job._replace(times=entry + 1, is_planned=is_planned)
    return plan._replace(**changes), job, RowMatrices(entry, **given)  # type: ignore[arg-type]


@once_per_record
def _own_stacks(schedule: Schedule) -> _Stacks:
    stacks = {name: time_stack(schedule, name) for name in RowMatrices._fields[1:]}
    G = time_stack(schedule, "G")
    stacks["Q"] = G @ stacks["Q"] @ G.conj().swapaxes(1, 2)
    return stacks


def _checked(own: _Stacks, matrices: RowMatrices, rows: int) -> tuple[Array, _Stacks]:
    """The entries, and the stacks that are given, in the model's own type."""
    entry = np.asarray(matrices.entry, np.int64)
    if entry.shape != (rows,) or entry.min(initial=0) < -1:
        raise DataError(f"The matrices need one entry, -1 or more, for each of {rows} rows.")
    count = entry.max(initial=-1) + 1
    given = {}
    for name, value in zip(own, matrices[1:], strict=True):
        if value is None:
            continue
        if value.shape[1:] != own[name].shape[1:] or len(value) < count:
            wanted = (int(count), *own[name].shape[1:])
            raise DataError(f"The rows' {name} has shape {value.shape}. Give shape {wanted}.")
        if not np.isfinite(value).all():
            raise DataError(f"The rows' {name} holds NaN or infinity. Give finite numbers.")
        given[name] = value[:count].astype(own[name].dtype, casting="same_kind", copy=False)
    return entry, given


def _steps_before(states: States, job: Job, first: int) -> Array:
    """How many steps each row's filter will have taken by then; 0 before row `first`."""
    assert job.which is not None
    which = job.which[first:]
    order = np.argsort(which, kind="stable")
    earlier_rows = np.empty_like(order)
    earlier_rows[order] = np.arange(len(order)) - np.searchsorted(which[order], which[order])
    return np.concatenate([np.zeros(first, int), states.records["steps"][which] + earlier_rows])


def _one_for_each_row(own: _Stacks, given: _Stacks, entry: Array, steps: Array) -> _Stacks:
    """Spell out whatever is given or varies, since one time index must serve for both."""
    has_own = entry >= 0
    stacks = {}
    for name, stack in own.items():
        if name in given or len(stack) > 1:
            stacks[name] = stack[steps % len(stack)]
        if name in given:
            stacks[name][has_own] = given[name][entry[has_own]]
    return stacks
