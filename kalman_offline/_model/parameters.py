"""A model's free parameters, and the model at other values of them."""

from __future__ import annotations

import inspect
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from kalman_offline._model.document import (
    Document,
    Place,
    describe_place,
    is_column,
    is_free,
    walk,
    with_value,
)
from kalman_offline._model.forms import recipe_of
from kalman_offline._model.model import Model
from kalman_offline._model.recipe import Recipe
from kalman_online import ModelError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

# What the builders call Q and R.
_NOISE_KEYS = {"Q": ("Q", "q", "variance"), "R": ("R", "r", "noise")}
_COVARIANCE_KEYS = (*_NOISE_KEYS["Q"], *_NOISE_KEYS["R"], "P0", "P1")
_COMPONENT_KEYS = ("level", "slope", "regressors")
_WHOLE_KEYS = ("order", "dims", "harmonics", "every", "input_lag", "observed", "periodic")


class Parameter(NamedTuple):
    """One number that may be fitted. A variance, or a scale on variances, has `lower` ≥ 0."""

    name: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    is_variance: bool = False


class _Use(NamedTuple):
    """A place in the document that holds the parameter's value times `factor`."""

    parameter: Parameter
    place: Place
    factor: Any = 1.0


@dataclass(frozen=True)
class FreeParameters:
    """The free parameters of a model, in the order in which they first appear."""

    parameters: tuple[Parameter, ...]
    _recipe: Recipe
    _uses: tuple[_Use, ...]

    def build(self, /, **values: float) -> Model:
        """Return the model at these values, in the same form. The others keep their starts.

        Raises ModelError if the values make no valid model.
        """
        document = self._recipe.document
        for use in self._uses:
            if use.parameter.name in values:
                value = float(values[use.parameter.name]) * use.factor
                document = with_value(document, use.place, value)
        model: Model = replace(self._recipe, document=document).make()
        return model


def marked_parameters(model: StateSpace) -> FreeParameters:
    """Return the parameters that the model's file marks with {fit = ...}. There may be none."""
    recipe = recipe_of(model)
    uses = list(_marked(recipe.document))
    for use in uses:
        if any(key in _WHOLE_KEYS for key in (use.place[0], use.place[-2])):
            raise ModelError(
                f"{describe_place(use.place[:-1])} is a whole number, so it cannot be fitted. "
                "Give it plainly, and compare the fits' AIC for each value."
            )
    return _gathered(recipe, uses)


def noise_parameters(model: StateSpace, free: Collection[str] = ("Q", "R")) -> FreeParameters:
    """Return the parameters of Q, R or both, in the form that the model was made in.

    Each variance of a diagonal covariance is one, and any other covariance has one scale. So have
    the variances that come from columns. A structural model's Q stands for each component's
    variance and the AR coefficients. Whatever is given as 0 stays 0.
    """
    recipe = recipe_of(model)
    document = _default_variances(recipe) | _unmarked(recipe.document)
    uses: list[_Use] = []
    if recipe.kind == "structural" and "Q" in free:
        uses += _structural(document)
    for name in free:
        for key in document.keys() & _NOISE_KEYS[name]:
            uses += _variances(key, document[key])
    return _gathered(replace(recipe, document=document), uses)


def free_parameters(model: StateSpace) -> FreeParameters:
    """Return the marked parameters if there are any, and otherwise those of Q and R."""
    marked = marked_parameters(model)
    if marked.parameters:
        return marked
    return noise_parameters(model)


def needs_own_form(model: StateSpace) -> bool:
    """Whether fitting the entries of `model.Q` and `model.R` would break the model's form."""
    recipe = recipe_of(model)
    has_tables = any(isinstance(value, dict) for place, value in walk(recipe.document) if place)
    return has_tables or recipe.kind == "structural" or "N" in recipe.additions


def check_marks(document: Document) -> None:
    """Refuse marks that share a name, but disagree."""
    _joined(list(_marked(document)))


def _gathered(recipe: Recipe, uses: list[_Use]) -> FreeParameters:
    return FreeParameters(_joined(uses), recipe, tuple(uses))


def _joined(uses: list[_Use]) -> tuple[Parameter, ...]:
    """One parameter for each name, within all the bounds that its uses give."""
    by_name: dict[str, Parameter] = {}
    for parameter, _, _ in uses:
        known = by_name.get(parameter.name, parameter)
        if known.start != parameter.start:
            raise ModelError(
                f"The parameter {known.name!r} starts at both {known.start:g} and "
                f"{parameter.start:g}. One name is one parameter: give one start, or two names."
            )
        by_name[known.name] = known._replace(
            lower=max(known.lower, parameter.lower),
            upper=min(known.upper, parameter.upper),
            is_variance=known.is_variance or parameter.is_variance,
        )
    return tuple(by_name.values())


def _marked(document: Document) -> Iterator[_Use]:
    for place, table in walk(document):
        if not is_free(table, place):
            continue
        is_variance = _holds_variance(place)
        lower = float(table.get("min", -math.inf))
        if is_variance:
            lower = max(lower, 0.0)
        name = table.get("name", describe_place(place))
        upper = float(table.get("max", math.inf))
        yield _Use(Parameter(name, float(table["fit"]), lower, upper, is_variance), (*place, "fit"))


def _holds_variance(place: Place) -> bool:
    key, *inner = place
    if key in _COMPONENT_KEYS or place[-1] == "variance":
        return True
    is_on_diagonal = len(inner) < 2 or inner[-1] in (inner[-2], "scale")
    return key in _COVARIANCE_KEYS and is_on_diagonal and place[-1] != "offset"


def _default_variances(recipe: Recipe) -> Document:
    """The variances that the document leaves to the builder's defaults."""
    parameters = inspect.signature(recipe.builder).parameters
    return {
        name: parameters[name].default
        for name in (*_COMPONENT_KEYS, *_COVARIANCE_KEYS)
        if name in parameters.keys() - recipe.document
        and isinstance(parameters[name].default, float)
    }


def _unmarked(document: Document) -> Document:
    """The document with plain numbers for its marks, and lists for its noises' arrays."""
    for use in _marked(document):
        document = with_value(document, use.place[:-1], use.parameter.start)
    for place, value in walk(document):
        is_constant_array = isinstance(value, np.ndarray) and value.ndim < 3
        if is_constant_array and place[0] in (*_COVARIANCE_KEYS, "ar"):
            document = with_value(document, place, value.tolist())
    return document


def _variance(place: Place, start: float) -> Parameter:
    return Parameter(describe_place(place), float(start), lower=0.0, is_variance=True)


def _structural(document: Document) -> Iterator[_Use]:
    for place, value in walk(document):
        if not isinstance(value, Real) or value == 0:
            continue
        if place[0] in _COMPONENT_KEYS or place[-1] == "variance":
            yield _Use(_variance(place, float(value)), place)
        elif place[:2] == ("ar", "coefficients"):
            yield _Use(_ar_coefficient(place, float(value), document), place)


def _ar_coefficient(place: Place, start: float, document: Document) -> Parameter:
    """Stationarity bounds the coefficient of lag k by (p choose k). It does not follow from it."""
    order = np.size(document["ar"]["coefficients"])
    lag = place[2] + 1 if len(place) > 2 else 1
    bound = float(math.comb(order, lag))
    return Parameter(describe_place(place), start, -bound, bound)


def _variances(key: str, value: Any) -> list[_Use]:
    """The parameters of one covariance, in whichever shorthand it is written."""
    scale = _variance((key, "scale"), 1.0)
    uses = [
        _Use(scale, (*place, "scale"), table.get("scale", 1.0))
        for place, table in walk(value, (key,))
        if is_column(table, place)
    ]
    entries = np.array(value, dtype=object)
    if not _is_diagonal(entries):
        return uses or [_Use(scale, (key,), np.asarray(value))]
    for index, entry in np.ndenumerate(entries):
        if entry != 0 and not isinstance(entry, dict):
            uses.append(_Use(_variance((key, *index[:1]), entry.real), (key, *index)))
    return uses


def _is_diagonal(entries: Array) -> bool:
    """Whether it is one number, a diagonal, or a constant matrix with nothing else."""
    if entries.ndim == 2:
        return not np.triu(entries, 1).any()
    return entries.ndim < 2
