"""The NumPy kernel's fast path. c/closed_loop.h is the same, compiled.

While every planned sample arrives, a step is one product with a stored matrix:

    x(n) = c + K y(n) + H u(n-1) + J u(n) + F x(n-1)

Nothing here refuses a row. It stops before any that is unusual, and the general step decides.
"""

from __future__ import annotations

import functools
import struct
from typing import Any

import numpy as np

from kalman_online._core.record import Array
from kalman_online._kernel.job import ORDINARY, P_UNKNOWN, Stage
from kalman_online._kernel.plan import Plan
from kalman_online._kernel.row import Setup, State
from kalman_online._schedule.schedule import row_after

_SMALL = 1e100  # what is no larger than this cannot make a step overflow


def may_go_fast(setup: Setup, state: State) -> bool:
    plan = setup.plan
    has_form = state.node < plan.rows and state.node < plan.fast_until[state.node]
    is_replanning = setup.provider is not None and state.adrift
    return plan.closed_loop is not None and has_form and not is_replanning


def estimate(plan: Plan, state: State, y: Array, u: Array) -> Array:
    """x(n|n) for one row, whose y has zeros for the outputs that the step does not have."""
    assert plan.closed_loop is not None
    M = plan.closed_loop[state.node if state.steps else -1]
    x: Array = np.concatenate([[1], y, state.u, u, state.x]).dot(M)
    return x[: plan.n]


def take_rows(plan: Plan, state: State, Y: Array, U: Array, X: Array) -> tuple[State, int]:
    """Write estimates for as many rows as are usual. Return the state after them, and how many."""
    assert plan.closed_loop is not None
    rows = row_after(state.node + np.arange(len(Y) + 1), plan.rows, plan.cycle)
    observed = plan.observed[rows[:-1] % len(plan.observed)]
    Y = np.where(observed | np.isinf(Y), Y, 0)
    has_form = rows[:-1] < np.take(plan.fast_until, rows[:-1], mode="clip")
    count = _leading(has_form & (abs(np.hstack([Y, U])) <= ORDINARY).all(axis=1))

    # Row t holds the terms of step t, whose result goes straight into the next row.
    terms, height = plan.closed_loop.shape[1:]
    x_start = terms - plan.n
    work = np.empty((count + 1, x_start + height))
    last_U = np.vstack([state.u, U])
    work[:-1, :x_start] = np.hstack([np.ones((count, 1)), Y[:count], last_U[:count], U[:count]])
    work[0, x_start:terms] = state.x
    matrices = list(map(plan.closed_loop.__getitem__, rows[:count].tolist()))
    if count and not state.steps:
        matrices[0] = plan.closed_loop[-1]
    for own_terms, M, x in zip(work[:-1, :terms], matrices, work[1:, x_start:], strict=True):
        own_terms.dot(M, x)

    X[:count] = work[1:, x_start:terms]
    count = _leading(np.isfinite(X[:count]).all(axis=1))
    if not count:
        return state, 0
    steps = state.steps + count
    return state._replace(
        steps=steps,
        node=rows[count],
        phase=plan.phase_after(steps),
        adrift=max(state.adrift - count, 0),
        latest=P_UNKNOWN if state.adrift >= count else 2 * rows[count - 1],
        outages=np.zeros_like(state.outages),
        x=X[count - 1],
        u=U[count - 1],
    ), count


def try_step(plan: Plan, record: Array, y: Array, u: Array) -> Array | None:
    """Take one usual row of a real model into a record of states, in place; or else return None.

    NumPy's calls would cost more than their work, so this keeps to Python's own numbers.
    """
    n = plan.n
    layout = _record_layout(n + plan.p)
    raw: Any = record  # as a buffer
    steps, node, _, adrift, rejections, _, stage, _, *x_and_u = layout.unpack(raw)
    if not steps or adrift or stage or node >= plan.rows or node == plan.fast_until.item(node):
        return None
    inputs = u.tolist()
    terms = [1.0, *y.tolist(), *x_and_u[n:], *inputs, *x_and_u[:n]]
    if plan.closed_loop is None or not sum(map(abs, terms)) < _SMALL:
        return None

    x: Array = np.array(terms).dot(plan.closed_loop[node])[:n]
    steps += 1
    phase = plan.phase_after(steps)
    counters = steps, plan.next_row(node), phase, 0, rejections, 2 * node, Stage.COMPLETE, 0
    layout.pack_into(raw, 0, *counters, *x.tolist(), *inputs)
    return x


@functools.cache
def _record_layout(numbers: int) -> struct.Struct:
    """That of `record_dtype`, with the outages as one number."""
    return struct.Struct(f"8q{numbers}d")


def _leading(is_true: Array | np.bool_) -> int:
    """How many are true before the first that is not."""
    return int(np.append(is_true, False).argmin())
