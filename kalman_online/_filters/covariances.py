"""Read covariances out of a schedule: that of a filter's estimate, and those of the outputs."""

from __future__ import annotations

import numpy as np

from kalman_online._core.real import complex_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows, variances
from kalman_online._filters.engine import Engine
from kalman_online._kernel.job import P_PROVIDED, P_UNKNOWN, Details, Stage
from kalman_online._kernel.row import State
from kalman_online._schedule.schedule import Schedule, of_entries, once_per_schedule

_RELIABLE = 1e-6  # a sum that is this much of its terms has kept ten digits
_CANCELLED = 1e-9  # and one that is less than this is zero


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
    is_past_end = not plan.cycle and state.node == plan.rows
    if not state.adrift and not is_past_end:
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


def output_deviations(schedule: Schedule, details: Details) -> tuple[Array, Array]:
    """For each row, √diag(C P Cᴴ) of the predicted and of the filtered covariance."""
    assert details.P_index is not None
    assert details.output_std_pred is not None
    assert details.output_std_filt is not None
    parts = 1 + np.iscomplexobj(schedule.A)
    predicted = details.output_std_pred[:, ::parts]
    filtered = details.output_std_filt[:, ::parts]

    is_stored = details.P_index >= 0
    if is_stored.any():
        stored = _stored_output_deviations(schedule)
        entry, is_predicted = np.divmod(details.P_index[is_stored], 2)
        predicted[is_stored] = stored[1, entry]
        filtered[is_stored] = stored[is_predicted, entry]
    is_unknown = details.P_index == P_UNKNOWN
    predicted[is_unknown] = np.nan
    filtered[is_unknown] = np.nan
    return predicted, filtered


@once_per_schedule
def _stored_output_deviations(schedule: Schedule) -> Array:
    """The filtered and then the predicted ones, for each entry.

    While a state is diffuse or vague, C P Cᴴ cannot be had from P, although an output that has
    been seen is well known. Other forms of it then serve.
    """
    K, P_pred, P_filt, S, W = (
        of_entries(schedule, name) for name in ("K", "P_pred", "P_filt", "S", "whitener")
    )
    C, R, observed = (at_rows(schedule, name, np.arange(len(K))) for name in ("C", "R", "observed"))
    if schedule.table:
        patterns = np.arange(len(K)) // len(schedule.table.after_seen)
        observed = observed & (patterns[:, None] >> schedule.table.sensor_of_output & 1 == 0)

    predicted, is_reliable = _quadratic_form(C, P_pred)
    predicted = np.where(is_reliable, predicted, variances(S) - variances(R))

    # The Joseph form, C (I - K C) P_pred (…)ᴴ + C K R (…)ᴴ, which holds for any gain.
    carried = C - (C @ K) @ C
    carried[abs(carried) < _CANCELLED * (abs(C) + abs(C @ K) @ abs(C))] = 0
    fallback = _quadratic_form(carried, P_pred)[0] + _quadratic_form(C @ K, R)[0]
    if schedule.optimal:  # R - R S⁻¹ R for the outputs that were seen, with S⁻¹ = Wᴴ W
        from_noise = variances(R) - (abs(W @ R) ** 2).sum(axis=-2)
        fallback = np.where(observed, from_noise, fallback)
    filtered, is_reliable = _quadratic_form(C, P_filt)
    filtered = np.where(is_reliable, filtered, fallback)
    return np.asarray(np.sqrt(np.maximum([filtered, predicted], 0)))


def _quadratic_form(M: Array, P: Array) -> tuple[Array, Array]:
    """diag(M P Mᴴ), with inf where M sees a diffuse state, and whether each can be relied on."""
    is_diffuse = np.isinf(variances(P))
    sees_diffuse = ((M != 0) & is_diffuse[..., None, :]).any(axis=-1)
    if is_diffuse.any():
        P = np.where(np.isinf(P), 0, P)
    value = ((M @ P) * M.conj()).sum(axis=-1).real
    terms = (abs(M) * np.sqrt(variances(P))[..., None, :]).sum(axis=-1) ** 2
    return np.where(sees_diffuse, np.inf, value), ~sees_diffuse & (value >= _RELIABLE * terms)
