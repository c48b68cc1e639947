"""Prediction without measurements, which needs the model but no gains."""

from __future__ import annotations

import numpy as np

from kalman_online._core import arrays
from kalman_online._core.errors import KalmanError, ScheduleError
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows, last_step
from kalman_online._filters.messages import OWED_INPUT
from kalman_online._kernel.job import Stage
from kalman_online._schedule.schedule import Schedule, past_the_end


def forecast(model: Schedule, records: Array, U: Array) -> Array:
    """Carry each series' estimate on through the inputs U, (S, k, p), and return (S, k, n)."""
    steps = int(records["steps"][0])
    stage = records["stage"][0]
    _check(model, steps, stage, U)
    x = records["x"].copy().view(model.A.dtype)
    last_u = records["u"].copy().view(model.A.dtype)[:, None]

    driving = U
    if model.input_lag:
        driving = np.concatenate([last_u, U], axis=1)
    elif stage == Stage.PREDICTED:  # `predict` has said what acts first
        driving = np.concatenate([last_u, U[:, 1:]], axis=1)

    X = np.empty((len(x), U.shape[1], x.shape[1]), x.dtype)
    for i in range(U.shape[1]):
        row = steps + i
        if row or model.x1 is None:
            A, B, b = (at_rows(model, name, row) for name in "ABb")
            x = x @ A.T + driving[:, i] @ B.T + b
        X[:, i] = x
    return X


def _check(model: Schedule, steps: int, stage: int, U: Array) -> None:
    if stage == Stage.INPUT_OWED:
        raise KalmanError(OWED_INPUT)
    end = last_step(model)
    last = steps + U.shape[1]
    if end and last > end:
        raise ScheduleError(f"The forecast for step {last} {past_the_end(model, end)}")
    unknown = np.argwhere(~np.isfinite(U))
    if len(unknown):
        series, row, _ = unknown[0]
        fault = arrays.unknown_input(model, U[series, row])
        raise arrays.value_error(fault, int(row), f"Row {row} of the forecast")
