"""What would make an estimate wrong in silence. c/guard.h is the same, compiled."""

from __future__ import annotations

import numpy as np

from kalman_online._core.record import Array
from kalman_online._kernel.fast_form import VAST_GROWTH
from kalman_online._kernel.gains import whitened_square
from kalman_online._kernel.job import LARGEST, P_UNKNOWN, Stop
from kalman_online._kernel.plan import Plan
from kalman_online._kernel.reference import Estimate, measure
from kalman_online._kernel.row import Row, State, affine, at

_EPSILON = float(np.finfo(float).eps)
_AGREEMENT = 1e-8  # between an exact sample and its estimate, relative to the terms of the latter


def guard(plan: Plan, state: State, row: Row, estimate: Estimate, stop_at: int) -> Stop:
    """Say why the job should stop at this row, whose estimate has not been kept yet."""
    choice = estimate.choice
    if _overflows(plan, row, estimate):
        return Stop.TOO_LARGE
    if choice.drifts and stop_at & (1 << Stop.GAP):
        return Stop.GAP
    if not _needs_closer_look(plan, state, row, estimate):
        return Stop.DONE
    if _is_lost_in_rounding(plan, estimate):
        return Stop.IMPRECISE
    if stop_at & (1 << Stop.CONTRADICTION) and _contradicts_model(plan, state, row, estimate):
        return Stop.CONTRADICTION
    return Stop.DONE


def all_within(values: Array, limit: float) -> bool:
    """Whether no magnitude passes the limit, and nothing is NaN."""
    return all(abs(value) <= limit for value in values.tolist())


def _needs_closer_look(plan: Plan, state: State, row: Row, estimate: Estimate) -> bool:
    """Whether a std is promised for a correction that the plan has not vouched for."""
    choice = estimate.choice
    if not choice.used or choice.P_index == P_UNKNOWN:
        return False
    is_planned = 0 <= choice.entry < plan.rows
    return not (is_planned and row.is_ordinary and state.node < plan.fast_until[state.node])


def _overflows(plan: Plan, row: Row, estimate: Estimate) -> bool:
    """A vast row is itself refused, rather than the good ones that it would make overflow."""
    memory = estimate.choice.memory
    if memory is not None and not np.isfinite(memory).all():
        return True
    if row.is_ordinary:
        return not np.isfinite(estimate.x).all()
    x_next = affine(at(plan.dynamics, row.time), row.u, estimate.x)
    return not (all_within(estimate.x, LARGEST) and all_within(x_next, LARGEST))


def _is_lost_in_rounding(plan: Plan, estimate: Estimate) -> bool:
    """Whether the correction cancels a prediction so vast that its rounding passes std.

    That counts only where the variance had grown vast too, as in an unstable model's long gap.
    After a wild outlier it has not: the exact filter is then further off than the rounding, and
    both forget it. As |K e| ≤ std_pred √nis, the correction shows how far the variance had grown.
    """
    gain = estimate.choice.gain
    size = abs(estimate.x_pred)
    allowed = np.maximum(gain.std, plan.rounding_floor)
    is_coarse = _EPSILON * size > allowed
    if not is_coarse.any():
        return False
    cancels = size > 4 * abs(estimate.x)
    nis = whitened_square(gain.whitener, estimate.innovation)
    had_grown = abs(estimate.x_pred - estimate.x) > VAST_GROWTH * np.sqrt(nis) * allowed
    return nis > 0 and bool((is_coarse & cancels & had_grown).any())


def _contradicts_model(plan: Plan, state: State, row: Row, estimate: Estimate) -> bool:
    """Whether a sample without noise differs from what the model knows for certain."""
    gain = estimate.choice.gain
    is_exact = row.seen & (at(plan.R_diagonal, row.time) == 0)
    if not is_exact.any():
        return False
    is_ignored = (np.diagonal(gain.whitener) == 0) & ~gain.K.any(axis=0)
    state_terms = affine(abs(at(plan.dynamics, row.time)), abs(row.driving_u), abs(state.x))
    state_terms = state_terms[: plan.n] + abs(estimate.x)
    terms = affine(abs(at(plan.measurement, row.time)), abs(row.u), state_terms)[: plan.m]
    disagrees = abs(row.y - measure(plan, row, estimate.x)) > _AGREEMENT * terms
    return bool((is_exact & is_ignored & disagrees).any())
