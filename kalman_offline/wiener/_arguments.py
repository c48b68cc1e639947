"""Check the arguments that the Wiener filters share."""

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._model import shorthand
from kalman_offline._model.model import Model, arguments
from kalman_offline._model.requirements import require_known_steps
from kalman_offline._model.shorthand import count, describe
from kalman_online import DataError, ModelError
from kalman_online._core.record import Array, is_count
from kalman_online._core.statespace import StateSpace, time_length

LONGEST = 2**20  # samples in a lead, a lag or one side of an impulse response
MOST_TAPS = 2**16  # where the work grows as the square of their number
MOST_DENSE_TAPS = 2**13  # where it grows as the cube, and the memory as the square


def read_signal(name: str, value: ArrayLike) -> Array:
    """Return one finite sample a step, from a flat sequence or a single column."""
    try:
        kind = complex if np.iscomplexobj(value) else float
        samples: Array = np.ma.filled(np.ma.asarray(value, kind), np.nan)
    except (TypeError, ValueError):
        raise DataError(f"{name} is not a list of numbers. Give one number a step.") from None
    is_one_signal = samples.ndim > 0 and samples.shape[1:] in ((), (1,))
    if not is_one_signal:
        raise DataError(f"{name} is {describe(samples)}. Give one signal, as a flat list.")
    faults = np.flatnonzero(~np.isfinite(samples))
    if faults.size:
        raise DataError(
            f"{name}[{faults[0]}] is missing or infinite, and a Wiener filter needs every sample. "
            "Fill the gap, or use a Kalman filter or smoother, which handle gaps."
        )
    return samples.ravel()


def read_correlation(name: str, value: ArrayLike) -> Array:
    r = np.atleast_1d(shorthand.numbers(name, value))
    if r.ndim != 1 or not r.size:
        raise ModelError(f"{name} is {describe(r)}. Give a flat list, for the lags 0, 1, 2, ...")
    return r


def read_power(name: str, value: ArrayLike) -> float:
    power = shorthand.numbers(name, value)
    if power.size != 1 or not abs(power.imag) <= 1e-10 * power.real:
        raise ModelError(f"{name} is {power}, which is no power. Give one number, zero or more.")
    return float(power.real.item())


def check_taps(taps: int, most: int = MOST_TAPS) -> None:
    if not is_count(taps, 1):
        raise ModelError(f"taps is {taps!r}. Give a whole number, 1 or more.")
    if taps > most:
        raise ModelError(
            f"{taps:,} taps would take too long to design: the limit is {most:,}. Use fewer taps, "
            "or design a model's causal or noncausal filter, which may have any length."
        )


def check_lead(lead: int) -> None:
    if not isinstance(lead, int | np.integer) or abs(lead) > LONGEST:
        raise ModelError(
            f"lead is {lead!r}. Give a whole number of steps, up to {LONGEST:,} either way: "
            "positive to predict, negative for a fixed lag."
        )


def read_model(model: StateSpace) -> Model:
    """Return the model (or a schedule's), if one time-invariant linear filter can serve it."""
    if not isinstance(model, StateSpace):
        raise ModelError(
            f"The model must be a Model, not {type(model).__name__}. Build one with Model(...), "
            "Model.load(path) or models.arma(...)."
        )
    require_known_steps(model, "a Wiener filter")
    instead = "or use a Kalman filter or smoother, which take any model."
    if len(model.outputs) != 1:
        raise ModelError(
            f"The model has {count(len(model.outputs), 'output')}, but a Wiener filter reads one "
            f"signal. Give a model with one output, {instead}"
        )
    if time_length(model) is not None or not model.observed.all():
        raise ModelError(
            "The model varies with time or skips samples, but a Wiener filter is time-invariant. "
            f"Give constant matrices, {instead}"
        )
    if any(M.any() for M in (model.B, model.D, model.b, model.d)):
        raise ModelError(
            "The model has inputs or offsets, which a Wiener filter cannot carry. Subtract their "
            f"response from the data and leave B, D, b and d out, {instead}"
        )
    return model if isinstance(model, Model) else Model(**arguments(model))


def read_target(model: StateSpace, target: ArrayLike | None) -> Array:
    """Return the row that picks the wanted signal from the state."""
    n = len(model.states)
    if target is None:
        return np.asarray(model.C[0])
    if isinstance(target, str):
        if target not in model.states:
            raise ModelError(
                f"target is {target!r}, which is no state. Give one of "
                f"{', '.join(model.states)}, or a row of {count(n, 'number')}."
            )
        return np.eye(1, n, model.states.index(target)).ravel()
    row = shorthand.matrix("target", target, flat="row")
    if row.shape != (1, n):
        raise ModelError(
            f"target is {describe(row)}, but the model has {count(n, 'state')}. "
            f"Give one row of {count(n, 'number')}, or a state's name."
        )
    return np.asarray(row[0])
