"""Find the recipe of any model: the one that it remembers, or else its matrices."""

import contextlib
from dataclasses import fields, replace
from typing import Any

import numpy as np

from kalman_offline._model.arguments import arguments
from kalman_offline._model.column import column_entries
from kalman_offline._model.continuous import continuous_model
from kalman_offline._model.document import to_document
from kalman_offline._model.model import Model
from kalman_offline._model.prior import LEFT_OUT, prior_origin
from kalman_offline._model.recipe import Recipe, remembered_recipe
from kalman_online import ModelError
from kalman_online._core.record import Record
from kalman_online._core.statespace import StateSpace


def recipe_of(model: StateSpace) -> Recipe:
    """Return a recipe that makes exactly this model, in the user's own form where that does."""
    recipe = remembered_recipe(model)
    if recipe is None:
        return _from_matrices(model)
    if recipe.is_confirmed or makes(recipe, model):
        return replace(recipe, is_confirmed=True)
    return _from_matrices(model)


def makes(recipe: Recipe, model: StateSpace) -> bool:
    """Whether the recipe makes this model, bit for bit."""
    with contextlib.suppress(ModelError):
        return is_same_model(recipe.make(), model)
    return False


def is_same_model(first: StateSpace, second: StateSpace) -> bool:
    """Whether two models agree bit for bit, in their Columns and stationary states too."""
    return (
        _is_equal(first, second)
        and column_entries(first) == column_entries(second)
        and prior_origin(first).stationary == prior_origin(second).stationary
    )


def _is_equal(first: Any, second: Any) -> bool:
    if isinstance(first, Record) and isinstance(second, Record):
        names = [field.name for field in fields(first)]
        return all(_is_equal(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first.dtype == second.dtype and np.array_equal(first, second, equal_nan=True)
    return type(first) is type(second) and first == second


def _from_matrices(model: StateSpace) -> Recipe:
    given = {key: value for key, value in arguments(model).items() if value is not LEFT_OUT}
    for field in fields(StateSpace):
        if np.isscalar(given.get(field.name)) and given[field.name] == field.default:
            del given[field.name]
    continuous = given.pop("continuous", None)
    if continuous is None:
        return Recipe(None, Model, to_document(given))
    # Sampling it again gives the same bits, and keeps the model fit for uneven steps.
    given |= {"A": continuous.A, "Q": continuous.Q}
    if model.inputs:
        given["B"] = continuous.B
    if continuous.b.any():
        given["b"] = continuous.b
    return Recipe("from_continuous", continuous_model, to_document(given))
