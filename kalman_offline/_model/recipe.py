"""The form in which a model was made, so that it can be fitted and saved in that form."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ParamSpec, TypeVar

from kalman_offline._model.arguments import NAMES
from kalman_offline._model.document import Document, from_document, to_document
from kalman_offline._model.prior import LEFT_OUT, has_covariance, prior_names
from kalman_online._core.statespace import StateSpace

Arguments = ParamSpec("Arguments")
Made = TypeVar("Made", bound=StateSpace)


@dataclass(frozen=True, eq=False)
class Recipe:
    """A builder with its arguments: what a model file holds."""

    kind: str | None  # the builder's name in files, or None for `Model` itself
    builder: Callable[..., Any]
    document: Document
    # Keys that the builder does not take, such as N, each with the function(model, value) that
    # applies it afterwards.
    additions: dict[str, Callable[[Any, Any], Any]] = field(default_factory=dict)
    # False after `replace`, whose changes may mean something else to the builder, or nothing.
    is_confirmed: bool = True

    def make(self, *, warn: bool = False) -> Any:
        """Return the model, which remembers this recipe. Only a first making needs to `warn`."""
        given = from_document(self.document)
        added = {key: given.pop(key) for key in self.additions}
        if not warn and not has_covariance(given):
            _, name = prior_names(given)
            given[name] = LEFT_OUT
        model = inspect.unwrap(self.builder)(**given)
        for key, apply in self.additions.items():
            model = apply(model, added[key])
        return remember(model, self)

    def adding(self, key: str, value: Any, apply: Callable[[Any, Any], Any]) -> Recipe:
        """Return the recipe with one more step at its end."""
        document = self.document | {key: to_document(value)}
        return replace(self, document=document, additions=self.additions | {key: apply})


def remember(model: Made, recipe: Recipe) -> Made:
    """Attach a recipe to a model that has just been made from it."""
    vars(model)["_recipe"] = recipe
    return model


def remembered_recipe(model: StateSpace) -> Recipe | None:
    """Return the attached recipe, which may not be confirmed. See `forms.recipe_of`."""
    return getattr(model, "_recipe", None)


def pass_on_recipe(old: StateSpace, new: StateSpace, changes: dict[str, Any]) -> None:
    """Give a changed model the recipe of the old one, with the same changes."""
    recipe = remembered_recipe(old)
    if recipe is None or "continuous" in changes:
        return
    document = recipe.document | to_document(changes)
    for key, value in changes.items():
        if value is None:
            del document[key]
    remember(new, replace(recipe, document=document, is_confirmed=False))


def remembering(builder: Callable[Arguments, Made]) -> Callable[Arguments, Made]:
    """Decorate a builder, so that its models remember the arguments that they came from."""
    signature = inspect.signature(builder)
    # None is the same as no value, unless there is another default.
    keeps_none = [
        name
        for name, parameter in signature.parameters.items()
        if parameter.default is not None and parameter.default is not parameter.empty
    ]

    @functools.wraps(builder)
    def build(*positional: Arguments.args, **keywords: Arguments.kwargs) -> Made:
        model = builder(*positional, **keywords)
        given = dict(zip(signature.parameters, positional, strict=False)) | keywords
        given = {
            key: value for key, value in given.items() if value is not None or key in keeps_none
        }
        for key in given.keys() & NAMES:  # which may have come from an iterator
            given[key] = getattr(model, key)
        return remember(model, Recipe(builder.__name__, build, to_document(given)))

    return build
