"""The prior: before the first prediction (x0, P0), or at the first measurement (x1, P1).

State by state, its variance is given, diffuse (inf) or "stationary".
"""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kalman_offline._linalg import covariance, stationary
from kalman_offline._linalg.covariance import outer, variances
from kalman_offline._model import shorthand
from kalman_offline._model.stationary import stationary_block
from kalman_online import ModelError
from kalman_online._core.record import Array, field_values
from kalman_online._core.statespace import StateSpace

PRIOR_KEYS = ("x0", "P0", "x1", "P1")
STATIONARY = "stationary"

# As P0 or P1 this means what None does, but without the warning that a mean is given in vain.
# It is for code that makes a model again.
LEFT_OUT: Any = object()


class PriorOrigin(NamedTuple):
    """What the user asked for, which the prior's numbers do not show."""

    stationary: tuple[int, ...] = ()  # the states whose variance is solved for
    has_mean: bool = False


def make_prior(
    fields: Mapping[str, Any], given: Mapping[str, Any]
) -> tuple[dict[str, Array], PriorOrigin]:
    """Return one mean (x0 or x1) and one covariance (P0 or P1), given the model's other fields."""
    mean_name, name = prior_names(given)
    n = fields["A"].shape[-1]
    reason = f"the model has {shorthand.count(n, 'state')}"
    mean = shorthand.vector(mean_name, given[mean_name], n, reason)
    has_mean = given[mean_name] is not None
    if not has_covariance(given):
        if has_mean and given[name] is None:
            _warn_of_unused_mean(mean_name, name)
        return {mean_name: mean, "P1": np.diag(np.full(n, np.inf))}, PriorOrigin((), has_mean)

    P, is_stationary = _read_covariance(name, given[name], n, reason)
    if is_stationary.any():
        block = stationary_block(name, fields, is_stationary)
        P = P + _embedded(block.covariance().P, is_stationary)
        if not has_mean:
            mean = np.eye(n)[:, is_stationary] @ block.mean()
    origin = PriorOrigin(tuple(np.flatnonzero(is_stationary).tolist()), has_mean)
    return {mean_name: mean, name: P}, origin


def prior_names(given: Mapping[str, Any]) -> tuple[str, str]:
    """Return the names of the mean and the covariance at the time that the arguments speak of."""
    names = [name for name in PRIOR_KEYS if _is_stated(given.get(name))]
    times = {name[1] for name in names}
    if len(times) > 1:
        raise ModelError(
            f"The prior mixes {' and '.join(names)}. Give x0 and P0 (before the first prediction) "
            "or x1 and P1 (at the first measurement)."
        )
    if "1" in times:
        return "x1", "P1"
    return "x0", "P0"


def has_covariance(given: Mapping[str, Any]) -> bool:
    """Whether a model's arguments state P0 or P1."""
    return _is_stated(given.get("P0")) or _is_stated(given.get("P1"))


def prior_origin(model: StateSpace) -> PriorOrigin:
    """Return how a model's prior was asked for. A schedule keeps only the numbers."""
    return getattr(model, "_prior_origin", PriorOrigin())


def has_stationary_prior(model: StateSpace) -> bool:
    """Whether some of the prior follows from Q, and so changes with it."""
    return bool(prior_origin(model).stationary)


def covariance_name(model: StateSpace) -> str:
    """Return "P0" or "P1", whichever the model has."""
    return "P1" if model.P0 is None else "P0"


def given_covariance(model: StateSpace) -> Array:
    """Return the prior's covariance with zeros for its stationary states, and inf where diffuse."""
    P = getattr(model, covariance_name(model))
    return np.where(outer(_stationary_states(model)), 0, P)


def written_covariance(model: StateSpace) -> Array:
    """Return the prior's covariance as a matrix that may have "stationary" on its diagonal."""
    P = given_covariance(model)
    states = prior_origin(model).stationary
    if states:
        P = P.astype(object)
        P[states, states] = STATIONARY
    return P


def stationary_factor(model: StateSpace, Q: Array) -> Array:
    """Return the n×n factor F for which the prior would be `given_covariance` + F Fᴴ under this Q.

    F Fᴴ is linear in Q. For a continuous model without `dt`, Q is the density.
    """
    states = _stationary_states(model)
    fields = field_values(model) | {"Q": Q}
    if model.continuous is not None:
        fields["continuous"] = dataclasses.replace(model.continuous, Q=Q.reshape(-1, len(states)))
    block = stationary_block(covariance_name(model), fields, states)
    return _embedded(block.covariance().chol_P, states)


def prior_factor(model: StateSpace) -> Array:
    """Return an n×n square-root factor of the prior's finite part.

    An ill-conditioned stationary covariance has lost to rounding what its factor must hold. It is
    recognised by its numbers, so in a stored schedule too, and is solved again.
    """
    P, is_diffuse = split_diffuse(getattr(model, covariance_name(model)))
    states = variances(P) > 0
    if has_stationary_prior(model):
        states = _stationary_states(model)
    precise = _precise_factor(model, P[np.ix_(states, states)], states)
    if precise is None:
        return _factor_among(P, ~is_diffuse)
    return _embedded(precise, states) + _factor_among(P, ~is_diffuse & ~states)


def split_diffuse(P: Array) -> tuple[Array, Array]:
    """Return a prior's finite part, and which states are diffuse."""
    is_diffuse = np.diagonal(P) == np.inf
    return np.where(np.diag(is_diffuse), 0, P), is_diffuse


def _precise_factor(model: StateSpace, P: Array, states: Array) -> Array | None:
    """The factor of P if P is these states' stationary covariance and needs it, or else None."""
    deviations = np.sqrt(variances(P))
    scales = outer(np.where(deviations > 0, deviations, 1))
    if not deviations.any() or np.linalg.eigvalsh(P / scales)[0] > 1e-6:
        return None
    name = covariance_name(model)
    with contextlib.suppress(ModelError, np.linalg.LinAlgError):  # then P is some other matrix
        block = stationary_block(name, field_values(model), states)
        if stationary.needs_precision(block.A, P):
            solved = block.covariance()
            if (abs(solved.P - P) <= 1e-12 * scales).all():
                return solved.chol_P
    return None


def _factor_among(P: Array, states: Array) -> Array:
    if not states.any():
        return np.zeros_like(P)
    return _embedded(covariance.factor(P[np.ix_(states, states)]), states)


def _is_stated(value: object) -> bool:
    return value is not None and value is not LEFT_OUT


def _stationary_states(model: StateSpace) -> Array:
    return np.isin(np.arange(len(model.states)), prior_origin(model).stationary)


def _embedded(block: Array, states: Array) -> Array:
    """A matrix over all the states, which is zero outside the rows and columns of these."""
    matrix = np.zeros((len(states), len(states)), block.dtype)
    matrix[np.ix_(states, states)] = block
    return matrix


def _read_covariance(name: str, value: object, n: int, reason: str) -> tuple[Array, Array]:
    """Return the given part of the covariance, and which states are "stationary"."""
    marked = shorthand.find_marks(value, str)
    if marked is None:
        P = shorthand.covariance(name, value, n, reason, prior=True)
        return _checked(name, P), np.zeros(n, dtype=bool)
    for word in marked.marks:
        if word != STATIONARY:
            raise ModelError(
                f"{name} holds {word!r}. Give a covariance, inf for a diffuse prior, or "
                '"stationary".'
            )
    P = shorthand.covariance(name, marked.numbers, n, reason, prior=True)
    is_marked = shorthand.covariance(name, marked.codes, n, reason) != 0
    is_stationary = np.diagonal(is_marked)
    if (is_marked != np.diag(is_stationary)).any() or _has_covariances(P, is_stationary):
        raise ModelError(
            f'{name} has "stationary" off its diagonal, or a covariance beside it. Give it on the '
            "diagonal, and zero in the rest of its row and column."
        )
    return _checked(name, P), is_stationary


def _checked(name: str, P: Array) -> Array:
    finite, is_diffuse = split_diffuse(P)
    if np.isinf(finite).any() or _has_covariances(finite, is_diffuse):
        raise ModelError(
            f"{name} has an infinity off its diagonal, a negative one, or a covariance beside an "
            "infinite variance. For a diffuse state give inf on the diagonal, and zero in the "
            "rest of its row and column."
        )
    return np.where(np.diag(is_diffuse), np.inf, covariance.checked(name, finite))


def _has_covariances(P: Array, states: Array) -> bool:
    return bool(P[states].any() or P[:, states].any())


def _warn_of_unused_mean(mean_name: str, name: str) -> None:
    level = 1  # of the first caller outside this package
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("kalman_offline."):
        frame = frame.f_back
        level += 1
    warnings.warn(
        f"{mean_name} is given without {name}, so the prior is diffuse, and unless the gains are "
        f"steady the first samples overrule {mean_name} entirely. Give {name}, the variance of "
        f"{mean_name}'s error.",
        stacklevel=level,
    )
