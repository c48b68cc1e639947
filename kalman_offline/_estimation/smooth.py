"""The fixed-interval smoother."""

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._estimation.recording import as_model, read_recording, read_system
from kalman_offline._linalg.covariance import variances
from kalman_offline._model.model import Model
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import at
from kalman_online import ModelError, Schedule
from kalman_online._core.provider import RowMatrices
from kalman_online._core.real import complex_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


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
    return smooth_steps(as_model(schedule), Y, u)[0]


def smooth_steps(
    model: StateSpace, Y: ArrayLike, u: ArrayLike | None = None, matrices: RowMatrices | None = None
) -> tuple[Smoothed, Array]:
    """Smooth one series. Also return the deviations of C x, (T, m)."""
    data = read_recording(model, Y, u, matrices)
    recursion = Recursion(read_system(model, matrices))
    X, P = np.empty((len(data.Y), recursion.n)), np.empty((len(data.Y), recursion.n, recursion.n))
    recursion.sweep(data, X=X, P=P)
    if not np.isfinite(X).all() or np.isnan(P[:1]).any():
        raise ModelError(
            "The estimates grow past the largest number, as an unstable state does when no sample "
            "sees it for long. Add an output that sees it, or smooth shorter pieces."
        )
    is_complex = recursion.system.is_complex
    C = at(recursion.system.C, np.arange(len(X)) if data.entry is None else data.entry + 1)
    is_diffuse = np.isinf(variances(P))
    spread = ((C @ np.where(np.isinf(P), 0, P)) * C).sum(axis=2)
    spread[((C != 0) & is_diffuse[:, None]).any(axis=2)] = np.inf
    covariances = complex_matrix(P, hermitian=True) if is_complex else P
    return Smoothed(X.view(model.A.dtype), covariances), np.sqrt(abs(spread[:, :: 1 + is_complex]))
