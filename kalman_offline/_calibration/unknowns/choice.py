"""From the arguments of `fit` to its unknowns."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from kalman_offline._calibration.unknowns.base import Unknowns
from kalman_offline._calibration.unknowns.covariances import Covariances
from kalman_offline._calibration.unknowns.parameters import Parameters
from kalman_offline._model.model import Model
from kalman_offline._model.noises import FORMS, needs_own_form, noise_parameters
from kalman_offline._model.parameters import Parameter, describe_values, marked_parameters
from kalman_offline._series.recording import Recording
from kalman_online import ModelError

Free = str | Iterable[str] | Mapping[str, str | None]
Forms = Mapping[str, str | None]
Start = Mapping[str, float]
Bounds = Mapping[str, tuple[float | None, float | None]]


def read_free(free: object) -> Forms | None:
    """The form of Q and then of R, if they are free. None stands for a default."""
    if free is None:
        return None
    names = _read_names(free)
    given = free if isinstance(free, Mapping) else {}
    forms: Forms = {name: given.get(name) for name in ("Q", "R") if name in names}
    for name, form in forms.items():
        if form not in (None, *FORMS):
            raise ModelError(f"The form of {name} is {form!r}. Give one of {', '.join(FORMS)}.")
    return forms


def _read_names(free: object) -> list[object]:
    names = [free]
    if isinstance(free, Iterable) and not isinstance(free, str):
        names = list(free)
    if not names or not all(isinstance(name, str) and name in ("Q", "R") for name in names):
        raise ModelError(
            f'free is {free!r}, but it takes only Q and R. Give "Q", "R" or both. To fit other '
            "numbers, give a function that makes the model, or mark them {fit = ...} in its file."
        )
    return names


def unknowns_of_model(
    recording: Recording,
    forms: Forms | None,
    start: Start | None = None,
    bounds: Bounds | None = None,
) -> Unknowns:
    """What the model's file marks, unless `forms` names covariances; by default, Q and R."""
    model = recording.model
    free = marked_parameters(model)
    if forms is not None or not free.parameters:
        forms = forms or {"Q": None, "R": None}
        if not (start or bounds or needs_own_form(model, forms)):
            return Covariances(recording, forms)
        free = noise_parameters(model, forms)
    parameters = _adjusted(free.parameters, start, bounds)
    build = Function(free.build)
    build.at_start(parameters)
    return Parameters(recording, parameters, build)


class Function:
    """A function from parameters to a Model, whose every failure is a ModelError."""

    def __init__(self, build: Callable[..., object]) -> None:
        self._build = build
        self._name = getattr(build, "__name__", "<lambda>").replace("<lambda>", "The function")

    def __call__(self, /, **values: float) -> Model:
        try:
            model = self._build(**values)
        except ModelError:
            raise
        except Exception as error:  # it is the user's code, which may raise anything
            raise ModelError(f"{self._name} raised {error!r}.") from error
        if not isinstance(model, Model):
            raise ModelError(f"{self._name} returned a {type(model).__name__}, not a Model.")
        return model

    def at_start(self, parameters: Sequence[Parameter]) -> Model:
        """The model that the search starts from, which must be valid."""
        starts = {each.name: each.start for each in parameters}
        try:
            return self(**starts)
        except ModelError as error:
            raise ModelError(
                f"The start, {describe_values(starts)}, makes no model: {error} Give a start "
                "that does, with a value for each parameter."
            ) from error

    def parameters(self, start: Start | None, bounds: Bounds | None) -> list[Parameter]:
        """Those that `start` names, or else the arguments whose defaults are floats."""
        if start is None:
            arguments = inspect.signature(self._build).parameters.values()
            start = {each.name: each.default for each in arguments if type(each.default) is float}
        _require_mapping("start", start)
        if not start:
            raise ModelError(
                "The function has no parameters to fit. Name each with its starting value, as in "
                'start={"phi": 0.5}.'
            )
        return _adjusted([Parameter(name, 0.0) for name in start], start, bounds)


def _adjusted(
    parameters: Sequence[Parameter], start: Start | None, bounds: Bounds | None
) -> list[Parameter]:
    """The parameters with the caller's starts, and within the caller's bounds too."""
    by_name = {each.name: each for each in parameters}
    for name, value in _items("start", start, by_name):
        by_name[name] = by_name[name]._replace(start=_read_start(name, value))
    for name, pair in _items("bounds", bounds, by_name):
        by_name[name] = by_name[name].within(*_read_bounds(name, pair))
    for parameter in by_name.values():
        _check_bounds(parameter)
    return list(by_name.values())


def _items(argument: str, given: Any, known: Mapping[str, object]) -> Iterable[tuple[str, Any]]:
    if given is None:
        return ()
    _require_mapping(argument, given)
    for name in given:
        if not isinstance(name, str) or name not in known:
            raise ModelError(
                f"{argument} names {name!r}, which is no free parameter. "
                f"They are {', '.join(map(repr, known))}."
            )
    return list(given.items())


def _require_mapping(argument: str, given: object) -> None:
    if not isinstance(given, Mapping):
        raise ModelError(f"{argument} is {given!r}. Give a dict, by the parameters' names.")


def _read_start(name: str, value: object) -> float:
    if not _is_number(value) or math.isinf(value):  # type: ignore[arg-type]
        raise ModelError(f"{name} starts at {value!r}. Give one finite, real number.")
    return float(value)  # type: ignore[arg-type]


def _read_bounds(name: str, pair: Any) -> tuple[float, float]:
    is_pair = hasattr(pair, "__len__") and len(pair) == 2
    if not is_pair or not all(each is None or _is_number(each) for each in pair):
        raise ModelError(
            f"The bounds of {name} are {pair!r}. Give (lower, upper), with None for no bound."
        )
    lower, upper = pair
    if lower is None:
        lower = -math.inf
    if upper is None:
        upper = math.inf
    return float(lower), float(upper)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _check_bounds(parameter: Parameter) -> None:
    name, start, lower, upper = parameter
    if lower >= upper:
        raise ModelError(
            f"The bounds of {name}, {lower:g} and {upper:g}, leave it no room. Give the lower one "
            "first, or make it a constant."
        )
    if not lower <= start <= upper:
        raise ModelError(
            f"{name} starts at {start:g}, outside its bounds of {lower:g} and {upper:g}. "
            "Give a start between them."
        )
