"""Write one row of a Trace. c/details.h is the same, compiled."""

from __future__ import annotations

import numpy as np

from kalman_online._core.results import Status
from kalman_online._kernel.job import P_UNKNOWN, Details
from kalman_online._kernel.plan import Plan
from kalman_online._kernel.reference import Estimate
from kalman_online._kernel.row import Row, State


def write_details(
    plan: Plan, details: Details, t: int, state: State, row: Row, estimate: Estimate
) -> None:
    choice = estimate.choice
    gain = choice.gain
    exponent = choice.nis if plan.is_complex else choice.nis / 2
    details.x_pred[t] = estimate.x_pred
    details.innovation[t] = np.where(row.seen, estimate.innovation, np.nan)
    details.std[t] = np.nan if choice.P_index == P_UNKNOWN else gain.std
    details.nis[t] = choice.nis
    details.loglik[t] = gain.log_norm - exponent if choice.used else 0
    details.status[t] = _status(plan, state, row, estimate)
    for column, value in (
        (details.P_index, choice.P_index),
        (details.output_std_pred, gain.output_std_pred),
        (details.output_std_filt, gain.output_std_filt),
    ):
        if column is not None:
            column[t] = np.nan if value is None else value


def _status(plan: Plan, state: State, row: Row, estimate: Estimate) -> int:
    status = 0
    if row.present < row.planned:
        status |= Status.PARTIAL if row.present else Status.MISSING
    if estimate.choice.is_rejected:
        status |= Status.REJECTED
    has_planned_P = estimate.choice.P_index == 2 * state.node and state.node < plan.rows
    if not has_planned_P:
        status |= Status.OFF_PLAN
    return status
