"""A full Kalman filter's innovations and likelihood, which need no schedule."""

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._estimation.recording import read_recording, read_system
from kalman_offline._riccati.recursion import Recursion
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


def loglik(
    model: StateSpace, Y: ArrayLike, u: ArrayLike | None = None, matrices: RowMatrices | None = None
) -> float:
    """The diffuse log-likelihood of Durbin and Koopman (2012, section 7.2.2)."""
    data = read_recording(model, Y, u, matrices)
    return Recursion(read_system(model, matrices)).sweep(data)


def innovations(
    model: StateSpace, Y: ArrayLike, u: ArrayLike | None = None, matrices: RowMatrices | None = None
) -> Array:
    """Each output's innovation, given all before it, at variance 1; NaN where it tells nothing."""
    data = read_recording(model, Y, u, matrices)
    white = np.empty(data.Y.shape)
    Recursion(read_system(model, matrices)).sweep(data, white)
    return white.view(model.A.dtype)
