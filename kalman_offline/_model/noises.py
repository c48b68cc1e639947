"""Q and R in the terms of the builder that made a model, so that a fit keeps the model's form."""

import contextlib
import inspect
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from kalman_offline._linalg.covariance import adjoint, hermitian, outer, variances
from kalman_offline._model.column import column_entries
from kalman_offline._model.document import (
    Document,
    Place,
    describe_place,
    from_document,
    is_column,
    to_document,
    walk,
    with_value,
)
from kalman_offline._model.forms import recipe_of
from kalman_offline._model.model import Model
from kalman_offline._model.parameters import FreeParameters, Parameter, Use, marks
from kalman_offline._model.recipe import Recipe
from kalman_online import ModelError
from kalman_online._core.record import Array

FORMS = ("diagonal", "full", "scale")

# What the builders call Q and R.
_KEYS = {"Q": ("Q", "q", "variance"), "R": ("R", "r", "noise")}
_COMPONENT_KEYS = ("level", "slope", "seasons", "ar", "regressors")


def covariance_of(model: Model, name: str) -> Array:
    """Q or R, but for a continuous model the density behind Q, which holds for any interval."""
    if name == "Q" and model.continuous:
        return model.continuous.Q
    return np.asarray(getattr(model, name))


def needs_own_form(model: Model, names: Collection[str]) -> bool:
    """Whether fitting the entries of these covariances would break what ties them together."""
    recipe = recipe_of(model)
    if recipe.kind == "structural" or "N" in recipe.additions:
        return True
    has_variances_from_data = any(entry.matrix == "R" for entry in column_entries(model))
    varies = any(getattr(model, name).ndim == 3 for name in names)
    return (has_variances_from_data and "R" in names) or (varies and bool(model.columns))


def noise_parameters(model: Model, forms: Mapping[str, str | None]) -> FreeParameters:
    """Return the parameters of Q, R or both, as the model's builder takes them.

    Each variance of a diagonal covariance is one, and any other covariance has one scale. So have
    the variances that come from columns. A structural model's Q stands for each component's
    variance and the AR coefficients. Whatever is given as 0 stays 0.
    """
    recipe = _spelt_out(recipe_of(model), model, forms)
    uses: list[Use] = []
    for name, form in forms.items():
        if form == "full":
            raise ModelError(
                f'This model has no "full" {name} to fit. Leave the form out, or mark each entry '
                "with {fit = ...}."
            )
        key = _key(recipe, name)
        own = _variances(key, recipe.document[key]) if key else _components(recipe.document)
        uses += _on_one_scale(name, own) if form == "scale" else own
    if not uses:
        raise ModelError(
            f"There is nothing to fit, since all of {' and '.join(forms)} is 0, and a 0 stays. "
            "Give each variance that is to be fitted any other value."
        )
    return FreeParameters(recipe, uses)


def in_form_of(given: Model, fitted: Model, names: Collection[str]) -> Model:
    """Return a model that differs from the given one only in Q or R, in that one's form.

    If the builder cannot make those covariances, the fitted model is returned as it is.
    """
    recipe = recipe_of(given)
    with contextlib.suppress(ModelError):
        changes = {_key(recipe, name): _as_argument(recipe, fitted, name) for name in names}
        made: Model = replace(recipe, document=recipe.document | to_document(changes)).make()
        if all(_is_close(getattr(made, name), getattr(fitted, name)) for name in names):
            return made
    return fitted


def _key(recipe: Recipe, name: str) -> str | None:
    """The builder's name for Q or R. A structural model's Q has none."""
    arguments = inspect.signature(recipe.builder).parameters
    return next((key for key in _KEYS[name] if key in arguments), None)


def _as_argument(recipe: Recipe, model: Model, name: str) -> Any:
    """What the builder must be given to make this covariance, in its shortest spelling."""
    P = covariance_of(model, name)
    if name == "Q" and recipe.kind == "kinematic":  # the noise drives each axis's last state
        size = len(model.states) // len(model.outputs)
        P = P[..., size - 1 :: size, size - 1 :: size]
    elif name == "Q" and model.continuous and "G" in recipe.document:
        G = np.reshape(from_document(recipe.document["G"]), (len(P), -1))
        inverse = np.linalg.pinv(G)
        P = hermitian(inverse @ P @ adjoint(inverse))
    if P.ndim == 3 or np.triu(P, 1).any():
        return P
    return variances(P).squeeze()


def _is_close(first: Array, second: Array) -> bool:
    if first.shape != second.shape:
        return False
    return bool((abs(first - second) <= 1e-12 * outer(np.sqrt(variances(second)))).all())


def _spelt_out(recipe: Recipe, model: Model, names: Collection[str]) -> Recipe:
    """The recipe with a plain number of its own for each variance of these covariances."""
    keys: list[str] = []
    for name in names:
        key = _key(recipe, name)
        keys += [key] if key else _COMPONENT_KEYS
    document = _as_plain_numbers(recipe.document | _defaults(recipe, keys), keys)
    for key in keys:
        size = _size(key, model, recipe)
        if size > 1 and isinstance(document.get(key), Real):
            document = with_value(document, (key,), [document[key]] * size)
    return replace(recipe, document=document)


def _defaults(recipe: Recipe, keys: list[str]) -> Document:
    """The builder's own variances, for those of the keys that were not given."""
    arguments = inspect.signature(recipe.builder).parameters
    defaults = {key: arguments[key].default for key in keys if key not in recipe.document}
    return {key: value for key, value in defaults.items() if value}


def _as_plain_numbers(document: Document, keys: list[str]) -> Document:
    """Under these keys, marks become their starting values, and constant arrays become lists."""
    for use in marks(document):
        if use.place[0] in keys:
            document = with_value(document, use.place[:-1], use.parameter.start)
    for place, value in walk({key: document.get(key) for key in keys}):
        if isinstance(value, np.ndarray) and value.ndim < 3:
            document = with_value(document, place, value.tolist())
    return document


def _size(key: str, model: Model, recipe: Recipe) -> int:
    """How many variances the builder's argument stands for."""
    if key != "Q":
        return len(model.outputs)
    if model.continuous is None and "N" not in recipe.additions:
        return int(model.Q.shape[-1])
    G = np.asarray(from_document(recipe.document.get("G", recipe.document["A"])))
    return G.shape[-1] if G.ndim > 1 else 1


def _variance(place: Place, start: float) -> Parameter:
    return Parameter(describe_place(place), float(start), lower=0.0)


def _variances(key: str, value: Any) -> list[Use]:
    """The parameters of one covariance, in whichever shorthand it is written."""
    scale = _variance((key, "scale"), 1.0)
    uses = [
        Use(scale, (*place, "scale"), table.get("scale", 1.0))
        for place, table in walk(value, (key,))
        if is_column(table, place)
    ]
    entries = np.array(value, dtype=object)
    if not _is_diagonal(entries):
        return uses or [Use(scale, (key,), np.asarray(value))]
    for index, entry in np.ndenumerate(entries):
        if entry != 0 and not isinstance(entry, dict):
            uses.append(Use(_variance((key, *index[:1]), entry.real), (key, *index)))
    return uses


def _is_diagonal(entries: Array) -> bool:
    """Whether it is one number, a diagonal, or a constant matrix with nothing else."""
    if entries.ndim == 2:
        return not np.triu(entries, 1).any()
    return entries.ndim < 2


def _components(document: Document) -> list[Use]:
    """The variance of each of a structural model's components, and its AR coefficients."""
    uses = []
    for place, value in walk({key: document.get(key) for key in _COMPONENT_KEYS}):
        if not isinstance(value, Real) or value == 0:
            continue
        if place[:2] == ("ar", "coefficients"):
            uses.append(Use(_ar_coefficient(place, float(value), document), place))
        elif place[0] != "seasons" or place[-1] == "variance":
            uses.append(Use(_variance(place, float(value)), place))
    return uses


def _ar_coefficient(place: Place, start: float, document: Document) -> Parameter:
    """Stationarity bounds the coefficient of lag k by (p choose k). It does not follow from it."""
    order = np.size(document["ar"]["coefficients"])
    lag = place[2] + 1 if len(place) > 2 else 1
    bound = float(math.comb(order, lag))
    return Parameter(describe_place(place), start, -bound, bound)


def _on_one_scale(name: str, uses: list[Use]) -> Iterator[Use]:
    """The variances among these parameters, as fixed multiples of one."""
    scale = _variance((name, "scale"), 1.0)
    for parameter, place, factor in uses:
        if parameter.lower == 0:
            yield Use(scale, place, parameter.start * factor)
