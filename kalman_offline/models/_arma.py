"""Difference equations in state-space form (Harvey's form, also called observer form)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._model import shorthand
from kalman_offline._model.arguments import merged
from kalman_offline._model.matrices import read_covariance
from kalman_offline._model.model import Model
from kalman_offline._model.prior import STATIONARY, has_covariance, prior_names
from kalman_offline._model.recipe import remembering
from kalman_offline._model.shorthand import Entries
from kalman_offline._model.stationary import NotStationary
from kalman_offline.models._checks import check_states, measurement_noise
from kalman_online import ModelError
from kalman_online._core.record import Array


@remembering
def arma(
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    variance: float = 1.0,
    noise: Entries = 0.0,
    **further: Any,
) -> Model:
    """The signal s(n) = Σ ar[k] s(n-1-k) + w(n) + Σ ma[k] w(n-1-k), seen in white noise.

    Args:
        ar: The autoregressive coefficients.
        ma: The moving-average coefficients.
        variance: The variance of w.
        noise: The variance of the measurement's noise, or a `Column`.
        **further: Other arguments of `Model`.

    Returns:
        A model whose first state is the signal. Its prior is stationary if the signal is, and
        diffuse if it has a unit root or is unstable.

    Raises:
        ModelError: If an argument is not valid, or the poles are so close together that double
            precision cannot hold the stationary prior.

    Example:
        >>> arma(ar=[0.5], variance=3).P0
        array([[4.]])
    """
    for name, value in (("ar", ar), ("ma", ma)):
        array = shorthand.numbers(name, value)
        if array.ndim > 1:
            raise ModelError(
                f"{name} is {shorthand.describe(array)}. Give a flat list of coefficients, "
                "or use armax for matrices."
            )
    return armax(ar, ma, variance, noise, **further)


@remembering
def armax(
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    variance: ArrayLike = 1.0,
    noise: Entries = 0.0,
    exog: ArrayLike = (),
    **further: Any,
) -> Model:
    """The vector s(n) = Σ ar[k] s(n-1-k) + Σ exog[k] u(n-k) + w(n) + Σ ma[k] w(n-1-k), in noise.

    Args:
        ar, ma, exog: Each is a list of matrices, one matrix, or numbers for a scalar signal.
        variance: The covariance of w.
        noise: The covariance of the measurement's noise.
        **further: Other arguments of `Model`.

    Returns:
        A model whose first states are the signal, with the prior that `arma` describes.

    Raises:
        ModelError: As `arma` does, or if the matrices differ in size.

    Example:
        >>> armax(ar=[0.5], exog=[2], inputs=["valve"]).B
        array([[2.]])
    """
    ar, ma, exog = _read_coefficients(ar=ar, ma=ma, exog=exog)
    m = ar.shape[1]
    n = m * max(len(ar), len(ma) + 1, len(exog))
    check_states(n, "The coefficients")

    # Block k of the state holds what the past has already contributed to s(n+k).
    C = np.eye(m, n)
    built = {
        "A": _block_column(ar, n) @ C + np.eye(n, k=m),
        "G": _block_column(np.concatenate([np.eye(m)[None], ma]), n),
        "C": C,
        "Q": read_covariance("variance", variance, m, _signal_size(m)),
        "R": measurement_noise("noise", noise, m, _signal_size(m)),
    }
    if len(exog):
        built["B"] = _block_column(exog, n)
        further = {"input_lag": 0} | further
    return _stationary_if_stable(merged(built, further))


def _stationary_if_stable(given: dict[str, Any]) -> Model:
    if has_covariance(given):
        return Model(**given)
    _, name = prior_names(given)
    prior: dict[str, Any] = {name: STATIONARY}
    try:
        return Model(**given | prior)
    except NotStationary:
        return Model(**given)


def _read_coefficients(**terms: ArrayLike) -> list[Array]:
    """Return each term as a stack of matrices with one row for each component of the signal."""
    stacks = {name: _matrices(name, value) for name, value in terms.items()}
    m = next((stack.shape[1] for stack in stacks.values() if len(stack)), 1)
    for name, stack in stacks.items():
        columns = stack.shape[2] if name == "exog" else m
        if len(stack):
            shorthand.fit_shape(f"Each matrix of {name}", stack[0], m, columns, _signal_size(m))
        stacks[name] = stack.reshape(len(stack), m, columns)
    return list(stacks.values())


def _signal_size(m: int) -> str:
    return f"the signal has {shorthand.count(m, 'component')}"


def _matrices(name: str, value: ArrayLike) -> Array:
    array = shorthand.numbers(name, value)
    if array.ndim < 2:
        return array.reshape(-1, 1, 1)
    if array.ndim > 3 or 0 in array.shape[-2:]:
        raise ModelError(f"{name} is {shorthand.describe(array)}. Give a list of matrices.")
    return array.reshape(-1, *array.shape[-2:])


def _block_column(stack: Array, rows: int) -> Array:
    """The matrices one above the other, and then zeros."""
    column = stack.reshape(-1, stack.shape[2])
    return np.pad(column, ((0, rows - len(column)), (0, 0)))
