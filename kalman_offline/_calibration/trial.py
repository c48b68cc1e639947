"""A model and its recorded series, as the recursion takes them."""

from typing import NamedTuple

import numpy as np

from kalman_offline._estimation.recording import read_recording
from kalman_offline._riccati.records import Data, Results, System
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import unbounded_system, with_bound_for, with_row_matrices
from kalman_offline._series.recording import Recording
from kalman_online._core.record import Array


class Trial(NamedTuple):
    system: System
    series: list[Data]


class Innovations(NamedTuple):
    white: Array  # normalised, in real form, and NaN where a sample is missing or tells nothing
    certain: int  # how many samples the model holds to be known before they are measured


def trial_of(recording: Recording) -> Trial:
    """The trial of a recording's own model, without a bound on its prior."""
    system = unbounded_system(recording.model)
    if recording.matrices is not None:
        system = with_row_matrices(system, recording.matrices)
    series = [read_recording(recording.model, *each) for each in recording.series()]
    return Trial(system, series)


def bounded(trial: Trial) -> Trial:
    """The trial with the bound that its diffuse prior needs, if any. All its series share that."""
    entries = [data.entry for data in trial.series if data.entry is not None]
    entry = np.concatenate(entries) if entries else None
    return trial._replace(system=with_bound_for(trial.system, entry))


def innovations(trial: Trial) -> Innovations:
    """Each output's innovation given all before it, one series after another."""
    recursion = Recursion(trial.system)
    parts = [np.empty(data.Y.shape) for data in trial.series]
    certain = 0
    for data, white in zip(trial.series, parts, strict=True):
        certain += recursion.run(data, Results(white)).certain
    return Innovations(np.concatenate(parts), certain)
