"""Prediction without measurements, which needs the model but no gains."""

import numpy as np

from kalman_online._core.arrays import not_finite
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows, last_step
from kalman_online._schedule.schedule import Schedule


def forecast(model: Schedule, steps: int, x: Array, last_u: Array, U: Array) -> Array:
    """Carry each series' x (S, n) on from step `steps`, through the inputs U (S, k, p)."""
    k = U.shape[1]
    if last_step(model) and steps + k > last_step(model):
        raise model._ran_out(f"The forecast for step {steps + k}", last_step(model))
    for series, row, _ in np.argwhere(~np.isfinite(U))[:1]:
        raise not_finite(model, "u", U[series, row], row, f"Row {row} of the forecast")
    if model.input_lag:
        U = np.concatenate([last_u[:, None], U], axis=1)
    X = np.empty((len(x), k, x.shape[1]), x.dtype)
    for i, row in enumerate(range(steps, steps + k)):
        if row or model.x1 is None:
            x = (
                x @ at_rows(model, "A", row).T
                + U[:, i] @ at_rows(model, "B", row).T
                + at_rows(model, "b", row)
            )
        X[:, i] = x
    return X
