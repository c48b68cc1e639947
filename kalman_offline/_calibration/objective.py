"""The log-likelihood as a function of θ. What does not depend on θ is worked out only once."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from kalman_offline._calibration.trials import Factors
from kalman_offline._calibration.unknowns import Unknowns
from kalman_offline._estimation.recording import read_recording, read_system
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import Data, System, at
from kalman_offline._series.recording import Recording
from kalman_online._core.record import Array


class Objective:
    """Call it for the log-likelihood of θ, summed over the series; -inf where θ is too extreme."""

    def __init__(
        self, unknowns: Unknowns, recording: Recording, advance: Callable[[int], object]
    ) -> None:
        self._unknowns = unknowns
        self._advance = advance
        model = recording.model
        self._given = read_system(model, recording.matrices)
        self._factors = [
            Factors(part, recording.intervals, self._given.prior) for part in unknowns.parts
        ]
        self._fields = lru_cache(8)(self._new_fields)  # most trials change only one of Q and R
        plain = unknowns.diagonal.astype(float)
        system = self._system(plain)
        self._series = [
            _centred(system, read_recording(model, *series)) for series in recording.series()
        ]
        self.samples = self._count_innovations(plain)

    def __call__(self, theta: Array) -> float:
        self._advance(1)
        try:
            system = self._system(theta)
            # The recursion skips a sample that θ holds to be certain, however wrongly.
            if system.is_singular and self._count_innovations(theta) < self.samples:
                return -np.inf
            loglik = sum(map(Recursion(system).sweep, self._series))
        except np.linalg.LinAlgError:
            return -np.inf
        return loglik if np.isfinite(loglik) else -np.inf

    def innovations(self, theta: Array) -> Array:
        """Normalised, and NaN where there is none."""
        recursion = Recursion(self._system(theta))
        parts = [np.empty(data.Y.shape) for data in self._series]
        for data, normalised in zip(self._series, parts, strict=True):
            recursion.sweep(data, normalised)
        return np.concatenate(parts).view(self._unknowns.model.A.dtype)

    def _count_innovations(self, theta: Array) -> int:
        return int(np.count_nonzero(~np.isnan(self.innovations(theta))))

    def _system(self, theta: Array) -> System:
        changes: dict[str, Any] = {}
        for part, own in enumerate(self._unknowns.slices):
            changes |= self._fields(part, theta[own].tobytes())
        return replace(self._given, **changes)

    def _new_fields(self, part: int, theta: bytes) -> dict[str, Any]:
        return self._factors[part](np.frombuffer(theta))


def _centred(system: System, data: Data) -> Data:
    """The same innovations, from states that are measured from a path near the true one.

    Data that is vast relative to its changes is then rounded once, and not anew in every trial,
    which would make the likelihood rough.
    """
    size = np.fmax.reduce(abs(data.Y), initial=0)
    spread = np.fmax.reduce(abs(np.diff(data.Y, axis=0)), initial=0)
    if not (size > 1e6 * spread).any():
        return data
    steps = np.arange(len(data.Y))
    time_index = steps if data.entry is None else data.entry + 1
    n = len(data.mean)
    path = np.empty((len(steps), n, 1))
    Recursion(system).sweep(data, X=path[..., 0], P=np.empty((len(steps), n, n)))
    before = np.concatenate([path[:1], path[:-1]])
    return data._replace(
        Y=data.Y - (at(system.C, time_index) @ path)[..., 0],
        drive=at(data.drive, steps) + (at(system.A, time_index) @ before - path)[..., 0],
        mean=data.mean - path[0, :, 0],
    )
