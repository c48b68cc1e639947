"""From a model, or a schedule, back to the arguments of `Model` that make it."""

from dataclasses import fields
from typing import Any

import numpy as np

from kalman_offline._model import shorthand
from kalman_offline._model.column import column_entries, with_entries
from kalman_offline._model.prior import (
    LEFT_OUT,
    PRIOR_KEYS,
    STATIONARY,
    covariance_name,
    prior_origin,
    written_covariance,
)
from kalman_online import ModelError
from kalman_online._core.statespace import VARYING, StateSpace, prior_mean

# Each kind of name: the letter of its defaults, and the matrix and axis that count it.
NAMES = {"states": ("x", "A", -1), "outputs": ("y", "C", -2), "inputs": ("u", "B", -1)}


def arguments(model: StateSpace, /, **changes: Any) -> dict[str, Any]:
    """Return the shortest arguments that make this model again, with some changes."""
    given = {field.name: getattr(model, field.name) for field in fields(StateSpace)}
    for name in (*_defaults(model), *PRIOR_KEYS):
        del given[name]
    for name in ("C", "R"):
        given[name] = with_entries(name, given[name], column_entries(model))
    given |= _moved_prior(_prior_arguments(model), changes)
    if changes.keys() & {"A", "B", "b", "G", "Q", "dt"}:
        given["continuous"] = None
    return {name: value for name, value in (given | changes).items() if value is not None}


def merged(built: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return what a builder made together with the user's further arguments."""
    for name in built:
        if name in given:
            raise ModelError(
                f"{name} is given, but this kind of model computes it from its own arguments. "
                f"Leave {name} out, or give all the matrices yourself."
            )
    return built | given


def _defaults(model: StateSpace) -> list[str]:
    """The fields, other than the prior's, that would be the same if they were left out."""
    zeros = ["D", "b", "d", "u0"]
    if not model.inputs:  # otherwise B alone may tell that there are some
        zeros.append("B")
    names = [name for name in zeros if _is_constant_zero(name, getattr(model, name))]
    if np.array_equal(model.G, np.eye(len(model.states))):
        names.append("G")
    if model.observed.ndim == 1 and model.observed.all():
        names.append("observed")
    for name, (letter, _, _) in NAMES.items():
        own = getattr(model, name)
        if own == shorthand.names(name, None, len(own), letter):
            names.append(name)
    return names


def _is_constant_zero(name: str, value: Any) -> bool:
    return value.ndim == VARYING.get(name, 1) and not value.any()


def _prior_arguments(model: StateSpace) -> dict[str, Any]:
    origin = prior_origin(model)
    mean_name = "x1" if model.x0 is None else "x0"
    given = {}
    mean = prior_mean(model)
    is_unlike_default = mean.any() or mean_name == "x1"
    if origin.has_mean or (is_unlike_default and not origin.stationary):
        given[mean_name] = mean
    is_default = mean_name == "x0" and model.P0 is None  # x0 with a diffuse P1
    if not is_default:
        given[covariance_name(model)] = _shortest_covariance(model)
    elif given:
        given["P0"] = LEFT_OUT
    return given


def _shortest_covariance(model: StateSpace) -> Any:
    if len(prior_origin(model).stationary) == len(model.states):
        return STATIONARY
    P = written_covariance(model)
    if P.dtype == object and not np.triu(P, 1).any():
        return np.diagonal(P)
    return P


def _moved_prior(prior: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Drop what a change of the prior supersedes. What is left of the other time is an error."""
    prior = dict(prior)
    if prior.get("P0") is LEFT_OUT and changes.keys() & PRIOR_KEYS:
        del prior["P0"]
    for new, old in ("01", "10"):
        if changes.get(f"P{new}") is None and changes.get(f"x{new}") is None:
            continue
        if f"P{new}" in changes:
            prior.pop(f"P{old}", None)
        if f"x{new}" in changes or not np.any(prior.get(f"x{old}", 0)):
            prior.pop(f"x{old}", None)
    return prior
