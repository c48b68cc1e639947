"""The keys of a model file: Model's arguments, a builder's, and a few abbreviations."""

import difflib
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kalman_offline import models
from kalman_offline._model import shorthand
from kalman_offline._model.document import Document
from kalman_offline._model.model import Model
from kalman_offline._model.recipe import Recipe
from kalman_offline.models._correlated import with_correlation
from kalman_online import ModelError
from kalman_online._core.statespace import last_step, time_length

_MAX_PERIOD = 1_000_000
_MAX_PATTERN = 2**28  # entries of the `observed` that `every` makes
_MAX_BEAT = 100_000  # a period that is long only because the rates do not divide one another

_KINDS: dict[str | None, Callable[..., Model]] = {
    None: Model,
    "kinematic": models.kinematic,
    "structural": models.structural,
    "arma": models.arma,
    "armax": models.armax,
    "from_continuous": models.from_continuous,
    "continuous": models.from_continuous,
}
_ALIASES = {"F": "A", "H": "C"}
_ELSEWHERE = {"P": "P0", "x": "x0", "Ts": "dt"}  # other tools' names, which we only suggest


def checked(contents: dict[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """Return the model's kind, and the other values under our own names."""
    values = {key: value for key, value in contents.items() if value is not None}
    kind = values.pop("kind", None)
    if isinstance(kind, str):
        kind = kind.strip().lower()
    if not isinstance(kind, str | None) or kind not in _KINDS:
        kinds = ", ".join(f'"{name}"' for name in _KINDS if name)
        raise ModelError(f"kind is {kind!r}. Give one of {kinds}, or leave it out for matrices.")
    _check_known(kind, values)
    values = _without_aliases(values)
    _check_complete(kind, values)
    return kind, values


def as_recipe(kind: str | None, document: Document) -> Recipe:
    """Return the recipe that a file's checked values stand for."""
    if "every" in document and "observed" in document:
        raise ModelError("every abbreviates observed, and both are given. Keep one.")
    additions = {key: apply for key, apply in _ADDITIONS.items() if key in document}
    return Recipe(kind, _KINDS[kind], document, additions)


def check_periodic(document: Document, model: Model) -> None:
    """Refuse a file that says that its model does not repeat, where `every` makes it."""
    if model.periodic and not document.get("periodic", True):
        raise ModelError("every makes the model repeat, but periodic is false. Leave it out.")


def _check_known(kind: str | None, values: dict[str, Any]) -> None:
    known = [*_parameters(kind), *_parameters(None), *_ALIASES, *_ADDITIONS, "kind"]
    for key, value in values.items():
        if key not in known:
            raise ModelError(f"{key!r} is not a known key. {_advice(key, value, known)}")
        if key in ("Q", "R") and key.lower() in _parameters(kind):
            raise ModelError(
                f'kind = "{kind}" computes {key} from its own keys. Did you mean {key.lower()!r}?'
            )


def _without_aliases(values: dict[str, Any]) -> dict[str, Any]:
    for alias, key in _ALIASES.items():
        if alias in values and key in values:
            raise ModelError(f"{alias} is another name for {key}, and both are given. Keep one.")
    return {_ALIASES.get(key, key): value for key, value in values.items()}


def _check_complete(kind: str | None, values: dict[str, Any]) -> None:
    required = [key for key, is_required in _parameters(kind).items() if is_required]
    missing = [key for key in required if key not in values]
    if missing:
        raise ModelError(
            f"The model lacks {', '.join(missing)}. It needs all of {', '.join(required)}: "
            "`kalman init` prints an example."
        )


@functools.cache
def _parameters(kind: str | None) -> dict[str, bool]:
    """The keys that a kind takes, and whether each is required."""
    return {
        name: parameter.default is parameter.empty
        for name, parameter in inspect.signature(_KINDS[kind]).parameters.items()
        if parameter.kind is not parameter.VAR_KEYWORD and name != "continuous"
    }


def _advice(key: str, value: object, known: list[str]) -> str:
    by_lower = {name.lower(): name for name in reversed(known)}
    owners = [f'"{kind}"' for kind in _KINDS if key in _parameters(kind)]
    if owners and key.lower() not in by_lower:
        return f"It belongs to kind = {' or '.join(owners)}."
    if isinstance(value, dict) and not owners:
        return "Put the model's keys at the top level, not in a table or an object."
    nearest = difflib.get_close_matches(_ELSEWHERE.get(key, key).lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean {by_lower[nearest[0]]!r}?"
    return f"The keys are {', '.join(dict.fromkeys(known))}."


def _with_every(model: Model, value: object) -> Model:
    """Let each output come at step 1, and then every so many steps."""
    m = len(model.outputs)
    every = shorthand.vector("every", value, m, f"the model has {shorthand.count(m, 'output')}")
    if np.iscomplexobj(every) or (every < 1).any() or (every % 1).any():
        raise ModelError(f"every is {every.tolist()}. Give whole numbers of steps, 1 or more.")
    period = math.lcm(*map(int, every))
    steps = time_length(model)
    if steps is None:
        _check_period(period, slowest=int(every.max()), outputs=m)
        steps = period
    if model.periodic and steps % period:
        raise ModelError(
            f"every repeats after {period:,} steps, but the matrices after {steps:,}. "
            "Give the matrices for a whole number of its periods."
        )
    observed = np.arange(steps)[:, None] % every == 0
    return model.replace(observed=observed, periodic=last_step(model) is None)


def _check_period(period: int, slowest: int, outputs: int) -> None:
    limit = min(_MAX_PERIOD, _MAX_PATTERN // outputs)
    cause = f"the limit is {limit:,}"
    if slowest < period <= limit:
        limit = _MAX_BEAT
        cause = f"the limit is {limit:,} for rates like these, since each step has its own gain"
    if period > limit:
        raise ModelError(
            f"every repeats only after {period:,} steps, and {cause}. Choose rates that divide "
            "one another, or leave every out and leave the absent samples empty in the data."
        )


# The keys that act on the model once its builder has made it, in the order in which they do.
_ADDITIONS: dict[str, Callable[[Model, Any], Model]] = {
    "every": _with_every,
    "N": with_correlation,
}
