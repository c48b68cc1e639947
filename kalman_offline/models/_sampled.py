"""Models sampled from continuous time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg import covariance
from kalman_offline._linalg.covariance import adjoint, hermitian
from kalman_offline._model import shorthand
from kalman_offline._model.continuous import at_intervals, discretise
from kalman_offline._model.model import Model
from kalman_offline.models._checks import check_states, merged, whole
from kalman_online import ModelError
from kalman_online._core.statespace import VARYING, Continuous, time_length

_DERIVATIVES = {0: "", 1: "_velocity", 2: "_acceleration", 3: "_jerk"}


def from_continuous(
    A: ArrayLike,
    C: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    dt: ArrayLike | None = None,
    *,
    B: ArrayLike | None = None,
    G: ArrayLike | None = None,
    b: ArrayLike | None = None,
    **further: Any,
) -> Model:
    """Sample dx/dt = A x + B u + b + G w exactly, with u held through each interval.

    `Q` is the density of the white noise w, and `R` the covariance of one sample's noise. `dt` is
    the step in seconds, or an array that holds the interval before each step.
    """
    # The rates have the shapes and shorthands of a discrete model's matrices.
    rates = Model(A=A, B=B, b=b, G=G, Q=Q, C=C, R=R, D=further.get("D"))
    for name in ("A", "B", "b", "G", "Q"):
        if getattr(rates, name).ndim > VARYING[name]:
            raise ModelError(
                f"{name} varies with time, but a continuous model's is constant. "
                "Give one, or sample the model yourself."
            )
    density = hermitian(rates.G @ rates.Q @ adjoint(rates.G))
    continuous = Continuous(A=rates.A, B=rates.B, b=rates.b, Q=density)
    if dt is None:
        A, B, b, Q = (stack[0] for stack in discretise(continuous, 0))
        built = {"A": A, "B": B, "b": b, "Q": Q, "C": C, "R": R, "continuous": continuous}
        return Model(**merged(built, further))
    intervals = shorthand.numbers("dt", dt)
    if np.iscomplexobj(intervals) or not (intervals > 0).any():
        raise ModelError("dt is not positive. Give the step in seconds, or each step's interval.")
    step = float(intervals.max())
    A, B, b, Q = (stack[0] for stack in discretise(continuous, step))
    built = {"A": A, "B": B, "b": b, "Q": Q, "C": C, "R": R, "dt": step, "continuous": continuous}
    model = Model(**merged(built, further))
    return _uneven(model, intervals) if intervals.ndim else model


def _uneven(model: Model, intervals: ArrayLike) -> Model:
    uneven = at_intervals(model, intervals)
    if len(uneven.A) % (time_length(model) or 1):
        raise ModelError(
            f"dt has {len(uneven.A):,} intervals, but the model's other time axes have "
            f"{time_length(model):,} steps. Give each the same number."
        )
    return uneven.replace(periodic=True) if model.periodic else uneven


def kinematic(
    order: int = 1,
    dims: int = 1,
    dt: ArrayLike | None = 1.0,
    q: ArrayLike = 1.0,
    r: ArrayLike = 1.0,
    **further: Any,
) -> Model:
    """Track positions in `dims` axes, whose derivative of the given order is a random walk.

    Order 0 is a random walk, 1 constant velocity and 2 constant acceleration. `q` is the density
    of the white noise that drives each axis, and `r` the variance of a measured position: one
    number, one an axis, or a matrix. The states go axis by axis: x, x_velocity, y, y_velocity.
    The axes take the names of the `outputs`, if there are any.
    """
    size, dims = whole("order", order, 0) + 1, whole("dims", dims, 1)
    check_states(size * dims, f"order {size - 1} with dims {dims}")
    q, r = (
        covariance.checked(name, shorthand.covariance(name, value, dims, f"dims is {dims}"))
        for name, value in (("q", q), ("r", r))
    )
    if further.get("outputs") is None and dims <= 3:
        axes = tuple("xyz"[:dims])
    else:
        axes = shorthand.names("outputs", further.get("outputs"), dims, "x")
    if further.get("states") is None:
        further["states"] = [
            axis + _DERIVATIVES.get(k, f"_derivative{k}") for axis in axes for k in range(size)
        ]
    built = {
        "A": np.kron(np.eye(dims), np.eye(size, k=1)),
        "G": np.kron(np.eye(dims), np.eye(size)[:, -1:]),
        "C": np.kron(np.eye(dims), np.eye(size)[:1]),
    }
    return from_continuous(**merged(built | {"Q": q, "R": r, "dt": dt}, further))
