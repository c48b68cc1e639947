"""The fixed-interval smoother."""

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._estimation.recording import as_model, read_recording
from kalman_offline._linalg.covariance import variances
from kalman_offline._model.model import Model
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import make_system
from kalman_online import ModelError, Schedule
from kalman_online._core.real import complex_matrix
from kalman_online._core.record import Array


@dataclass(frozen=True, eq=False)
class Smoothed:
    """Each step's state, given all the data. A variance that the data leaves diffuse is inf."""

    x: Array
    P: Array

    @property
    def std(self) -> Array:
        return np.asarray(np.sqrt(abs(variances(self.P))))


def smooth(
    schedule: Schedule | Model | str | os.PathLike[str], Y: ArrayLike, u: ArrayLike | None = None
) -> Smoothed:
    """Estimate every state from all of Y, (T, m), exactly. NaN means missing.

    Only the schedule's model and prior matter, so a Model serves as well.
    """
    model = as_model(schedule)
    data, recursion = read_recording(model, Y, u), Recursion(make_system(model))
    X, P = np.empty((len(data.Y), recursion.n)), np.empty((len(data.Y), recursion.n, recursion.n))
    recursion.sweep(data, X=X, P=P)
    if not np.isfinite(X).all() or np.isnan(P[:1]).any():
        raise ModelError(
            "The estimates grow past the largest number, as an unstable state does when no sample "
            "sees it for long. Add an output that sees it, or smooth shorter pieces."
        )
    is_complex = recursion.system.is_complex
    return Smoothed(X.view(model.A.dtype), complex_matrix(P, hermitian=True) if is_complex else P)
