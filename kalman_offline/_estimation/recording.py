"""A whole recorded stream, checked and made ready for the recursion."""

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._riccati.system import Data
from kalman_online import DataError, ModelError, load
from kalman_online._core import arrays
from kalman_online._core.real import real_vector
from kalman_online._core.record import Array
from kalman_online._core.statespace import (
    StateSpace,
    at_rows,
    last_step,
    prior_mean,
    time_length,
    time_stack,
)


def as_model(source: object) -> StateSpace:
    """A Model or a Schedule as it is, or the schedule at a path."""
    if isinstance(source, StateSpace):
        return source
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        return load(source)
    raise ModelError(
        f"A {type(source).__name__} is no model. Give a Schedule, its path, or a Model."
    )


def read_recording(model: StateSpace, Y: ArrayLike, u: ArrayLike | None) -> Data:
    Y = arrays.measurements(model, Y, (None,))
    U = arrays.inputs(model, u, Y.shape[:1])
    for name, values, faults in (("Y", Y, np.isinf(Y)), ("u", U, ~np.isfinite(U))):
        if faults.any():
            row = int(np.argmax(faults.any(axis=1)))
            raise arrays.not_finite(model, name, values[row], row, f"Row {row}")
    if len(Y) > (last_step(model) or len(Y)):
        raise DataError(
            f"Y has {len(Y):,} rows, but the model ends at step {last_step(model):,}. "
            "Give the model more steps, or periodic=True."
        )
    drive, rows = time_stack(model, "b"), np.arange(len(Y) if time_length(model) else 0)
    if model.inputs and len(Y):
        driving = np.vstack([model.u0, U[:-1]]) if model.input_lag else U
        drive = _product(at_rows(model, "B", rows), driving) + at_rows(model, "b", rows)
        Y = Y - _product(at_rows(model, "D", rows), U)
    if model.d.any():
        Y = Y - at_rows(model, "d", rows)
    if np.iscomplexobj(Y):
        Y = np.where(np.isnan(Y), complex(np.nan, np.nan), Y)
    return Data(
        real_vector(Y), real_vector(drive), real_vector(prior_mean(model)), model.x1 is not None
    )


def _product(M: Array, vectors: Array) -> Array:
    return np.asarray(vectors @ M.T if M.ndim == 2 else (M @ vectors[..., None])[..., 0])
