"""Move a filter's state on by one row. c/state.h is the same, compiled."""

from __future__ import annotations

import numpy as np

from kalman_online._kernel import table
from kalman_online._kernel.gains import Choice
from kalman_online._kernel.job import NEVER, Stage
from kalman_online._kernel.plan import Plan
from kalman_online._kernel.reference import Estimate
from kalman_online._kernel.row import Row, Setup, State


def advance(setup: Setup, state: State, row: Row, estimate: Estimate) -> State:
    """The filter's state after the row."""
    plan = setup.plan
    choice = estimate.choice
    steps = state.steps + 1
    return State(
        steps=steps,
        node=_next_node(plan, state.node, choice.pattern),
        phase=plan.phase_after(steps),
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
    return plan.next_row(node)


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
