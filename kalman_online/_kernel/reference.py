"""The state update in NumPy: the compiled kernel's oracle, and its stand-in without a compiler.

This is the filter of Kalman (1960), as in Anderson and Moore, Optimal Filtering, section 3.1, less
its covariance recursion, which has been done beforehand. c/step.h is the same, compiled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kalman_online._core.record import Array
from kalman_online._kernel import table
from kalman_online._kernel.gains import Choice, apply_gate, choose_covariance, choose_gain
from kalman_online._kernel.job import NEVER, Stage
from kalman_online._kernel.plan import Plan
from kalman_online._kernel.row import Row, Setup, State, measure, predict


def step(setup: Setup, state: State, row: Row) -> Estimate:
    """Estimate the state from one row. Nothing is changed until `advance`."""
    # x(n|n-1) = A x(n-1|n-1) + B u + b
    x_pred = predict(setup.plan, state, row.time, row.driving_u)

    # e = y - (C x(n|n-1) + D u + d), or 0 where the sample is missing
    innovation = np.where(row.seen, row.y - measure(setup.plan, row, x_pred), 0)

    choice = choose_gain(setup, state, row, innovation)
    apply_gate(setup, state, row, choice)
    choose_covariance(setup.plan, state, row, choice)

    return Estimate(x_pred, innovation, choice, correct(x_pred, choice))


def correct(x_pred: Array, choice: Choice) -> Array:
    """x(n|n) = x(n|n-1) + K e"""
    if not choice.used:
        return x_pred
    x: Array = x_pred + choice.gain.K @ choice.e
    return x


class Estimate(NamedTuple):
    x_pred: Array
    innovation: Array
    choice: Choice
    x: Array


def advance(setup: Setup, state: State, row: Row, estimate: Estimate) -> State:
    """The filter's state after the row."""
    plan = setup.plan
    choice = estimate.choice
    steps = state.steps + 1
    return State(
        steps=steps,
        node=_next_node(plan, state.node, choice.pattern),
        phase=steps % plan.period if plan.period else steps,
        adrift=_next_adrift(plan, state, choice),
        rejections=_next_rejections(setup, state.rejections, row, choice),
        latest=2 * state.node if choice.rejoins else choice.P_index,
        stage=Stage.COMPLETE,
        outages=table.next_outages(state.outages, choice.pattern),
        x=estimate.x,
        u=row.u,
    )


def _next_node(plan: Plan, node: int, pattern: int) -> int:
    if plan.graph:
        return int(plan.graph.successors[pattern, node])
    return node + 1 if node + 1 < plan.rows else plan.rows - plan.cycle


def _next_adrift(plan: Plan, state: State, choice: Choice) -> int:
    if choice.memory is not None:
        return int(not choice.rejoins)
    if not choice.drifts:
        return max(state.adrift - 1, 0)
    if not plan.settling:
        return NEVER
    # Each missing sample lengthens the wait, up to a bound that covers any polynomial growth.
    wait = max(plan.settling, state.adrift + (state.adrift < 4 * plan.settling))
    # In the start each gap multiplies the error, up to a bound past which that would overflow.
    is_same_gap = state.adrift and state.outages[0] and not choice.used
    if is_same_gap or wait >= 75 * plan.settling:
        return wait
    return min(wait + int(plan.start_wait[state.node]), NEVER)


def _next_rejections(setup: Setup, rejections: int, row: Row, choice: Choice) -> int:
    if not row.present or setup.gate == np.inf:
        return rejections
    return rejections + choice.is_rejected if choice.is_outlier else 0
