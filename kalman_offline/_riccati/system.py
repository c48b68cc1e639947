"""From a model to what the recursion works on, and from its rows back to a schedule's fields."""

from dataclasses import replace
from typing import Any

import numpy as np

from kalman_offline._linalg.covariance import factor, outer
from kalman_offline._model.continuous import discretise
from kalman_offline._model.prior import covariance_name, prior_factor, split_diffuse
from kalman_offline._riccati import structure
from kalman_offline._riccati.bound import with_bound
from kalman_offline._riccati.records import Rows, System, at
from kalman_online._core.provider import RowMatrices, with_own_first
from kalman_online._core.real import complex_matrix, real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, time_stack

_TYPICAL_ROWS = 4096


def make_system(
    model: StateSpace, is_regressor: Array | None = None, smoothed_steps: int = 0
) -> System:
    """The model's system, with a bound on its prior if that needs one.

    `with_bound` explains the other arguments.
    """
    system = unbounded_system(model)
    if is_regressor is not None:
        is_regressor = is_regressor.repeat(1 + system.is_complex)
    if model.continuous is None or model.dt is not None:
        return with_bound(system, system, is_regressor, smoothed_steps)
    # Without a step, the scales are those of one that is short relative to the model's own times.
    rate = abs(np.linalg.eigvals(abs(model.continuous.A))).max()
    A, _, _, Q = discretise(model.continuous, min(0.1 / rate, 1.0) if rate else 1.0)
    typical = replace(system, A=real_matrix(A), G_chol_Q=real_matrix(factor(Q)))
    return with_bound(system, typical, is_regressor, smoothed_steps)


def unbounded_system(model: StateSpace) -> System:
    prior = _prior_columns(model)
    A = real_matrix(time_stack(model, "A"))
    if prior.shape[1] > len(prior):
        A = _without_false_turns(A)
    G = time_stack(model, "G")
    G_chol_Q = factor(time_stack(model, "Q"))
    if not np.array_equal(G, np.eye(len(prior))[None]):
        G_chol_Q = G @ G_chol_Q
    chol_R = factor(time_stack(model, "R"))
    is_complex = model.A.dtype.kind == "c"
    if model.continuous is None:  # or else another interval may need all the columns
        G_chol_Q = structure.used_columns(G_chol_Q)
    G_chol_Q = real_matrix(G_chol_Q)
    C = real_matrix(time_stack(model, "C"))
    return System(
        A=A,
        G_chol_Q=G_chol_Q,
        C=C,
        chol_R=real_matrix(chol_R),
        observed=time_stack(model, "observed").repeat(1 + is_complex, axis=1),
        prior=real_matrix(prior),
        starts_predicted=model.P0 is None,
        is_singular=_is_singular(chol_R),
        is_complex=is_complex,
        slack=structure.slack(A, G_chol_Q.shape[2], C.shape[1]),
    )


def with_row_matrices(system: System, matrices: RowMatrices) -> System:
    """The system whose time index 0 is its own, and i + 1 is entry i of the matrices."""
    changes: dict[str, Any] = {}
    if matrices.A is not None:
        changes["A"] = with_own_first(system.A, real_matrix(matrices.A))
    if matrices.Q is not None:
        given = real_matrix(factor(matrices.Q, by_row=True))
        width = max(system.G_chol_Q.shape[2], given.shape[2])
        own = _widened(system.G_chol_Q[:1], width)
        changes["G_chol_Q"] = with_own_first(own, _widened(given, width))
    if matrices.C is not None:
        changes["C"] = with_own_first(system.C, real_matrix(matrices.C))
    if matrices.R is not None:
        given = real_matrix(factor(matrices.R, by_row=True))
        changes["chol_R"] = with_own_first(system.chol_R, given)
        changes["is_singular"] = _is_singular(changes["chol_R"])
    return replace(system, **changes)


def with_bound_for(system: System, entry: Array | None, smoothed_steps: int = 0) -> System:
    """The system with a bound that suits its noises, and the matrices of a recording's rows."""
    if entry is None or not len(entry):
        return with_bound(system, smoothed_steps=smoothed_steps)
    in_order: dict[str, Any] = {}
    for name in ("A", "G_chol_Q", "C", "chol_R"):
        stack = getattr(system, name)
        rows = entry if name == "C" else entry[:_TYPICAL_ROWS]  # a regressor may start late
        if len(stack) > 1:
            in_order[name] = at(stack, rows + 1)
    return with_bound(system, replace(system, **in_order), smoothed_steps=smoothed_steps)


def as_fields(rows: Rows, is_complex: bool) -> dict[str, Array]:
    """The rows as the fields of a Schedule or a RecoveryTable, which need not copy them."""
    fields = rows._asdict()
    for name, value in fields.items():
        if is_complex and value.ndim > 1:
            fields[name] = complex_matrix(value, hermitian=name in ("P_pred", "P_filt", "S"))
        fields[name].flags.writeable = False
    return fields


def _prior_columns(model: StateSpace) -> Array:
    """A factor of the prior's finite part, and then a column for each diffuse state."""
    _, is_diffuse = split_diffuse(getattr(model, covariance_name(model)))
    return np.hstack([prior_factor(model), np.eye(len(is_diffuse))[:, is_diffuse]])


def _without_false_turns(A: Array) -> Array:
    """A rotation by π holds sin π = 1e-16, by which a diffuse state would seem to be seen."""
    is_rounding = abs(A) < 1e-14 * np.sqrt(outer(abs(np.diagonal(A, axis1=1, axis2=2))))
    is_turn = -A.swapaxes(1, 2) == A
    return np.where(is_rounding & is_turn, 0, A)


def _is_singular(chol_R: Array) -> bool:
    return not chol_R.any(axis=1).all()


def _widened(stack: Array, width: int) -> Array:
    if stack.shape[2] == width:
        return stack
    return np.pad(stack, ((0, 0), (0, 0), (0, width - stack.shape[2])))
