"""Structural time series: a sum of components, each with a meaning and one variance.

See Durbin and Koopman, "Time Series Analysis by State Space Methods", section 3.2.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kalman_offline._model import shorthand
from kalman_offline._model.arguments import merged
from kalman_offline._model.column import Column
from kalman_offline._model.model import Model
from kalman_offline._model.prior import STATIONARY, has_covariance
from kalman_offline._model.recipe import remembering
from kalman_offline._model.shorthand import Entries
from kalman_offline._model.stationary import NotStationary
from kalman_offline.models._checks import check_states, measurement_noise, whole
from kalman_online import ModelError
from kalman_online._core.record import Array


class _Part(NamedTuple):
    """One diagonal block of the model. `_model.components` reads the names of its states."""

    states: list[str]
    A: Array
    C: list[Any]
    Q: list[float]  # the diagonal
    prior: Any = np.inf


@remembering
def structural(
    level: float | None = 1.0,
    slope: float | None = None,
    noise: Entries = 1.0,
    seasons: Sequence[Mapping[str, Any]] | None = None,
    ar: Mapping[str, Any] | None = None,
    regressors: Mapping[str, float] | None = None,
    **further: Any,
) -> Model:
    """The series y = level + seasons + an autoregression + regressors × coefficients + noise.

    Each number is the variance of that component's change in one step. With 0 the component is
    fixed, though still estimated, and with None it is absent.

    Args:
        level: The variance of the level, which is a random walk.
        slope: The variance of the slope, which is added to the level at each step.
        noise: The variance of the measurement's noise, or a `Column`.
        seasons: For each season, its "period" in steps and its "variance". With "harmonics" it is
            a sum of so many sinusoids, and the period need not be whole. Without, it has one
            effect for each step of the period.
        ar: The "coefficients" and the "variance" of a stationary autoregression.
        regressors: For each column of the data, the variance of its coefficient.
        **further: Other arguments of `Model`, such as `outputs`.

    Returns:
        A model with the components' states in the order above. Its prior is stationary for the
        autoregression, and diffuse for the rest.

    Raises:
        ModelError: If a component is not valid, or there is none.

    Example:
        >>> weekly = {"period": 7, "harmonics": 1, "variance": 1e-4}
        >>> structural(slope=0, seasons=[weekly], regressors={"price": 0}).states
        ('level', 'slope', 'season_7_cos1', 'season_7_sin1', 'price_coefficient')
    """
    parts = [*_trend(level, slope), *_seasons(seasons), *_ar(ar), *_regressors(regressors)]
    if not parts:
        raise ModelError("The model has no component. Give a level, seasons, ar or regressors.")
    built = _side_by_side(parts)
    built["R"] = measurement_noise("noise", noise, 1, "a structural model has one output")
    given = merged(built, further)
    if ar is None or has_covariance(given):
        return Model(**given)
    name = "P1" if given.get("x0") is None else "P0"
    given[name] = [part.prior for part in parts for _ in part.states]
    try:
        return Model(**given)
    except NotStationary:
        raise ModelError(
            "The coefficients of ar are not those of a stationary process. Give smaller ones, "
            "and leave what persists to the level or a season."
        ) from None


def _side_by_side(parts: list[_Part]) -> dict[str, Any]:
    states = [name for part in parts for name in part.states]
    check_states(len(states), "The components")
    A = np.zeros((len(states), len(states)))
    first = 0
    for part in parts:
        own = slice(first, first + len(part.states))
        A[own, own] = part.A
        first = own.stop
    return {
        "states": states,
        "A": A,
        "C": [entry for part in parts for entry in part.C],
        "Q": [variance for part in parts for variance in part.Q],
    }


def _trend(level: object, slope: object) -> list[_Part]:
    if level is None and slope is not None:
        raise ModelError("slope is given without a level. Give level=0 for a smooth trend.")
    if level is None:
        return []
    if slope is None:
        return [_Part(["level"], np.eye(1), [1], [_variance("level", level)])]
    Q = [_variance("level", level), _variance("slope", slope)]
    return [_Part(["level", "slope"], np.array([[1, 1], [0, 1]]), [1, 0], Q)]


def _seasons(seasons: Any) -> list[_Part]:
    if seasons is None:
        return []
    if not isinstance(seasons, list | tuple):
        raise ModelError(
            f"seasons is {seasons!r}. Give a list with one table for each season, which holds "
            "its period and its variance."
        )
    parts = []
    periods = []
    for index, season in enumerate(seasons):
        label = f"seasons[{index}]"
        _check_keys(label, season, required=("period", "variance"), optional=("harmonics",))
        period = _real(f"{label}.period", season["period"], least=2)
        if period in periods:
            raise ModelError(f"Two seasons have the period {period:g}. Keep one.")
        periods.append(period)
        variance = _variance(f"{label}.variance", season["variance"])
        if season.get("harmonics") is None:
            parts.append(_dummy_season(label, period, variance))
        else:
            parts += _trigonometric_season(label, period, season["harmonics"], variance)
    return parts


def _season_name(period: float) -> str:
    return f"season_{period:.12g}"


def _dummy_season(label: str, period: float, variance: float) -> _Part:
    """The effects of one period sum to zero, but for the noise."""
    if period % 1:
        raise ModelError(
            f"{label} has a period of {period:g} steps, which is not whole. Give it harmonics too."
        )
    check_states(int(period) - 1, f"{label}, without harmonics,")
    return _autoregression(_season_name(period), np.full(int(period) - 1, -1.0), variance)


def _trigonometric_season(
    label: str, period: float, harmonics: object, variance: float
) -> list[_Part]:
    """Each harmonic is a pair of states that turns by its own angle at each step."""
    harmonics = whole(f"{label}.harmonics", harmonics, 1)
    if harmonics > period / 2:
        raise ModelError(
            f"{label} has {harmonics:,} harmonics, but samples show only {int(period / 2):,} for a "
            f"period of {period:g}. Ask for no more than that."
        )
    check_states(2 * harmonics, label)
    name = _season_name(period)
    parts = []
    for k in range(1, harmonics + 1):
        if 2 * k == period:  # at the Nyquist frequency the sine is zero at every sample
            parts.append(_Part([f"{name}_cos{k}"], -np.eye(1), [1], [variance]))
            continue
        angle = 2 * np.pi * k / period
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        parts.append(_Part([f"{name}_cos{k}", f"{name}_sin{k}"], turn, [1, 0], [variance] * 2))
    return parts


def _ar(ar: Any) -> list[_Part]:
    if ar is None:
        return []
    _check_keys("ar", ar, required=("coefficients", "variance"))
    coefficients = np.atleast_1d(shorthand.numbers("ar.coefficients", ar["coefficients"]))
    if coefficients.ndim > 1 or not len(coefficients) or np.iscomplexobj(coefficients):
        raise ModelError("ar.coefficients is no list of real numbers. Give one for each lag.")
    check_states(len(coefficients), "ar")
    part = _autoregression("ar", coefficients, _variance("ar.variance", ar["variance"]))
    return [part._replace(prior=STATIONARY)]


def _autoregression(name: str, coefficients: Array, variance: float) -> _Part:
    """s(n) = Σ coefficients[k] s(n-1-k) + w(n), with the states s(n), s(n-1), ..."""
    past = len(coefficients) - 1
    A = np.eye(past + 1, k=-1)
    A[0] = coefficients
    states = [name, *(f"{name}_past{k + 1}" for k in range(past))]
    return _Part(states, A, [1] + [0] * past, [variance] + [0] * past)


def _regressors(regressors: Any) -> list[_Part]:
    if regressors is None:
        return []
    if not isinstance(regressors, Mapping):
        raise ModelError(
            f"regressors is {regressors!r}. Give a table of each column's name and the variance "
            "of its coefficient's drift, which is 0 for a constant one."
        )
    parts = []
    for name, variance in regressors.items():
        Q = [_variance(f"regressors.{name}", variance)]
        parts.append(_Part([f"{name}_coefficient"], np.eye(1), [Column(name)], Q))
    return parts


def _check_keys(
    label: str, table: object, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    remedy = f"Give a table with {' and '.join(required)}"
    if optional:
        remedy += f", and perhaps {' and '.join(optional)}"
    if not isinstance(table, Mapping):
        raise ModelError(f"{label} is {table!r}. {remedy}.")
    for key in table:
        if key not in required + optional:
            raise ModelError(f"{label} has the unknown key {key!r}. {remedy}.")
    for key in required:
        if key not in table:
            raise ModelError(f"{label} lacks {key}. {remedy}.")


def _variance(name: str, value: object) -> float:
    if isinstance(value, bool | np.bool_):
        raise ModelError(
            f"{name} is {value}, but it is a variance. Give 0 for a fixed component, more for one "
            "that drifts, or None for none."
        )
    return _real(name, value, least=0)


def _real(name: str, value: object, least: float) -> float:
    array = shorthand.numbers(name, value)
    if array.ndim or np.iscomplexobj(array) or array < least:
        raise ModelError(f"{name} is {value!r}. Give one number, {least} or more.")
    return float(array)
