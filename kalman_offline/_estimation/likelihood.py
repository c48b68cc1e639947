"""A full Kalman filter's innovations and likelihood, which need no schedule."""

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._estimation.recording import read_recording
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import make_system
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


def loglik(model: StateSpace, Y: ArrayLike, u: ArrayLike | None = None) -> float:
    """Durbin and Koopman's log-likelihood, diffuse steps included."""
    return Recursion(make_system(model)).sweep(read_recording(model, Y, u))


def innovations(model: StateSpace, Y: ArrayLike, u: ArrayLike | None = None) -> Array:
    """Each output's innovation, given all before it, at variance 1; NaN where it tells nothing."""
    data = read_recording(model, Y, u)
    white = np.empty(data.Y.shape)
    Recursion(make_system(model)).sweep(data, white)
    return white.view(model.A.dtype)
