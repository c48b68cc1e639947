"""A whole recorded series, checked and made ready for the recursion."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._riccati.records import Data, System
from kalman_offline._riccati.system import (
    make_system,
    unbounded_system,
    with_bound_for,
    with_row_matrices,
)
from kalman_online import DataError, ModelError, load
from kalman_online._core import arrays
from kalman_online._core.provider import RowMatrices
from kalman_online._core.real import real_vector
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, last_step, prior_mean, time_stack


def as_model(source: object) -> StateSpace:
    """A Model or a Schedule as it is, or the schedule at a path."""
    if isinstance(source, StateSpace):
        return source
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        return load(source)
    raise ModelError(
        f"A {type(source).__name__} is no model. Give a Schedule, its path, or a Model."
    )


def read_system(
    model: StateSpace, matrices: RowMatrices | None = None, smoothed_steps: int = 0
) -> System:
    """The system that goes with `read_recording` of the same matrices."""
    if matrices is None:
        return make_system(model, smoothed_steps=smoothed_steps)
    system = with_row_matrices(unbounded_system(model), matrices)
    return with_bound_for(system, matrices.entry, smoothed_steps)


def read_recording(
    model: StateSpace, Y: ArrayLike, u: ArrayLike | None, matrices: RowMatrices | None = None
) -> Data:
    """Check the samples and inputs, and work out the terms that do not depend on the state."""
    Y = arrays.measurements(model, Y, (None,))
    U = arrays.inputs(model, u, Y.shape[:1])
    _check_values(model, Y, U)
    by_row = functools.partial(_by_row, model, matrices, len(Y))
    drive = by_row("b")
    if model.inputs and len(Y):
        acting = np.vstack([model.u0, U[:-1]]) if model.input_lag else U
        drive = drive + _products(by_row("B"), acting)
        Y = Y - _products(by_row("D"), U)
    offset = by_row("d")
    if offset.any() and len(Y):
        Y = Y - offset
    if np.iscomplexobj(Y):  # a sample that lacks one part lacks both
        Y = np.where(np.isnan(Y), complex(np.nan, np.nan), Y)
    return Data(
        Y=real_vector(Y),
        drive=real_vector(drive),
        mean=real_vector(prior_mean(model)),
        mean_is_predicted=model.x1 is not None,
        entry=None if matrices is None else np.ascontiguousarray(matrices.entry, np.int64),
    )


def _by_row(model: StateSpace, matrices: RowMatrices | None, rows: int, name: str) -> Array:
    """A field's value at each row, or a stack of one if it is the same in all."""
    own = time_stack(model, name)
    given = getattr(matrices, name, None)
    if len(own) > 1 and rows:
        own = own[np.arange(rows) % len(own)]
    if matrices is None or given is None or not rows:
        return own
    is_given = matrices.entry >= 0
    values = np.array(np.broadcast_to(own, (rows, *own.shape[1:])))
    values[is_given] = given[matrices.entry[is_given]]
    return values


def _check_values(model: StateSpace, Y: Array, U: Array) -> None:
    for name, values, faults in (("Y", Y, np.isinf(Y)), ("u", U, ~np.isfinite(U))):
        if faults.any():
            row = int(np.argmax(faults.any(axis=1)))
            raise arrays.not_finite(model, name, values[row], row, f"Row {row}")
    end = last_step(model)
    if end is not None and len(Y) > end:
        raise DataError(
            f"Y has {len(Y):,} rows, but the model ends at step {end:,}. "
            "Give the model more steps, or periodic=True."
        )


def _products(stack: Array, vectors: Array) -> Array:
    """Each vector times its own matrix, or times the only one."""
    if len(stack) == 1:
        return np.asarray(vectors @ stack[0].T)
    return np.asarray((stack @ vectors[..., None])[..., 0])
