"""Outliers, a few of which would decide a Gaussian likelihood and its tests."""

import dataclasses
from numbers import Real

import numpy as np

from kalman_offline._calibration.trial import bounded, innovations, trial_of
from kalman_offline._model.shorthand import count
from kalman_offline._series import signals
from kalman_offline._series.gains import Gains
from kalman_offline._series.options import Options
from kalman_offline._series.recording import Recording
from kalman_online import KalmanError, Status
from kalman_online._core.record import Array

OUTLIER = 4  # standard deviations
FEW = 0.05  # the share of the samples up to which large ones count as outliers


def check_gate(gate: object) -> None:
    is_number = isinstance(gate, Real) and not isinstance(gate, bool)
    if gate is not None and not (is_number and float(gate) > 0):  # type: ignore[arg-type]
        raise KalmanError(f"The gate is {gate!r}. Give a positive number of deviations, such as 4.")


def rejected_steps(recording: Recording, gate: float | None) -> Array:
    """Whether the filter of `estimate` rejects each step."""
    if gate is None:
        return np.zeros(len(recording.Y), bool)
    model = recording.model
    gains = Gains(model, Options(gate=gate))
    bank = gains.new_bank(gains.first)
    series = np.cumsum(recording.step_numbers() == 0)
    Y, matrices = signals.for_schedule(bank.schedule, recording.Y, recording.matrices)
    trace = bank.feed(series, Y, recording.u if model.inputs else None, matrices=matrices).trace
    assert trace is not None
    return np.asarray(trace.status & np.uint8(Status.REJECTED), bool)


def without(recording: Recording, is_rejected: Array) -> Recording:
    """The recording with missing samples at those steps."""
    return dataclasses.replace(recording, Y=np.where(is_rejected[:, None], np.nan, recording.Y))


def describe_rejected(rejected: int) -> list[str]:
    """A line for a summary, if there is anything to say."""
    if not rejected:
        return []
    return [f"The gate left out {count(rejected, 'row')}."]


def outlier_notes(recording: Recording) -> list[str]:
    """A warning for each output in which a few innovations outweigh all the others."""
    white = innovations(bounded(trial_of(recording))).white
    sizes = abs(white.view(recording.model.A.dtype))
    notes = []
    for output, z in zip(recording.model.outputs, sizes.T, strict=True):
        large = z[z > OUTLIER]
        usual = z[z <= OUTLIER]
        if len(large) <= FEW * len(usual) and large @ large > usual @ usual:
            notes.append(
                f"The fit of {output} is ruled by {count(len(large), 'innovation')} beyond "
                f"{OUTLIER}σ; the largest is at step {np.nanargmax(z) + 1:,}. Outliers inflate the "
                "variances. Empty their cells, or leave them out with gate=4 (--gate 4)."
            )
    return notes
