"""How large a noise must be to explain the data by itself, which is the unit of its deviation."""

import numpy as np

from kalman_offline._calibration.evidence import require_samples
from kalman_offline._linalg.covariance import adjoint, variances
from kalman_offline._model.continuous import sampled_at
from kalman_offline._model.model import Model
from kalman_offline._series.recording import Recording
from kalman_online import DataError
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows, time_stack

_DECADES = 130  # either side of 1, that a deviation may lie


class Units:
    """The data's typical step and changes, and the model's way from its states to its outputs."""

    def __init__(self, recording: Recording) -> None:
        require_samples(recording.Y)
        self._step = _typical_step(recording)
        self._changes = _typical_changes(recording)
        self._C = time_stack(recording.model, "C")
        if recording.matrices is not None and recording.matrices.C is not None:
            self._C = recording.matrices.C
        self.model = self.sampled(recording.model)

    def sampled(self, model: Model) -> Model:
        """The model, at the data's mean interval if it has no step of its own."""
        if self._step is None:
            return model
        return sampled_at(model, self._step)

    def deviation(self, name: str, covariance: Array) -> float:
        """The factor on a noise's deviation at which it alone explains some output's change.

        The covariance is a stack, of G Q Gᴴ or of R. Without any effect, the factor is 1.
        """
        if name == "Q":
            covariance = self._at_outputs(covariance.mean(axis=0))
        effect = variances(covariance).mean(axis=0)
        shows = (effect > 0) & (effect < np.inf) & (self._changes > 0)
        if not shows.any():
            return 1.0
        deviation = (self._changes[shows] / np.sqrt(effect[shows])).min()
        if abs(np.log10(deviation)) > _DECADES:
            raise DataError("The data is too large or too small to square. Give it in other units.")
        return float(deviation)

    def _at_outputs(self, noise: Array) -> Array:
        """The outputs' covariances, once this noise has had the steps to reach every state."""
        P = noise
        for row in range(1, len(noise)):
            A = at_rows(self.model, "A", row)
            P = A @ P @ adjoint(A) + noise
        return np.asarray(self._C @ P @ adjoint(self._C))


def on_states(model: Model, Q: Array) -> Array:
    """G Q Gᴴ, as a stack."""
    G = time_stack(model, "G")
    return np.asarray(G @ Q @ adjoint(G))


def _typical_step(recording: Recording) -> float | None:
    """The mean interval, for a continuous model that has no step of its own."""
    model = recording.model
    lacks_step = model.continuous is not None and model.dt is None
    if not lacks_step or recording.intervals is None or recording.matrices is None:
        return None
    return float(recording.intervals[recording.matrices.entry].mean()) or 1.0


def _typical_changes(recording: Recording) -> Array:
    """The root mean square of each output's change from one sample of a series to the next."""
    series = np.cumsum(recording.step_numbers() == 0)
    spread = []
    for y in recording.Y.T:
        is_sample = np.isfinite(y)
        changes = np.diff(y[is_sample])[np.diff(series[is_sample]) == 0]
        spread.append(np.hypot.reduce(abs(changes)) / np.sqrt(len(changes) or 1))
    return np.array(spread)
