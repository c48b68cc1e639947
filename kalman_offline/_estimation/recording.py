"""A whole recorded stream, checked and made ready for the recursion."""

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._riccati.system import Data
from kalman_online import DataError, ModelError, load
from kalman_online._filters import arrays
from kalman_online._kernel.plan import real_vector
from kalman_online._schedule.record import Array
from kalman_online._schedule.statespace import StateSpace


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
    if len(Y) > (model._horizon or len(Y)):
        raise DataError(
            f"Y has {len(Y):,} rows, but the model ends at step {model._horizon:,}. "
            "Give the model more steps, or periodic=True."
        )
    drive, rows = model._stack("b"), np.arange(len(Y) if model._length else 0)
    if model.inputs and len(Y):
        driving = np.vstack([model.u0, U[:-1]]) if model.input_lag else U
        drive = _product(model._rows("B", rows), driving) + model._rows("b", rows)
        Y = Y - _product(model._rows("D", rows), U)
    if model.d.any():
        Y = Y - model._rows("d", rows)
    if np.iscomplexobj(Y):
        Y = np.where(np.isnan(Y), complex(np.nan, np.nan), Y)
    return Data(real_vector(Y), real_vector(drive), real_vector(model._mean), model.x1 is not None)


def _product(M: Array, vectors: Array) -> Array:
    return np.asarray(vectors @ M.T if M.ndim == 2 else (M @ vectors[..., None])[..., 0])
