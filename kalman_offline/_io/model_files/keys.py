"""The keys of a model file: Model's arguments, a builder's, and a few abbreviations."""

import difflib
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kalman_offline import models
from kalman_offline._model import shorthand
from kalman_offline._model.model import Model
from kalman_online import ModelError
from kalman_online._core.statespace import last_step, time_length

_MAX_PERIOD = 1_000_000
_MAX_PATTERN = 2**28  # entries of the `observed` that `every` makes

_KINDS: dict[str | None, Callable[..., Model]] = {
    None: Model,
    "kinematic": models.kinematic,
    "arma": models.arma,
    "armax": models.armax,
    "from_continuous": models.from_continuous,
    "continuous": models.from_continuous,
}
_ALIASES = {"F": "A", "H": "C"}
_ELSEWHERE = {"P": "P0", "x": "x0", "Ts": "dt"}  # other tools' names, which we only suggest


def checked(document: dict[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """Return the model's kind, and the other values under our own names."""
    values = {key: value for key, value in document.items() if value is not None}
    kind = values.pop("kind", None)
    if not isinstance(kind, str | None) or kind not in _KINDS:
        kinds = ", ".join(f'"{name}"' for name in _KINDS if name)
        raise ModelError(f"kind is {kind!r}. Give one of {kinds}, or leave it out for matrices.")
    known = [*_parameters(kind), *_parameters(None), *_ALIASES, "every", "kind"]
    for key, value in values.items():
        if key not in known:
            raise ModelError(f"{key!r} is not a known key. {_advice(key, value, known)}")
        if key in ("Q", "R") and key.lower() in _parameters(kind):
            raise ModelError(
                f'kind = "{kind}" computes {key} from its own keys. Did you mean {key.lower()!r}?'
            )
    for alias, key in _ALIASES.items():
        if alias in values and key in values:
            raise ModelError(f"{alias} is another name for {key}, and both are given. Keep one.")
    values = {_ALIASES.get(key, key): value for key, value in values.items()}
    required = [key for key, is_required in _parameters(kind).items() if is_required]
    if missing := [key for key in required if key not in values]:
        raise ModelError(
            f"The model lacks {', '.join(missing)}. It needs all of {', '.join(required)}: "
            "`kalman init` prints an example."
        )
    return kind, values


def build(kind: str | None, values: dict[str, Any]) -> Model:
    model = _KINDS[kind](**{key: value for key, value in values.items() if key != "every"})
    if "every" not in values:
        return model
    if "observed" in values:
        raise ModelError("every abbreviates observed, and both are given. Keep one.")
    if time_length(model) is None and not values.get("periodic", True):
        raise ModelError("every makes the model repeat, but periodic is false. Leave it out.")
    return model.replace(observed=_pattern(values["every"], model), periodic=not last_step(model))


def _parameters(kind: str | None) -> dict[str, bool]:
    """The keys that a kind takes, and whether each is required."""
    return {
        name: parameter.default is parameter.empty
        for name, parameter in inspect.signature(_KINDS[kind]).parameters.items()
        if parameter.kind is not parameter.VAR_KEYWORD and name != "continuous"
    }


def _advice(key: str, value: object, known: list[str]) -> str:
    if isinstance(value, dict):
        return "Put the model's keys at the top level, not in a table or an object."
    by_lower = {name.lower(): name for name in reversed(known)}
    nearest = difflib.get_close_matches(_ELSEWHERE.get(key, key).lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean {by_lower[nearest[0]]!r}?"
    if owner := next((kind for kind in _KINDS if key in _parameters(kind)), None):
        return f'It belongs to kind = "{owner}".'
    return f"The keys are {', '.join(dict.fromkeys(known))}."


def _pattern(value: object, model: Model) -> Any:
    """The `observed` in which each output comes at step 1, and then every so many steps."""
    m = len(model.outputs)
    every = shorthand.vector("every", value, m, f"the model has {shorthand.count(m, 'output')}")
    if np.iscomplexobj(every) or (every < 1).any() or (every % 1).any():
        raise ModelError(f"every is {every.tolist()}. Give whole numbers of steps, 1 or more.")
    period = math.lcm(*map(int, every))
    steps = time_length(model) or period
    if steps > min(_MAX_PERIOD, _MAX_PATTERN // m) and not time_length(model):
        raise ModelError(
            f"every repeats only after {period:,} steps, and the limit is "
            f"{min(_MAX_PERIOD, _MAX_PATTERN // m):,}. Choose rates that divide one another."
        )
    if model.periodic and steps % period:
        raise ModelError(
            f"every repeats after {period:,} steps, but the matrices after {steps:,}. "
            "Give the matrices for a whole number of its periods."
        )
    return np.arange(steps)[:, None] % every == 0
