"""Difference equations in state-space form."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg import covariance
from kalman_offline._model import shorthand
from kalman_offline._model.model import Model
from kalman_offline.models._checks import check_states, merged
from kalman_online import ModelError
from kalman_online._core.record import Array


def arma(
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    variance: float = 1.0,
    noise: float = 0.0,
    **further: Any,
) -> Model:
    """The signal s(n) = Σ ar[k] s(n-1-k) + w(n) + Σ ma[k] w(n-1-k), seen in white noise.

    `variance` is that of w, and `noise` that of the measurement. The signal is C x, the first
    state. The prior is stationary where the signal is, and otherwise diffuse.
    """
    for name, value in (("ar", ar), ("ma", ma)):
        if (array := shorthand.numbers(name, value)).ndim > 1:
            raise ModelError(
                f"{name} is {shorthand.describe(array)}. Give a flat list of coefficients, "
                "or use armax for matrices."
            )
    return armax(ar, ma, variance, noise, **further)


def armax(
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    variance: ArrayLike = 1.0,
    noise: ArrayLike = 0.0,
    exog: ArrayLike = (),
    **further: Any,
) -> Model:
    """The vector s(n) = Σ ar[k] s(n-1-k) + Σ exog[k] u(n-k) + w(n) + Σ ma[k] w(n-1-k), in noise.

    Each of `ar`, `ma` and `exog` is a list of matrices, one matrix, or a list of numbers for a
    scalar signal. The rest is as in `arma`: the first states are the signal.
    """
    terms = {"ar": ar, "ma": ma, "exog": exog}
    stacks = {name: _matrices(name, value) for name, value in terms.items()}
    m = next((stack.shape[1] for stack in stacks.values() if len(stack)), 1)
    reason = f"the signal has {shorthand.count(m, 'component')}"
    ar, ma, exog = (
        _of_shape(name, stack, m, stack.shape[2] if name == "exog" else m, reason)
        for name, stack in stacks.items()
    )
    n = m * max(len(ar), len(ma) + 1, len(exog))
    check_states(n, "The coefficients")
    Q, R = (
        covariance.checked(name, shorthand.covariance(name, value, m, reason))
        for name, value in (("variance", variance), ("noise", noise))
    )
    # Observer form: block k holds what the past has already contributed to s(n+k).
    C = np.eye(m, n)
    built = {
        "A": _column(ar, n) @ C + np.eye(n, k=m),
        "G": _column(np.concatenate([np.eye(m)[None], ma]), n),
        "C": C,
        "Q": Q,
        "R": R,
    }
    if len(exog):
        built |= {"B": _column(exog, n)}
        further = {"input_lag": 0} | further
    model = Model(**merged(built, further))
    if further.get("P0") is None and further.get("P1") is None:
        with contextlib.suppress(ModelError):  # there is no stationary covariance
            return model.replace(**{"P0" if model.x1 is None else "P1": "stationary"})
    return model


def _matrices(name: str, value: ArrayLike) -> Array:
    array = shorthand.numbers(name, value)
    if array.ndim > 3 or (array.ndim > 1 and 0 in array.shape[-2:]):
        raise ModelError(f"{name} is {shorthand.describe(array)}. Give a list of matrices.")
    return array.reshape(-1, *(array.shape[-2:] if array.ndim > 1 else (1, 1)))


def _of_shape(name: str, stack: Array, rows: int, columns: int, reason: str) -> Array:
    if len(stack):
        shorthand.fit_shape(f"Each matrix of {name}", stack[0], rows, columns, reason)
    return stack.reshape(len(stack), rows, columns)


def _column(stack: Array, rows: int) -> Array:
    """The matrices one above the other, and then zeros."""
    column = stack.reshape(-1, stack.shape[2])
    return np.pad(column, ((0, rows - len(column)), (0, 0)))
