"""The parameters of any function that makes a model, as the unknowns.

Nothing says what such a parameter is, so a few trial models find out whether it is a variance or a
standard deviation. Those become deviations in the data's units, so that their starts do not matter.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kalman_offline._calibration.trial import Trial, trial_of
from kalman_offline._calibration.unknowns.base import Coordinate, NoModel, Unknowns
from kalman_offline._calibration.unknowns.units import Units, on_states
from kalman_offline._linalg.covariance import variances
from kalman_offline._model.continuous import sampled_at
from kalman_offline._model.forms import is_same_model
from kalman_offline._model.model import Model
from kalman_offline._model.parameters import Parameter, describe_values
from kalman_offline._series.recording import Recording
from kalman_online import KalmanError
from kalman_online._core.record import Array
from kalman_online._core.statespace import time_stack

_INSIDE = 1e-7  # how far θ stays from a bound that makes no model itself, such as a unit root


class _Scale(NamedTuple):
    """A parameter is unit × θ, or unit × |θ| for a standard deviation, or unit × θ²."""

    unit: float
    noise: str | None = None  # "Q" or "R", if it sets the size of that noise
    exponent: int = 1

    def value(self, theta: float) -> float:
        if self.noise is None:
            return self.unit * theta
        return self.unit * abs(theta) ** self.exponent

    def theta(self, value: float) -> float:
        return float((value / self.unit) ** (1 / self.exponent))


class Parameters(Unknowns):
    """θ holds the parameters in their order. `build` takes them by name, and returns a Model."""

    @np.errstate(all="ignore")
    def __init__(
        self, recording: Recording, parameters: Sequence[Parameter], build: Callable[..., Model]
    ) -> None:
        self._recording = recording
        self._build = build
        self._starts = {each.name: each.start for each in parameters}
        self._is_resampled = build(**self._starts).dt != recording.model.dt
        self._diffuse_states = _count_diffuse(recording.model)
        units = Units(recording)
        self._parameters = []
        self._scales = []
        for given in parameters:
            positive = self._with_sign_checked(given)
            scale = self._scale(positive, units)
            self._parameters.append(positive if scale.noise else given)
            self._scales.append(scale)
        super().__init__(list(map(self._coordinate, self._parameters, self._scales)), forms={})

    def values(self, theta: Array) -> Array:
        values = [scale.value(each) for scale, each in zip(self._scales, theta, strict=True)]
        lower = [each.lower for each in self._parameters]
        upper = [each.upper for each in self._parameters]
        return np.clip(values, lower, upper)  # which rounding may have passed

    def model_at(self, theta: Array) -> Model:
        return self._recording_with(self._by_name(theta)).model

    def trial(self, theta: Array) -> Trial:
        return trial_of(self._recording_with(self._by_name(theta)))

    def _by_name(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values(theta).tolist(), strict=True))

    def _recording_with(self, changes: dict[str, float]) -> Recording:
        """The steps of the model whose other parameters are at their starts."""
        values = self._starts | changes
        try:
            model = self._build(**values)
            if self._is_resampled and self._recording.model.dt:
                model = sampled_at(model, self._recording.model.dt)
            self._require_comparable(model)
            return self._recording.of(model)
        except KalmanError as error:
            raise NoModel(f"At {describe_values(values)}: {error.fault}") from error

    def _require_comparable(self, model: Model) -> None:
        if _structure(model) != _structure(self._recording.model):
            raise NoModel(
                "The model's number of states, and its outputs, inputs and columns, must be those "
                "that it starts with."
            )
        # A diffuse state takes one sample out of the likelihood, as `arma` does at a unit root.
        if _count_diffuse(model) != self._diffuse_states:
            raise NoModel(
                "The prior changes between stationary and diffuse, so the likelihoods cannot be "
                "compared."
            )

    def _is_valid(self, name: str, value: float) -> bool:
        try:
            self._recording_with({name: value})
        except NoModel:
            return False
        return True

    def _with_sign_checked(self, parameter: Parameter) -> Parameter:
        """Give a variance or a standard deviation the bound of zero, if the user has not."""
        name, start, lower, upper = parameter
        if not lower < 0 <= start or upper == 0:
            return parameter
        is_variance = not self._is_valid(name, max(-1e-9 * (start or 1), lower))
        if is_variance or self._ignores_sign(parameter):
            return parameter._replace(lower=0.0)
        return parameter

    def _ignores_sign(self, parameter: Parameter) -> bool:
        """Whether the starting model is the same with the parameter's sign changed."""
        name, start, lower, upper = parameter
        if start == 0 or lower > -start or -lower > upper:
            return False
        try:
            opposite = self._recording_with({name: -start}).model
        except NoModel:
            return False
        return is_same_model(opposite, self._recording.model)

    def _scale(self, parameter: Parameter, units: Units) -> _Scale:
        plain = _Scale(abs(parameter.start) or 1.0)
        if parameter.lower < 0:
            return plain
        values = _three_values(parameter)
        try:
            noises = [_noises(self._recording_with({parameter.name: v}), units) for v in values]
        except NoModel:
            return plain
        for name in ("Q", "R"):
            for exponent, sizes in ((2, values), (1, values**2)):
                slope = _common_slope(sizes, [each[name] for each in noises])
                if slope is not None:
                    return _Scale(units.deviation(name, slope) ** exponent, name, exponent)
        return plain

    def _coordinate(self, parameter: Parameter, scale: _Scale) -> Coordinate:
        name = parameter.name
        lower = scale.theta(parameter.lower)
        upper = scale.theta(parameter.upper)
        inside = _INSIDE * min(upper - lower, 1)
        if np.isfinite(upper) and not self._is_valid(name, parameter.upper):
            upper -= inside
        if np.isfinite(lower) and not self._is_valid(name, parameter.lower):
            lower += inside
        if scale.noise and lower == 0:  # so that zero is an ordinary point, and not an edge
            lower = -upper
        start = min(max(scale.theta(parameter.start), lower), upper)
        return Coordinate(name, start, scale.noise, lower=lower, upper=upper)


def _structure(model: Model) -> tuple[object, ...]:
    """What no parameter may change. A state's name may, since a season's holds its period."""
    return len(model.states), model.outputs, model.inputs, model.columns


def _count_diffuse(model: Model) -> int:
    P = model.P1 if model.P0 is None else model.P0
    return int(np.count_nonzero(np.isinf(np.asarray(P))))


def _three_values(parameter: Parameter) -> Array:
    """Values of a parameter that is not negative, near its start and within its bounds."""
    highest = min(3 * parameter.start or 1.0, parameter.upper)
    lowest = min(parameter.start, (parameter.lower + highest) / 2)
    return np.linspace(lowest, highest, 3)


def _noises(recording: Recording, units: Units) -> dict[str, Array]:
    """The stacks of G Q Gᴴ and R."""
    model = units.sampled(recording.model)
    R = time_stack(model, "R")
    if recording.matrices is not None and recording.matrices.R is not None:
        R = recording.matrices.R
    return {"Q": on_states(model, time_stack(model, "Q")), "R": R}


def _common_slope(sizes: Array, covariances: list[Array]) -> Array | None:
    """The slope, if three covariances lie on one rising line over these sizes."""
    first, second = np.diff(covariances, axis=0) / np.diff(sizes)[:, None, None, None]
    rises = variances(first).any() and (variances(first) >= 0).all()
    if rises and np.allclose(variances(first), variances(second), rtol=1e-6, atol=0):
        return np.asarray(first)
    return None
