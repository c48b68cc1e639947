"""The likelihood as a function of θ. Whatever does not depend on θ is worked out only once."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from kalman_offline._calibration.unknowns import Unknowns
from kalman_offline._estimation.recording import read_recording
from kalman_offline._linalg.covariance import factor
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import Data, System, at, make_system
from kalman_online._core.real import real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import time_stack


class Objective:
    """Call it for the log-likelihood of θ, which is -inf where θ is too extreme."""

    def __init__(
        self, unknowns: Unknowns, Y: Array, u: Array | None, advance: Callable[[int], object]
    ) -> None:
        self._unknowns, self._advance = unknowns, advance
        self._given, self._data = make_system(unknowns.model), read_recording(unknowns.model, Y, u)
        self._roots = lru_cache(8)(self._factor)  # most trials change only one of Q and R
        self._data = _centred(self._system(1.0 * unknowns.diagonal), self._data)
        self.samples = int((~np.isnan(self.innovations(1.0 * unknowns.diagonal))).sum())

    def __call__(self, theta: Array) -> float:
        self._advance(1)
        try:
            system = self._system(theta)
            # The recursion skips a sample that θ holds to be certain, however wrongly.
            if system.is_singular and (~np.isnan(self.innovations(theta))).sum() < self.samples:
                return -np.inf
            height = Recursion(system).sweep(self._data)
        except np.linalg.LinAlgError:
            return -np.inf
        return height if np.isfinite(height) else -np.inf

    def innovations(self, theta: Array) -> Array:
        white = np.empty(self._data.Y.shape)
        Recursion(self._system(theta)).sweep(self._data, white)
        return white.view(self._unknowns.model.A.dtype)

    def _system(self, theta: Array) -> System:
        changes: dict[str, Any] = {}
        for part, own in enumerate(self._unknowns.slices):
            changes |= self._roots(part, theta[own].tobytes())
        return replace(self._given, **changes)

    def _factor(self, part: int, theta: bytes) -> dict[str, Any]:
        """The fields of the system that one free covariance sets."""
        unknown = self._unknowns.parts[part]
        root, *prior = map(factor, unknown.consequences(np.frombuffer(theta)))
        if unknown.name == "R":
            return {"sensor": real_matrix(root), "is_singular": not root.any(axis=1).all()}
        noise = {"noise": real_matrix(time_stack(unknown.model, "G") @ root)}
        return noise | {"prior": real_matrix(prior[0])} if prior else noise


def _centred(system: System, data: Data) -> Data:
    """The same innovations, from states that are measured from a path near the true one.

    Data that is vast beside its changes is then rounded once, and not anew in every trial, which
    would make the likelihood rough.
    """
    size, spread = (np.fmax.reduce(abs(M), initial=0) for M in (data.Y, np.diff(data.Y, axis=0)))
    if not (size > 1e6 * spread).any():
        return data
    steps, n = np.arange(len(data.Y)), len(data.mean)
    path = np.empty((len(steps), n, 1))
    Recursion(system).sweep(data, X=path[..., 0], P=np.empty((len(steps), n, n)))
    before = np.concatenate([path[:1], path[:-1]])
    return data._replace(
        Y=data.Y - (at(system.C, steps) @ path)[..., 0],
        drive=at(data.drive, steps) + (at(system.A, steps) @ before - path)[..., 0],
        mean=data.mean - path[0, :, 0],
    )
