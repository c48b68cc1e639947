"""Standard errors, from the curvature of the log-likelihood (Durbin and Koopman 2012, 7.3.6).

Parameters that the data cannot tell apart leave a ridge, whose curvature is zero only on its very
top. The innovations are a sharper test: along a ridge they do not change at all. Their derivatives
also give directions in which the Hessian is well conditioned, so that differences can find it.
"""

from typing import NamedTuple

import numpy as np

from kalman_offline._calibration.search.gradient import CENTRAL_STEP, loglik_and_slopes
from kalman_offline._calibration.search.objective import Objective
from kalman_online._core.record import Array

_STEP = 0.01  # standard errors
_NO_EFFECT = 1e-6  # a change of the innovations over a standard error, which is usually about 1
_FLAT = 1e-3  # the same along a ridge, relative to the parameters that it mixes
_ON_RIDGE = 0.02  # the share of a parameter's direction that lies along a ridge


class Uncertainty(NamedTuple):
    stderr: Array  # inf if the data does not determine a parameter; NaN if it is on a boundary
    notes: list[str]
    axes: Array  # as rows, the directions of θ whose errors are independent, and of size 1


def uncertainty(loglik: Objective, theta: Array, errors: Array, is_held: Array) -> Uncertainty:
    """The standard error of each parameter at the maximum θ, with the held coordinates fixed.

    `errors` are rough ones of each coordinate alone, which set the steps.
    """
    directions = np.diag(errors)[~is_held]
    effects = np.array([_effect(loglik, theta, each) for each in directions])
    effects = effects.reshape(len(directions), -1) if len(directions) else np.zeros((0, 1))
    sizes = np.linalg.norm(effects, axis=1)
    has_effect = sizes > _NO_EFFECT
    is_idle = np.zeros(len(theta), bool)
    is_idle[~is_held] = ~has_effect

    directions = directions[has_effect]
    effects = effects[has_effect] / sizes[has_effect, None]
    determined, ridges = _principal_directions(loglik, theta, directions, effects)
    # The parameters' derivatives along each of `directions`, for the delta method
    jacobian = _jacobian(loglik, theta, directions)
    stderr = np.linalg.norm(determined @ jacobian, axis=0)
    scaled = jacobian / sizes[has_effect, None]
    along_ridges = np.linalg.norm(ridges @ scaled, axis=0)
    is_confounded = along_ridges > _ON_RIDGE * np.linalg.norm(scaled, axis=0)
    stderr[~jacobian.any(axis=0)] = np.nan
    stderr[is_confounded | is_idle] = np.inf
    return Uncertainty(stderr, _notes(loglik, is_idle, is_confounded), determined @ directions)


def _effect(loglik: Objective, theta: Array, direction: Array) -> Array:
    """The derivative of the normalised innovations."""
    step = _STEP * _room(loglik, theta, direction, _STEP)
    change = loglik.innovations(theta + step * direction)
    change -= loglik.innovations(theta - step * direction)
    return np.nan_to_num(change.ravel() / (2 * step or 1))


def _room(loglik: Objective, theta: Array, direction: Array, step: float) -> float:
    """The share of a step that can be taken either way, within the bounds and the valid models."""
    for share in 0.25 ** np.arange(10):
        change = share * step * direction
        if loglik.is_valid(theta + change) and loglik.is_valid(theta - change):
            return float(share)
    return 0.0


def _principal_directions(
    loglik: Objective, theta: Array, directions: Array, effects: Array
) -> tuple[Array, Array]:
    """Return mixtures of the directions, as rows: some whose errors are independent and of size
    1, and some of length 1 along which the likelihood is flat."""
    squares, vectors = np.linalg.eigh(effects @ effects.T)
    is_flat = squares < _FLAT**2
    basis = vectors.T[~is_flat] / np.sqrt(squares[~is_flat, None])

    curvatures, mixtures = np.linalg.eigh(-_hessian(loglik, theta, basis @ directions))
    principal = mixtures.T @ basis
    is_curved = curvatures > 0
    determined = principal[is_curved] / np.sqrt(curvatures[is_curved, None])
    not_curved = principal[~is_curved] / np.linalg.norm(principal[~is_curved], axis=1)[:, None]
    return determined, np.vstack([vectors.T[is_flat], not_curved])


def _hessian(loglik: Objective, theta: Array, directions: Array) -> Array:
    """The second derivatives along these directions, as central differences of the slopes."""
    shares = np.array([_room(loglik, theta, each, 2 * CENTRAL_STEP) for each in directions])
    shares = np.maximum(shares, 1e-9)
    directions = directions * shares[:, None]
    hessian = np.zeros((len(directions), len(directions)))
    for i, direction in enumerate(directions):
        step = CENTRAL_STEP * direction
        _, ahead = loglik_and_slopes(loglik, theta + step, directions[i:], is_precise=True)
        _, behind = loglik_and_slopes(loglik, theta - step, directions[i:], is_precise=True)
        hessian[i, i:] = (ahead - behind) / (2 * CENTRAL_STEP)
        hessian[i:, i] = hessian[i, i:]
    return np.asarray(hessian / np.outer(shares, shares))


def _jacobian(loglik: Objective, theta: Array, directions: Array) -> Array:
    values = loglik.unknowns.values
    steps = 1e-4 * directions
    changes = [values(theta + step) - values(theta - step) for step in steps]
    return np.reshape(changes, (len(directions), len(theta))) / 2e-4


def _notes(loglik: Objective, is_idle: Array, is_confounded: Array) -> list[str]:
    names = np.array(loglik.unknowns.names)
    notes = [
        f"{name} has no effect on this data, so its value is not an estimate. "
        "Record an output that shows it, or leave it out of the fit."
        for name in names[is_idle]
    ]
    if is_confounded.any():
        notes.append(
            f"The data cannot tell apart {_listed(names[is_confounded].tolist())}: other values "
            "fit just as well. Fix one of them, or record an output that separates them."
        )
    return notes


def _listed(names: list[str]) -> str:
    if len(names) == 1:
        return f"the values of {names[0]}"
    return f"{', '.join(names[:-1])} and {names[-1]}"
