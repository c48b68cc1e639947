"""Why a model has no steady state, and which state is at fault. Matrices come in balanced units."""

import numpy as np

from kalman_offline._linalg.covariance import factor
from kalman_offline._linalg.lyapunov import through_period
from kalman_offline._riccati.dare.units import Matrices
from kalman_offline._riccati.system import at
from kalman_online import NoSteadyState
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, time_length

FINITE = "design a finite schedule with steps=N (--steps N)"
_ROUNDING = 1e-13


def refuse_lasting_modes(model: StateSpace, scaled: Matrices) -> None:
    """Raise for a mode that lasts but is not seen, or is on the unit circle but has no noise."""
    A, seen, driven = _over_period(scaled, time_length(model) or 1)
    if not all(np.isfinite(M).all() for M in (A, seen, driven)):
        return
    for pole, direction in _hidden_modes(A, seen):
        if abs(pole) > 1 - _ROUNDING:
            raise NoSteadyState(
                f"There is no steady state: no output sees {_named(model, direction)}, which does "
                f"not decay (its eigenvalue has magnitude {abs(pole):.6g}), so its variance never "
                f"settles. Add an output that sees it, remove it, or {FINITE}."
            )
    for pole, direction in _hidden_modes(A.T, driven):
        if abs(abs(pole) - 1) < _ROUNDING:
            raise NoSteadyState(
                f"There is no steady state: no process noise reaches {_named(model, direction)}, "
                "which does not decay, so its gain shrinks for ever, towards a filter that ignores "
                f"the data. Give it some noise in Q, or {FINITE}."
            )


def unstable_gains(
    model: StateSpace, scaled: Matrices, gains: Array, states: Array, outputs: Array
) -> NoSteadyState:
    K = gains * outputs / states[:, None]
    transition = np.nan_to_num(through_period(scaled.A - K @ scaled.C @ scaled.A))
    poles, directions = np.linalg.eig(transition)
    worst = np.argmax(abs(poles))
    return NoSteadyState(
        f"There is no steady state: with the given gains, the error in "
        f"{_named(model, directions[:, worst])} does not decay (its pole has magnitude "
        f"{abs(poles[worst]):.6g}). Give filter gains K that make (I - K C) A stable, or {FINITE}."
    )


def unexplained(is_singular: bool) -> NoSteadyState:
    cause, remedy = "a state is barely seen or driven", "Check A, C and Q"
    if is_singular:
        cause, remedy = "a noiseless output has a zero there", "Give that output some noise in R"
    return NoSteadyState(
        "No steady state was found: either the filter's slowest pole is on the unit circle, as "
        f"when {cause}, or A is too ill-conditioned, as when a long polynomial has its poles close "
        f"together. {remedy}, or {FINITE}."
    )


def _over_period(scaled: Matrices, period: int) -> tuple[Array, Array, Array]:
    """The period's transition; rows that span what is seen of its start, and driven at its end."""
    noise, n = scaled.G @ factor(scaled.Q), scaled.A.shape[1]
    forward, backward, seen, driven = np.eye(n), np.eye(n), [], []
    for step, from_end in enumerate(reversed(range(period))):
        seen.append(at(scaled.C, step) @ forward)
        driven.append((backward @ at(noise, from_end + 1)).T)
        forward, backward = at(scaled.A, step + 1) @ forward, backward @ at(scaled.A, from_end + 1)
    return forward, np.vstack(seen), np.vstack(driven)


def _hidden_modes(A: Array, rows: Array) -> list[tuple[complex, Array]]:
    """The modes of A, near the unit circle or beyond it, that the rows never see."""
    rows = rows[rows.any(axis=1)]
    hidden, size = np.eye(len(A)), np.linalg.norm(A, 2)
    rows = rows / abs(rows).max(axis=1, keepdims=True, initial=0)
    while len(rows) and hidden.size:
        _, values, directions = np.linalg.svd(rows @ hidden, len(rows) < hidden.shape[1])
        rank = np.count_nonzero(values > _ROUNDING)
        rows = directions[:rank] @ hidden.T @ A / (size or 1)
        hidden = hidden @ directions[rank:].T
    within, modes = hidden.T @ A @ hidden, []
    for pole in np.linalg.eigvals(within):
        if abs(pole) > 0.99:
            # Rounding scatters a repeated eigenvalue, but leaves A - λI singular at its true place.
            for place in (1, -1, pole / abs(pole), pole):
                _, values, directions = np.linalg.svd(within - place * np.eye(len(within)))
                if values[-1] < _ROUNDING * size or place is pole:
                    modes.append((complex(place), hidden @ directions[-1].conj()))
                    break
            if abs(abs(modes[-1][0]) - 1) < _ROUNDING:
                break  # a fault of either kind
    return modes


def _named(model: StateSpace, direction: Array) -> str:
    weights = abs(direction).reshape(len(model.states), -1).max(axis=1)
    names = [repr(model.states[i]) for i in np.flatnonzero(weights > 1e-3 * weights.max())]
    if len(names) == 1:
        return f"the state {names[0]}"
    return f"a combination of the states {', '.join(names[:6])}{', …' * (len(names) > 6)}"
