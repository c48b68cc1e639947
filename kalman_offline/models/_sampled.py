"""Models sampled from continuous time."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._model import shorthand
from kalman_offline._model.arguments import merged
from kalman_offline._model.continuous import continuous_model
from kalman_offline._model.matrices import read_covariance
from kalman_offline._model.model import Model
from kalman_offline._model.recipe import remembering
from kalman_offline._model.shorthand import Entries
from kalman_offline.models._checks import check_states, measurement_noise, whole
from kalman_online import ModelError

_DERIVATIVES = {0: "", 1: "_velocity", 2: "_acceleration", 3: "_jerk"}
_MAX_ORDER = 100  # near it the position's noise, which falls as 1 / order!², underflows


@remembering
def from_continuous(
    A: ArrayLike,
    C: Entries,
    Q: ArrayLike,
    R: Entries,
    dt: ArrayLike | None = None,
    *,
    B: ArrayLike | None = None,
    G: ArrayLike | None = None,
    b: ArrayLike | None = None,
    **further: Any,
) -> Model:
    """Sample dx/dt = A x + B u + b + G w exactly, with u held through each interval.

    Args:
        A, B, G, b: The terms of the differential equation, per second.
        C: The measurement matrix.
        Q: The spectral density of the white noise w.
        R: The covariance of one sample's noise.
        dt: The step in seconds, or an array of the interval before each step. Leave it out if
            the data's times give every interval; the prior then holds at the first sample.
        **further: Other arguments of `Model`.

    Returns:
        The sampled model. Unless `dt` is an array, it can also take rows at uneven times.

    Raises:
        ModelError: If an argument is not valid, or the model overflows within a step.

    Example:
        >>> from_continuous(A=0, C=1, Q=4, R=1, dt=0.5).Q
        array([[2.]])
    """
    return continuous_model(dt, A=A, B=B, b=b, G=G, Q=Q, C=C, R=R, **further)


@remembering
def kinematic(
    order: int = 1,
    dims: int = 1,
    dt: ArrayLike | None = 1.0,
    q: ArrayLike = 1.0,
    r: Entries = 1.0,
    **further: Any,
) -> Model:
    """Track positions in `dims` axes, whose derivative of the given order is a random walk.

    These are the continuous white-noise models of Bar-Shalom, Li and Kirubarajan, "Estimation with
    Applications to Tracking and Navigation", section 6.2.

    Args:
        order: 0 for a random walk, 1 for constant velocity, 2 for constant acceleration.
        dims: The number of axes.
        dt: The step in seconds, an array of intervals, or None if the data's times give them.
        q: The density of the white noise: one number, one an axis, or a matrix.
        r: The variance of a measured position, likewise. It may be a `Column`.
        **further: Other arguments of `Model`. The axes take the names of any `outputs`.

    Returns:
        A continuous model whose states go axis by axis.

    Raises:
        ModelError: If an argument is not valid.

    Example:
        >>> kinematic(order=1, dims=2, dt=0.1, outputs=["east", "north"]).states
        ('east', 'east_velocity', 'north', 'north_velocity')
    """
    order = whole("order", order, 0)
    dims = whole("dims", dims, 1)
    size = order + 1  # states an axis
    check_states(size * dims, f"order {order} with dims {dims}")
    if order > _MAX_ORDER:
        raise ModelError(
            f"order is {order:,}, and the limit is {_MAX_ORDER}. It counts derivatives: "
            "give 1 for constant velocity, or 2 for constant acceleration."
        )
    axes = np.eye(dims)
    built = {
        "A": np.kron(axes, np.eye(size, k=1)),
        "G": np.kron(axes, np.eye(size)[:, -1:]),
        "C": np.kron(axes, np.eye(size)[:1]),
        "Q": read_covariance("q", q, dims, f"dims is {dims}"),
        "R": measurement_noise("r", r, dims, f"dims is {dims}"),
    }
    if further.get("states") is None:
        further["states"] = _state_names(size, dims, further.get("outputs"))
    return continuous_model(dt, **merged(built, further))


def _state_names(size: int, dims: int, outputs: object) -> list[str]:
    if outputs is None and dims <= 3:
        outputs = list("xyz"[:dims])
    axes = shorthand.names("outputs", outputs, dims, "x")
    return [axis + _DERIVATIVES.get(k, f"_derivative{k}") for axis in axes for k in range(size)]
