"""Where each part of a schedule stands in its file, and the digest over all of them.

Stored files and checkpoints depend on every name here, and on `digest`. Format version 2 adds the
group PARTIAL, and a file without that group is still written as version 1.
"""

from __future__ import annotations

import hashlib
from collections.abc import Container
from typing import Any

import numpy as np

from kalman_online._core.entries import table_parts
from kalman_online._core.record import Array
from kalman_online._core.statespace import NAMES as NAMES
from kalman_online._core.statespace import StateSpace

FORMAT = "kalman-schedule"
VERSION = 2
PARTIAL = "/table/partial"

_GAINS = {
    "K": "Filter gain K(n)",
    "P_pred": "Predicted covariance P(n|n-1)",
    "P_filt": "Filtered covariance P(n|n)",
    "S": "Innovation covariance S(n)",
    "whitener": "W(n), with nis = |W e|^2 for the innovation e",
    "log_norm": "Log-likelihood of a zero innovation",
}
_MODEL = {
    "A": "State transition",
    "B": "Inputs to states",
    "b": "State offset",
    "G": "Process noise to states",
    "Q": "Process noise covariance",
    "C": "States to outputs",
    "D": "Inputs to outputs",
    "d": "Output offset",
    "R": "Measurement noise covariance",
    "observed": "Which outputs exist at each step",
    "u0": "The input u(0)",
    "x0": "Prior mean, before the first prediction",
    "P0": "Prior covariance, before the first prediction; inf is diffuse",
    "x1": "Prior mean, at the first measurement",
    "P1": "Prior covariance, at the first measurement; inf is diffuse",
    "states": "Names of the states",
    "outputs": "Names of the outputs",
    "inputs": "Names of the inputs",
}
_CONTINUOUS = {name: f"{name} of dx/dt = A x + B u + b + noise of density Q" for name in "ABbQ"}
_EDGES = {
    "after_seen": "Next node after a sample; the schedule's rows are the first nodes",
    "after_lost": "Next node after a lost sample, or -1 at the edge of the table",
}
_PARTIAL = {
    "sensor_of_output": "Each output's sensor s, which adds 2^s to the pattern if it is missing",
    "K": "Filter gain, by pattern - 1 and node",
    "P_filt": "Filtered covariance, by pattern - 1 and node",
    "whitener": "W, with nis = |W e|^2, by pattern - 1 and node",
    "log_norm": "Log-likelihood of a zero innovation, by pattern - 1 and node",
    "after": "Next node, by pattern - 1 and node",
    "is_covered": "Whether that node's covariances are near the true ones",
}

# For each group: its datasets with their descriptions, and its attributes.
GROUPS: dict[str, tuple[dict[str, str], tuple[str, ...]]] = {
    "/": (_GAINS, ("cycle", "optimal", "settling")),
    "/model": (_MODEL, ("input_lag", "periodic", "dt")),
    "/model/continuous": (_CONTINUOUS, ()),
    "/table": (_GAINS | _EDGES, ("dropouts",)),
    PARTIAL: (_PARTIAL, ()),
}
FLAGS = ("optimal", "periodic")

Contents = dict[str, dict[str, Array]]


def version_of(groups: Container[str]) -> int:
    """The lowest format version that has these groups."""
    return 2 if PARTIAL in groups else 1


def flatten(schedule: StateSpace) -> Contents:
    """The schedule's values as they are stored, by group and name. What is None is left out."""
    owners = (schedule, schedule, schedule.continuous, *table_parts(schedule))
    contents: Contents = {}
    for owner, (group, (datasets, attributes)) in zip(owners, GROUPS.items(), strict=True):
        if owner is None:
            continue
        values = {name: getattr(owner, name) for name in (*datasets, *attributes)}
        contents[group] = {
            name: _stored(name, value) for name, value in values.items() if value is not None
        }
    return contents


def _stored(name: str, value: Any) -> Array:
    if name in NAMES:
        return np.array([text.encode() for text in value], dtype="S")
    if isinstance(value, np.ndarray):
        return value
    return np.array(value, np.float64 if name == "dt" else np.int64)


def digest(contents: Contents) -> str:
    """The SHA-256 of each value's path, type, shape and little-endian bytes, sorted by path."""
    sha = hashlib.sha256()
    for group in sorted(contents):
        for name, value in sorted(contents[group].items()):
            little = np.require(value, value.dtype.newbyteorder("<"), "C")
            shape = ",".join(map(str, value.shape))
            sha.update(f"{group}:{name}:{little.dtype.str}:{shape}\n".encode())
            sha.update(little.reshape(-1).view(np.uint8).data)
    return sha.hexdigest()
