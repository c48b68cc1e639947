"""Models from other libraries' objects, known by their attributes so that none is imported."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._model import shorthand
from kalman_offline._model.arguments import merged
from kalman_offline._model.model import Model
from kalman_offline._model.shorthand import Entries
from kalman_offline.models._correlated import correlated
from kalman_offline.models._sampled import from_continuous
from kalman_online import ModelError


def from_system(
    system: Any,
    Q: ArrayLike,
    R: Entries,
    dt: ArrayLike | None = None,
    *,
    N: ArrayLike | None = None,
    **further: Any,
) -> Model:
    """Add noise to a SciPy or python-control system.

    Args:
        system: A linear system, in state-space or transfer-function form.
        Q: The process noise's covariance, or its density if the system is continuous. The noise
            enters every state, unless `G` is given: `G=system.B` adds it to the inputs.
        R: The covariance of one sample's noise.
        dt: The step in seconds, at which a continuous system is sampled.
        N: cov(w(n+1), v(n)), as in `correlated`.
        **further: Other arguments of `Model`.

    Returns:
        The model, with the names that the system gives its signals.

    Raises:
        ModelError: If the system has no state-space form, or `dt` is missing or contradicts it.

    Example:
        >>> import scipy.signal
        >>> from_system(scipy.signal.dlti([1], [1, -0.5], dt=0.1), Q=1, R=4).A
        array([[0.5]])
    """
    system = _in_state_space(system)
    matrices = {name: getattr(system, name) for name in "ABCD"}
    given = _labels(system) | merged(matrices | {"Q": Q, "R": R}, further)
    if system.dt is None and hasattr(system, "isdtime"):  # in SciPy, None means continuous
        raise ModelError(
            "The system's dt is None, so it may be continuous or discrete. "
            "Make it with dt=0, or with its step."
        )
    if system.dt:
        model = Model(**given, dt=_discrete_step(system, dt))
    elif dt is None:
        raise ModelError("The system is continuous. Give dt, the step in seconds.")
    else:
        model = from_continuous(**given, dt=dt)
    if N is None:
        return model
    return correlated(model, N)


def _in_state_space(system: Any) -> Any:
    if not hasattr(system, "A") and hasattr(system, "to_ss"):
        try:
            system = system.to_ss()
        except (ValueError, NotImplementedError) as error:
            raise ModelError(
                f"The system has no state-space form ({error}). Give it as A, B, C and D."
            ) from None
    _require(system, ("A", "B", "C", "D", "dt"), "a linear system of SciPy or python-control")
    return system


def _discrete_step(system: Any, dt: Any) -> Any:
    if system.dt is True:  # discrete, with no stated step
        return dt
    if dt is None:
        return system.dt
    if np.ndim(dt) or not math.isclose(system.dt, shorthand.numbers("dt", dt).real):
        raise ModelError(
            f"dt is {dt!r}, but the system is already discrete, with dt={system.dt!r}. "
            "Leave dt out, or give the continuous system."
        )
    return system.dt


def _labels(system: Any) -> dict[str, Any]:
    """The names that the user gave to a python-control system's signals."""
    names = {}
    for signal, letter in (("state", "x"), ("output", "y"), ("input", "u")):
        labels = getattr(system, f"{signal}_labels", [])
        if any(label != f"{letter}[{i}]" for i, label in enumerate(labels)):
            names[f"{signal}s"] = labels
    return names


def from_filterpy(kf: Any, **changes: Any) -> Model:
    """The model of a filterpy KalmanFilter that is run as predict(u), then update(z).

    Args:
        kf: The filter. Its present `x` and `P` become the prior `x0` and `P0`.
        **changes: Arguments of `Model` to add or replace.

    Returns:
        A model whose filter gives the same estimates.

    Raises:
        ModelError: If filterpy would compute something else than a model says, as with a fading
            memory or a covariance that is no matrix.

    Example:
        >>> from filterpy.kalman import KalmanFilter
        >>> from_filterpy(KalmanFilter(dim_x=1, dim_z=1), states=["level"]).P0
        array([[1.]])
    """
    _require(kf, ("F", "H", "Q", "R", "x", "P"), "a linear KalmanFilter of filterpy")
    if getattr(kf, "alpha", 1) != 1 or getattr(kf, "alpha_sq", 1) != 1:
        raise ModelError(
            "The filter has a fading memory, which no model describes. Set alpha to 1, and raise Q."
        )
    if np.any(getattr(kf, "M", 0)):
        raise ModelError(
            "The filter's M correlates the measurement noise with the process noise before it, "
            "and models.correlated does so with the one after it. Make the shared noise a state."
        )
    x0 = np.ravel(kf.x)
    B = _input_matrix(getattr(kf, "B", None), len(x0))
    model = Model(A=kf.F, B=B, C=kf.H, Q=kf.Q, R=kf.R, x0=x0, P0=kf.P, input_lag=0)
    _check_broadcasting(kf, model, changes)
    return model.replace(**changes)


def _input_matrix(B: Any, n: int) -> Any:
    """filterpy takes one number for a multiple of the identity, and 0 for no inputs."""
    if B is None or np.ndim(B) > 0:
        return B
    if B == 0:
        return None
    return B * np.eye(n)


def _check_broadcasting(kf: Any, model: Model, changes: dict[str, Any]) -> None:
    """Refuse a covariance that we would read as a diagonal, and filterpy would not."""
    for name in ("Q", "R"):
        theirs = getattr(kf, name)
        if name not in changes and np.ndim(theirs) < 2 and np.any(theirs != getattr(model, name)):
            raise ModelError(
                f"The filter's {name} is no matrix, and filterpy adds it to every row of the "
                f"covariance, not only to the diagonal. Set {name} to the matrix that you mean."
            )
    keeps_prior = not changes.keys() & {"P0", "P1"}
    if keeps_prior and np.ndim(kf.P) == 1 and np.size(kf.P) > 1:
        raise ModelError(
            "The filter's P is a flat list, which filterpy multiplies as a vector and not as a "
            "diagonal. Set P to the matrix that you mean, such as np.diag(P)."
        )


def _require(thing: object, attributes: tuple[str, ...], wanted: str) -> None:
    for name in attributes:
        if not hasattr(thing, name):
            raise ModelError(f"This {type(thing).__name__} has no {name}. Give {wanted}.")
