"""The fixed-interval smoother."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._estimation.recording import as_model, read_recording, read_system
from kalman_offline._model.model import Model
from kalman_offline._model.requirements import require_known_steps
from kalman_offline._riccati.records import Data, Results, System
from kalman_offline._riccati.recursion import Recursion
from kalman_online import ModelError, Schedule
from kalman_online._core.provider import RowMatrices
from kalman_online._core.real import complex_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


@dataclass(frozen=True, eq=False, repr=False)
class Smoothed:
    """Each step's state, given all the data. `smooth` returns it.

    Attributes:
        x: The estimates, (T, n).
        std: Their standard deviations, (T, n): inf where the data leaves a state diffuse.
        P: Their covariances, (T, n, n). They are computed when they are first read.

    Example:
        >>> from kalman_offline import Model, smooth
        >>> smooth(Model(A=1, C=1, Q=0, R=1), [1.0, 3.0]).P.ravel()
        array([0.5, 0.5])
    """

    x: Array
    std: Array
    _system: System = field(kw_only=True)
    _data: Data = field(kw_only=True)

    @cached_property
    def P(self) -> Array:
        rows = len(self.x)
        n = len(self._system.prior)
        P = np.empty((rows, n, n))
        Recursion(self._system).run(self._data, Results(X=np.empty((rows, n)), P=P))
        return complex_matrix(P, hermitian=True) if self._system.is_complex else P

    def __repr__(self) -> str:
        return f"Smoothed(rows={len(self.x)}, states={self.x.shape[1]}, with x, std and P)"


def smooth(
    schedule: Schedule | Model | str | os.PathLike[str], Y: ArrayLike, u: ArrayLike | None = None
) -> Smoothed:
    """Estimate every state from all the samples, earlier and later: the RTS smoother.

    Args:
        schedule: A Model, a Schedule or a schedule's path. Only the model and its prior matter.
        Y: The measurements, (T, m), with NaN for a missing sample.
        u: The inputs, (T, p), if the model has any.

    Returns:
        The estimates `x`, their deviations `std`, and their covariances `P`.

    Raises:
        DataError: Y or u does not fit the model, or holds an infinity.
        ModelError: An unstable state is unseen for so long that it overflows.

    Example:
        >>> from kalman_offline import Model, smooth
        >>> smooth(Model(A=1, C=1, Q=1, R=0), [1.0, float("nan"), 3.0]).x.ravel().round(6)
        array([1., 2., 3.])
    """
    model = as_model(schedule)
    require_known_steps(model, "smooth()")
    data = read_recording(model, Y, u)
    return _smooth(model, read_system(model, smoothed_steps=len(data.Y)), data)


def smooth_steps(
    model: StateSpace,
    Y: ArrayLike,
    u: ArrayLike | None = None,
    matrices: RowMatrices | None = None,
    system: System | None = None,
) -> tuple[Smoothed, Array]:
    """Smooth one series, whose rows may have matrices. Also return the deviations of C x.

    `system` is what `read_system` gives for those matrices, if the caller has it already.
    """
    data = read_recording(model, Y, u, matrices)
    system = system or read_system(model, matrices, smoothed_steps=len(data.Y))
    output_std = np.empty(data.Y.shape)
    smoothed = _smooth(model, system, data, output_std)
    return smoothed, output_std[:, :: 1 + system.is_complex]


def _smooth(
    model: StateSpace, system: System, data: Data, output_std: Array | None = None
) -> Smoothed:
    X = np.empty((len(data.Y), len(system.prior)))
    std = np.empty(X.shape)
    Recursion(system).run(data, Results(X=X, std=std, output_std=output_std))
    if not np.isfinite(X).all() or np.isnan(std[:1]).any():
        raise ModelError(
            "The estimates grow past the largest number, as an unstable state does when no sample "
            "sees it for long. Add an output that sees it, or smooth shorter pieces."
        )
    kept = data._replace(Y=data.Y.copy())  # for P, in case the caller changes the array
    std = std[:, :: 1 + system.is_complex]
    return Smoothed(X.view(model.A.dtype), std, _system=system, _data=kept)
