"""A model's fingerprint, by which a checkpoint knows its model whatever the gains are.

A hash would not do. Sampled matrices and stationary priors are computed, and their last bits differ
between processors; rounding them first only moves the trouble to the edges. So each matrix is
reduced to one weighted sum, and the sums are compared within a tolerance. Only what is exact by
nature, such as names and shapes, is hashed.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_online._core.real import real_vector
from kalman_online._core.record import Array, once_per_record
from kalman_online._core.statespace import variances
from kalman_online._schedule.schedule import Schedule

_MATRICES = ("A", "B", "b", "G", "C", "D", "d", "u0", "x0", "x1")
_COVARIANCES = ("Q", "R", "P0", "P1")
_TOLERANCE = 1e-8  # about the relative change of one entry that passes for rounding
_SMALL = 1e-5  # of a matrix's largest entry: below it, changes count as absolute, not relative


def model_fingerprint(schedule: Schedule) -> dict[str, Any]:
    """Fresh JSON data. The names and `diffuse` let a state be carried over to another model."""
    structure, sums = _summary(schedule)
    return {
        "states": list(schedule.states),
        "inputs": list(schedule.inputs),
        "diffuse": diffuse_states(schedule),
        "structure": structure,
        "sums": {name: total for name, (total, _) in sums.items()},
    }


def differences(schedule: Schedule, saved: Mapping[str, Any]) -> list[str]:
    """Name what differs between the schedule's model and the one that was saved."""
    structure, sums = _summary(schedule)
    if saved["structure"] != structure:
        return ["its names, sizes or kind of prior"]
    return [
        name
        for name, (total, tolerance) in sums.items()
        if not abs(saved["sums"][name] - total) <= tolerance
    ]


def diffuse_states(schedule: Schedule) -> int:
    prior = schedule.P1 if schedule.P0 is None else schedule.P0
    return int(np.isinf(variances(np.asarray(prior))).sum())


@once_per_record
def _summary(schedule: Schedule) -> tuple[str, dict[str, tuple[float, float]]]:
    """The hash of the model's structure, and each matrix's sum with its tolerance."""
    fields = {name: getattr(schedule, name) for name in _MATRICES + _COVARIANCES}
    fields = {name: value for name, value in fields.items() if value is not None}
    structure = [
        [schedule.states, schedule.outputs, schedule.inputs],
        [int(schedule.input_lag), bool(schedule.periodic), bool(schedule.optimal)],
        [schedule.A.dtype.kind, diffuse_states(schedule)],
        {name: value.shape for name, value in fields.items()},
    ]
    sha = hashlib.sha256(json.dumps(structure).encode() + schedule.observed.tobytes())

    if schedule.dt is not None:
        fields["dt"] = np.array([[schedule.dt]], float)
    if not schedule.optimal:  # given gains are part of what the estimates mean
        fields["K"] = schedule.K[0]
    sums = {}
    for name, value in fields.items():
        is_positive = name in _COVARIANCES or name == "dt"
        sums[name] = _weighted_sum(_covariance_terms(value) if is_positive else _terms(value))
    return sha.hexdigest(), sums


def _terms(M: Array) -> Array:
    """The entries on a scale that is logarithmic, but on which 1e-17 for 0 is a small change."""
    entries = real_vector(M).ravel()
    largest = abs(entries).max(initial=0)
    if not largest:
        return np.zeros(0)
    return np.append(np.arcsinh(entries / largest / _SMALL), np.log(largest))


def _covariance_terms(P: Array) -> Array:
    """The logarithms of the variances, and the correlations, so that no unit hides a change."""
    diagonal = variances(P)
    is_ordinary = (diagonal > 0) & np.isfinite(diagonal)
    deviations = np.sqrt(np.where(is_ordinary, diagonal, 1))
    correlations = np.where(np.isinf(P), -1, P) / deviations[..., None] / deviations[..., None, :]
    return np.append(2 * np.log(deviations), real_vector(correlations))


def _weighted_sum(terms: Array) -> tuple[float, float]:
    """The weights follow no pattern that two changes could cancel by."""
    weights = 1.5 + np.sin(np.arange(1.0, len(terms) + 1) ** 2) / 2
    return float(np.sum(weights * terms)), _TOLERANCE * float(np.sqrt(1 + len(terms)))
