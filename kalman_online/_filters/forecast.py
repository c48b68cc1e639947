"""Prediction without measurements, which needs the model but no gains."""

import numpy as np

from kalman_online._filters.arrays import not_finite
from kalman_online._schedule.record import Array
from kalman_online._schedule.schedule import Schedule


def forecast(model: Schedule, steps: int, x: Array, last_u: Array, U: Array) -> Array:
    """Carry each series' x (S, n) on from step `steps`, through the inputs U (S, k, p)."""
    k = U.shape[1]
    if model._horizon and steps + k > model._horizon:
        raise model._ran_out(f"The forecast for step {steps + k}", model._horizon)
    for series, row, _ in np.argwhere(~np.isfinite(U))[:1]:
        raise not_finite(model, "u", U[series, row], row, f"Row {row} of the forecast")
    if model.input_lag:
        U = np.concatenate([last_u[:, None], U], axis=1)
    X = np.empty((len(x), k, x.shape[1]), x.dtype)
    for i, row in enumerate(range(steps, steps + k)):
        if row or model.x1 is None:
            x = (
                x @ model._rows("A", row).T
                + U[:, i] @ model._rows("B", row).T
                + model._rows("b", row)
            )
        X[:, i] = x
    return X
