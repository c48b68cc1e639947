"""The same innovations, from states that are measured from a path near the true one.

Data that is vast relative to its changes is then rounded in the same way in every trial, and not
anew in each, which would make the likelihood rough.
"""

from typing import NamedTuple

import numpy as np

from kalman_offline._riccati.records import Data, Results, System, at
from kalman_offline._riccati.recursion import Recursion
from kalman_online._core.record import Array

_VAST = 1e6


class Path(NamedTuple):
    """The states at each step, and at the step before, as columns."""

    x: Array
    before: Array


def path_of(system: System, data: Data) -> Path | None:
    """The smoothed states, or None if the data needs no centring."""
    size = np.fmax.reduce(abs(data.Y), initial=0)
    spread = np.fmax.reduce(abs(np.diff(data.Y, axis=0)), initial=0)
    if not (size > _VAST * spread).any():
        return None
    X = np.empty((len(data.Y), len(data.mean)))
    Recursion(system).run(data, Results(X=X))
    x = X[..., None]
    return Path(x, np.concatenate([x[:1], x[:-1]]))


def centred(system: System, data: Data, path: Path | None) -> Data:
    """The data of the states x - path."""
    if path is None:
        return data
    steps = np.arange(len(data.Y))
    time_index = steps if data.entry is None else data.entry + 1
    Y = data.Y - _times(system.C, time_index, path.x)
    drive = at(data.drive, steps) + (_times(system.A, time_index, path.before) - path.x[..., 0])
    # A diffuse state's mean has no effect, but a vast one would be outside a bound on its prior.
    is_diffuse = system.prior[:, len(data.mean) :].any(axis=1)
    mean = np.where(is_diffuse, 0, data.mean - path.x[0, :, 0])
    return data._replace(Y=Y, drive=drive, mean=mean)


def _times(stack: Array, time_index: Array, columns: Array) -> Array:
    matrices = stack if len(stack) == 1 else at(stack, time_index)
    return np.asarray((matrices @ columns)[..., 0])
