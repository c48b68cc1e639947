"""A model's free parameters, and the model at other values of them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from kalman_offline._model.document import (
    Document,
    Place,
    describe_place,
    is_free,
    walk,
    with_value,
)
from kalman_offline._model.forms import recipe_of
from kalman_offline._model.model import Model
from kalman_offline._model.recipe import Recipe
from kalman_online import ModelError
from kalman_online._core.statespace import StateSpace

_WHOLE_KEYS = ("order", "dims", "harmonics", "every", "input_lag", "observed", "periodic")


class Parameter(NamedTuple):
    """One number that may be fitted."""

    name: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf

    def within(self, lower: float, upper: float) -> Parameter:
        """The parameter, held to these bounds as well as to its own."""
        return self._replace(lower=max(self.lower, lower), upper=min(self.upper, upper))


class Use(NamedTuple):
    """A place in a model's document that holds the parameter's value times `factor`."""

    parameter: Parameter
    place: Place
    factor: Any = 1.0


@dataclass(frozen=True)
class FreeParameters:
    """A recipe, and the places in it that its parameters set."""

    recipe: Recipe
    uses: Sequence[Use]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """One for each name, in the order in which they first appear."""
        return _joined(self.uses)

    def build(self, /, **values: float) -> Model:
        """Return the model at these values, in the same form. The others keep their starts.

        Raises ModelError if the values make no valid model.
        """
        document = self.recipe.document
        for use in self.uses:
            if use.parameter.name in values:
                value = float(values[use.parameter.name]) * use.factor
                document = with_value(document, use.place, value)
        model: Model = replace(self.recipe, document=document).make()
        return model


def marked_parameters(model: StateSpace) -> FreeParameters:
    """Return the parameters that the model's file marks with {fit = ...}. There may be none."""
    recipe = recipe_of(model)
    uses = list(marks(recipe.document))
    for use in uses:
        if any(key in _WHOLE_KEYS for key in (use.place[0], use.place[-2])):
            raise ModelError(
                f"{describe_place(use.place[:-1])} is a whole number, so it cannot be fitted. "
                "Give it plainly, and compare the fits' AIC for each value."
            )
    return FreeParameters(recipe, uses)


def marks(document: Document) -> Iterator[Use]:
    """Yield a use for each {fit = ...} in the document."""
    for place, table in walk(document):
        if is_free(table, place):
            name = table.get("name", describe_place(place))
            lower = float(table.get("min", -math.inf))
            upper = float(table.get("max", math.inf))
            yield Use(Parameter(name, float(table["fit"]), lower, upper), (*place, "fit"))


def check_marks(document: Document) -> None:
    """Refuse marks that share a name, but disagree."""
    _joined(list(marks(document)))


def describe_values(values: Mapping[str, float]) -> str:
    """Return "phi = 0.5, q = 2"."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def _joined(uses: Sequence[Use]) -> tuple[Parameter, ...]:
    """One parameter for each name, within all the bounds that its uses give."""
    by_name: dict[str, Parameter] = {}
    for parameter, _, _ in uses:
        known = by_name.get(parameter.name, parameter)
        if known.start != parameter.start:
            raise ModelError(
                f"The parameter {known.name!r} starts at both {known.start:g} and "
                f"{parameter.start:g}. One name is one parameter: give one start, or two names."
            )
        by_name[known.name] = known.within(parameter.lower, parameter.upper)
    return tuple(by_name.values())
