"""Why a model has no steady state, and which state is at fault. Matrices come in balanced units.

A stable steady filter exists if the model is detectable (an output sees every mode that does not
decay), and if process noise reaches every mode on the unit circle (Kailath, Sayed and Hassibi,
"Linear Estimation", appendix E).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kalman_offline._linalg.covariance import factor
from kalman_offline._linalg.lyapunov import through_period
from kalman_offline._riccati.dare.units import Matrices
from kalman_offline._riccati.records import at
from kalman_online import NoSteadyState
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, time_length

FINITE = "design a finite schedule with steps=N (--steps N)"
_ROUNDING = 1e-13
_NAMES_SHOWN = 6


class Mode(NamedTuple):
    eigenvalue: complex
    direction: Array


def structural_fault(model: StateSpace, scaled: Matrices) -> NoSteadyState | None:
    """A fault that the zeros of the matrices prove, whatever their other entries are."""
    return _fault(model, scaled, _unconnected_modes)


def rank_fault(model: StateSpace, scaled: Matrices) -> NoSteadyState | None:
    """A fault of the model, or of one that differs from it by rounding in its largest entries."""
    return _fault(model, scaled, _unobservable_modes)


def unstable_gains(model: StateSpace, scaled: Matrices, K: Array) -> NoSteadyState:
    transition = np.nan_to_num(through_period(scaled.A - K @ scaled.C @ scaled.A))
    poles, directions = np.linalg.eig(transition)
    worst = np.argmax(abs(poles))
    return NoSteadyState(
        f"There is no steady state: with the given gains, the error in "
        f"{_named(model, directions[:, worst])} does not decay (its pole has magnitude "
        f"{abs(poles[worst]):.6g}). Give filter gains K that make (I - K C) A stable, or {FINITE}."
    )


def unexplained(is_singular: bool) -> NoSteadyState:
    cause = "a state is barely seen or driven"
    remedy = "Check A, C and Q"
    if is_singular:
        cause = "a noiseless output has a zero there"
        remedy = "Give that output some noise in R"
    return NoSteadyState(
        "No steady state was found: either the filter's slowest pole is on the unit circle, as "
        f"when {cause}, or A is too ill-conditioned, as when a long polynomial has its poles close "
        f"together. {remedy}, or {FINITE}."
    )


def _fault(
    model: StateSpace, scaled: Matrices, unseen_modes: Callable[[Array, Array], Iterator[Mode]]
) -> NoSteadyState | None:
    """`unseen_modes(A, rows)` yields the modes of A that the rows never see."""
    A, seen, driven = _over_period(scaled, time_length(model) or 1)
    if not all(np.isfinite(M).all() for M in (A, seen, driven)):
        return None
    for eigenvalue, direction in unseen_modes(A, seen):
        if abs(eigenvalue) > 1 - _ROUNDING:
            return NoSteadyState(
                f"There is no steady state: no output sees {_named(model, direction)}, which does "
                f"not decay (its eigenvalue has magnitude {abs(eigenvalue):.6g}), so its variance "
                f"never settles. Add an output that sees it, remove it, or {FINITE}."
            )
    # By duality, what noise does not reach in A is what it does not see in Aᵀ.
    for eigenvalue, direction in unseen_modes(A.T, driven):
        if abs(abs(eigenvalue) - 1) < _ROUNDING:
            return NoSteadyState(
                f"There is no steady state: no process noise reaches {_named(model, direction)}, "
                "which does not decay, so its gain shrinks for ever, towards a filter that ignores "
                f"the data. Give it some noise in Q, or {FINITE}."
            )
    return None


def _over_period(scaled: Matrices, period: int) -> tuple[Array, Array, Array]:
    """The period's transition; rows that span what is seen of its start, and driven at its end."""
    G_chol_Q = scaled.G @ factor(scaled.Q)
    from_start = np.eye(scaled.A.shape[1])
    to_end = from_start
    seen = []
    driven = []
    for step in range(period):
        seen.append(at(scaled.C, step) @ from_start)
        from_start = at(scaled.A, step + 1) @ from_start
        driven.append((to_end @ at(G_chol_Q, period - step)).T)
        to_end = to_end @ at(scaled.A, period - step)
    return from_start, np.vstack(seen), np.vstack(driven)


def _unconnected_modes(A: Array, rows: Array) -> Iterator[Mode]:
    """The modes of the states from which no chain of nonzero entries of A leads to the rows."""
    is_connected = rows.any(axis=0)
    is_new = is_connected
    while is_new.any():
        is_new = A[is_new].any(axis=0) & ~is_connected
        is_connected = is_connected | is_new
    subspace = np.eye(len(A))[:, ~is_connected]
    eigenvalues, directions = np.linalg.eig(subspace.T @ A @ subspace)
    return map(Mode, eigenvalues, (subspace @ directions).T)


def _unobservable_subspace(A: Array, rows: Array) -> Array:
    """The staircase algorithm (Van Dooren, IEEE Transactions on Automatic Control 26, 1981)."""
    rows = rows[rows.any(axis=1)]
    rows = rows / abs(rows).max(axis=1, keepdims=True, initial=0)
    A = A / (np.linalg.norm(A, 2) or 1)
    unseen = np.eye(len(A))
    while len(rows) and unseen.size:
        is_wide = len(rows) < unseen.shape[1]
        _, values, directions = np.linalg.svd(rows @ unseen, full_matrices=is_wide)
        rank = np.count_nonzero(values > _ROUNDING)
        rows = directions[:rank] @ unseen.T @ A
        unseen = unseen @ directions[rank:].T
    return unseen


def _unobservable_modes(A: Array, rows: Array) -> Iterator[Mode]:
    """The unobservable modes that are near the unit circle or beyond it."""
    subspace = _unobservable_subspace(A, rows)
    within = subspace.T @ A @ subspace
    eigenvalues = np.linalg.eigvals(within)
    for eigenvalue in eigenvalues[abs(eigenvalues) > 0.99]:
        tolerance = _ROUNDING * np.linalg.norm(A, 2)
        # Rounding scatters a repeated eigenvalue, but leaves A - λI singular at its true place.
        for place in (1, -1, eigenvalue / abs(eigenvalue), eigenvalue):
            _, values, directions = np.linalg.svd(within - place * np.eye(len(within)))
            if values[-1] < tolerance:
                break
        yield Mode(complex(place), subspace @ directions[-1].conj())


def _named(model: StateSpace, direction: Array) -> str:
    weights = abs(direction).reshape(len(model.states), -1).max(axis=1)
    names = [repr(model.states[i]) for i in np.flatnonzero(weights > 1e-3 * weights.max())]
    if len(names) == 1:
        return f"the state {names[0]}"
    if len(names) > _NAMES_SHOWN:
        names = [*names[:_NAMES_SHOWN], "…"]
    return f"a combination of the states {', '.join(names)}"
