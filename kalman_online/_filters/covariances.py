"""Look up the covariance of a filter's estimate, in the schedule or the provider's memory."""

from __future__ import annotations

import numpy as np

from kalman_online._core.real import complex_matrix
from kalman_online._core.record import Array
from kalman_online._filters.engine import Engine
from kalman_online._kernel.job import P_PROVIDED, P_UNKNOWN, Stage
from kalman_online._kernel.row import State
from kalman_online._schedule.schedule import Schedule


def latest_covariance(engine: Engine, state: State, memory: Array) -> Array:
    """The covariance of one filter's latest estimate; NaN where it is not known."""
    schedule = engine.schedule
    if state.stage == Stage.PREDICTED:
        P = _predicted(engine, state, memory)
    elif not state.steps:
        P = schedule.P1 if schedule.P0 is None else schedule.P0
    elif state.latest == P_PROVIDED:
        P = _provided(engine, memory)
    elif state.latest == P_UNKNOWN:
        P = None
    else:
        entry, is_predicted = divmod(state.latest, 2)
        pattern, node = divmod(entry, engine.plan.nodes)
        if is_predicted:
            P = _at_node(schedule, "P_pred", node)
        else:
            P = _filtered(schedule, pattern, node)
    if P is None:
        return np.full(schedule.P_filt.shape[1:], np.nan, schedule.A.dtype)
    return P


def _predicted(engine: Engine, state: State, memory: Array) -> Array | None:
    plan = engine.plan
    if not state.adrift and not plan.is_past_end(state.node):
        return _at_node(engine.schedule, "P_pred", state.node)
    if engine.provider is None:
        return None
    none_seen = np.zeros(plan.m, bool)
    kept = memory if state.adrift else None
    _, predicted, _ = engine.provider.provide(state.steps, state.phase, state.node, none_seen, kept)
    return _provided(engine, predicted)


def _provided(engine: Engine, memory: Array) -> Array | None:
    covariance = getattr(engine.provider, "covariance", None)
    P: Array | None = covariance(memory) if covariance else None
    if P is not None and engine.plan.is_complex:
        return complex_matrix(P, hermitian=True)
    return P


def _filtered(schedule: Schedule, pattern: int, node: int) -> Array:
    if pattern and schedule.table and schedule.table.partial:
        return np.asarray(schedule.table.partial.P_filt[pattern - 1, node])
    return _at_node(schedule, "P_filt", node)


def _at_node(schedule: Schedule, name: str, node: int) -> Array:
    rows = len(schedule.K)
    if node < rows:
        return np.asarray(getattr(schedule, name)[node])
    return np.asarray(getattr(schedule.table, name)[node - rows])
