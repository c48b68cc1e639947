"""Models that are sampled from continuous time: at one step, or at each row's own interval."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg.covariance import adjoint, hermitian
from kalman_offline._model import shorthand
from kalman_offline._model.arguments import arguments, merged
from kalman_offline._model.discretisation import discretise, one_step
from kalman_offline._model.model import Model
from kalman_offline._model.recipe import pass_on_recipe
from kalman_online import ModelError
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.statespace import (
    VARYING,
    Continuous,
    StateSpace,
    at_rows,
    last_step,
    time_length,
)

__all__ = ["at_intervals", "continuous_model", "discretise", "interval_matrices", "sampled_at"]

_DYNAMICS = ("A", "B", "b", "G", "Q")


def continuous_model(dt: ArrayLike | None = None, **given: Any) -> Model:
    """Return the model that `models.from_continuous` describes.

    Without `dt`, its own matrices are those of an interval of zero. So its prior holds at the time
    of the first sample, and the data's times must give every later interval.
    """
    continuous = _read_dynamics(given)
    further = {name: value for name, value in given.items() if name not in _DYNAMICS}
    further = merged({"continuous": continuous}, further)
    if dt is None:
        return Model(**further | one_step(continuous, 0))
    intervals = shorthand.numbers("dt", dt)
    if np.iscomplexobj(intervals) or not (intervals > 0).any():
        raise ModelError("dt is not positive. Give the step in seconds, or each step's interval.")
    step = float(intervals.max())
    model = Model(**further | one_step(continuous, step), dt=step)
    if intervals.ndim == 0:
        return model
    return _with_uneven_steps(model, intervals)


def sampled_at(model: StateSpace, step: float) -> Model:
    """Return a continuous model (or a schedule's) sampled every `step` seconds."""
    continuous = _dynamics_of(model)
    matrices = one_step(continuous, step)
    sampled = Model(**arguments(model, **matrices, dt=step, continuous=continuous))
    pass_on_recipe(model, sampled, {"dt": step})
    return sampled


def interval_matrices(model: StateSpace, intervals: Array) -> RowMatrices | None:
    """Return the matrices of rows that come so many seconds after the last; None if all at `dt`."""
    is_uneven = intervals != model.dt
    if model.continuous is None or not is_uneven.any():
        return None
    index = np.full(len(intervals), -1)
    uneven = intervals[is_uneven]
    if _often_repeat(uneven):
        uneven, index[is_uneven] = np.unique(uneven, return_inverse=True)
    else:  # the filter then reads the matrices in the order in which they lie in memory
        index[is_uneven] = np.arange(len(uneven))
    return RowMatrices(index, *discretise(model.continuous, uneven))


def at_intervals(model: StateSpace, intervals: ArrayLike) -> Model:
    """Return a continuous model (or a schedule's) with one step for each interval, in seconds."""
    A, B, b, Q = discretise(_dynamics_of(model), intervals)
    end = last_step(model)
    if end is not None and len(A) > end:
        raise ModelError(
            f"There are {len(A):,} intervals, but the model ends at step {end:,}. "
            "Give it more steps, or periodic=True."
        )
    given = arguments(model, A=A, B=B, b=b, G=None, Q=Q, dt=None, periodic=False)
    for name in VARYING.keys() - _DYNAMICS:
        if getattr(model, name).ndim > VARYING[name]:
            given[name] = at_rows(model, name, np.arange(len(A)))
    # A stationary prior is that of the continuous process, whatever the intervals.
    for mean, covariance in (("x0", "P0"), ("x1", "P1")):
        if covariance in given and getattr(model, covariance) is not None:
            given[mean] = getattr(model, mean)
            given[covariance] = getattr(model, covariance)
    return Model(**given)


def _often_repeat(intervals: Array) -> bool:
    """Whether a tenth of a sample of them are repeats, as the ticks of a coarse clock are."""
    sample = intervals[:: len(intervals) // 256 + 1].tolist()
    return len(set(sample)) < 0.9 * len(sample)


def _dynamics_of(model: StateSpace) -> Continuous:
    if model.continuous is None:
        raise ModelError(
            "The model is discrete, so it has only its own step. "
            "Build it with models.kinematic or models.from_continuous."
        )
    return model.continuous


def _read_dynamics(given: dict[str, Any]) -> Continuous:
    # The rates have the shapes and shorthands of a discrete model's matrices.
    rates = Model(**{name: given[name] for name in (*_DYNAMICS, "C", "D", "R") if name in given})
    for name in _DYNAMICS:
        if getattr(rates, name).ndim > VARYING[name]:
            raise ModelError(
                f"{name} varies with time, but a continuous model's is constant. "
                "Give one, or sample the model yourself."
            )
    density = hermitian(rates.G @ rates.Q @ adjoint(rates.G))
    return Continuous(A=rates.A, B=rates.B, b=rates.b, Q=density)


def _with_uneven_steps(model: Model, intervals: Array) -> Model:
    uneven = at_intervals(model, intervals)
    if len(intervals) % (time_length(model) or 1):
        raise ModelError(
            f"dt has {len(intervals):,} intervals, but the model's other time axes have "
            f"{time_length(model):,} steps. Give each the same number."
        )
    if model.periodic:
        return uneven.replace(periodic=True)
    return uneven
