"""Models from other libraries' objects, known by their attributes so that none is imported."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._model import shorthand
from kalman_offline._model.model import Model
from kalman_offline.models._checks import merged
from kalman_offline.models._sampled import from_continuous
from kalman_online import ModelError


def from_system(
    system: Any, Q: ArrayLike, R: ArrayLike, dt: ArrayLike | None = None, **further: Any
) -> Model:
    """Add noise to a SciPy or python-control system, in state-space or transfer-function form.

    A continuous system is sampled every `dt` seconds, and `Q` is then a density. The noise enters
    every state, unless `G` is given: `G=system.B` adds it to the inputs.
    """
    if not hasattr(system, "A") and hasattr(system, "to_ss"):
        try:
            system = system.to_ss()
        except (ValueError, NotImplementedError) as error:
            raise ModelError(
                f"The system has no state-space form ({error}). Give it as A, B, C and D."
            ) from None
    _require(system, ("A", "B", "C", "D", "dt"), "a linear system of SciPy or python-control")
    matrices = {name: getattr(system, name) for name in "ABCD"}
    given = _labels(system) | merged(matrices | {"Q": Q, "R": R}, further)
    if system.dt is None and hasattr(system, "isdtime"):  # in SciPy, None means continuous
        raise ModelError(
            "The system's dt is None, so it may be continuous or discrete. "
            "Make it with dt=0, or with its step."
        )
    if not system.dt:
        if dt is None:
            raise ModelError("The system is continuous. Give dt, the step in seconds.")
        return from_continuous(**given, dt=dt)
    step: Any = dt if system.dt is True else system.dt  # True is discrete with no stated step
    if dt is not None and (np.ndim(dt) or not math.isclose(step, shorthand.numbers("dt", dt).real)):
        raise ModelError(
            f"dt is {dt!r}, but the system is already discrete, with dt={system.dt!r}. "
            "Leave dt out, or give the continuous system."
        )
    return Model(**given, dt=step)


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

    Its present `x` and `P` become the prior `x0` and `P0`.
    """
    _require(kf, ("F", "H", "Q", "R", "x", "P"), "a linear KalmanFilter of filterpy")
    if getattr(kf, "alpha", 1) != 1 or getattr(kf, "alpha_sq", 1) != 1:
        raise ModelError(
            "The filter has a fading memory, which no model describes. Set alpha to 1, and raise Q."
        )
    if np.any(getattr(kf, "M", 0)):
        raise ModelError(
            "The filter's M correlates the process and measurement noises, and a Model's are "
            "independent. Make the shared noise a state."
        )
    x0, B = np.ravel(kf.x), getattr(kf, "B", None)
    if B is not None and np.ndim(B) == 0:
        B = B * np.eye(len(x0)) if B else None
    model = Model(A=kf.F, B=B, C=kf.H, Q=kf.Q, R=kf.R, x0=x0, P0=kf.P, input_lag=0)
    for name in ("Q", "R"):
        theirs, ours = getattr(kf, name), getattr(model, name)
        if name not in changes and np.ndim(theirs) < 2 and np.any(theirs != ours):
            raise ModelError(
                f"The filter's {name} is no matrix, and filterpy adds it to every row of the "
                f"covariance, not only to the diagonal. Set {name} to the matrix that you mean."
            )
    return model.replace(**changes)


def _require(thing: object, attributes: tuple[str, ...], wanted: str) -> None:
    for name in attributes:
        if not hasattr(thing, name):
            raise ModelError(f"This {type(thing).__name__} has no {name}. Give {wanted}.")
