"""Q, R or both as the unknowns. Nothing else changes, so a trial costs next to nothing to make."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from kalman_offline._calibration.trial import Trial, trial_of
from kalman_offline._calibration.unknowns.base import Coordinate, Unknowns
from kalman_offline._calibration.unknowns.cholesky import free_covariance, stack_of
from kalman_offline._calibration.unknowns.factors import Factors
from kalman_offline._calibration.unknowns.units import Units
from kalman_offline._model.model import Model
from kalman_offline._model.noises import in_form_of
from kalman_offline._series.recording import Recording
from kalman_online._core.record import Array


class Covariances(Unknowns):
    """The free covariances, end to end in θ. A form of None is the default one."""

    @np.errstate(all="ignore")
    def __init__(self, recording: Recording, forms: Mapping[str, str | None]) -> None:
        self._model = recording.model
        self._given = trial_of(recording)
        units = Units(recording)
        self._parts = [free_covariance(self._model, *each, units) for each in forms.items()]
        self._slices = []
        coordinates: list[Coordinate] = []
        for part in self._parts:
            first = len(coordinates)
            coordinates += part.coordinates(first)
            self._slices.append(slice(first, len(coordinates)))
        super().__init__(coordinates, {part.name: part.form for part in self._parts})

        has_intervals = recording.matrices is not None and recording.matrices.Q is not None
        intervals = recording.intervals if has_intervals else None
        self._factors = [Factors(part, intervals, self._given.system.prior) for part in self._parts]
        self._fields = lru_cache(8)(self._new_fields)  # most trials change only one of Q and R

    def outputs_with_own_noise(self) -> dict[int, str]:
        sensors = [part for part in self._parts if part.name == "R" and part.form != "scale"]
        return {int(row): self._model.outputs[row] for part in sensors for row in part.rows}

    def values(self, theta: Array) -> Array:
        parts = zip(self._parts, self._slices, strict=True)
        return np.concatenate([part.values(theta[own]) for part, own in parts])

    def model_at(self, theta: Array) -> Model:
        model = self._model
        changes: dict[str, Any] = {}
        for part, own in zip(self._parts, self._slices, strict=True):
            covariance = part.covariance(theta[own])
            changes[part.name] = covariance
            if part.name == "Q" and model.continuous:
                changes["Q"] = stack_of(model, "Q", covariance)[0]
                changes["continuous"] = replace(model.continuous, Q=covariance)
        return in_form_of(model, model.replace(**changes), self.forms)

    def trial(self, theta: Array) -> Trial:
        changes: dict[str, Any] = {}
        for part, own in enumerate(self._slices):
            changes |= self._fields(part, theta[own].tobytes())
        return Trial(replace(self._given.system, **changes), self._given.series)

    def _new_fields(self, part: int, theta: bytes) -> dict[str, Any]:
        return self._factors[part](np.frombuffer(theta))
