"""Draw states and measurements from a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg.covariance import factor
from kalman_offline._model.prior import split_diffuse
from kalman_offline._model.requirements import require_known_steps
from kalman_online import ModelError
from kalman_online._core import arrays
from kalman_online._core.record import MAX_BYTES, Array, is_count
from kalman_online._core.statespace import StateSpace, at_rows, last_step, prior_mean

_BAND_ENTRIES = 2**19  # solved at a time


@dataclass(frozen=True, eq=False)
class Simulation:
    """The true states `x` (T, n), and the measurements `y` (T, m), NaN where not observed."""

    x: Array
    y: Array


def simulate(
    model: StateSpace,
    steps: int,
    u: ArrayLike | None = None,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Draw one run of a model. A diffuse state starts at its mean; complex noise is circular."""
    check_steps(model, steps)
    inputs = _inputs(model, u, steps)
    (n, q), rows = model.G.shape[-2:], np.arange(steps)
    rng = _generator(seed)
    prior = split_diffuse(np.asarray(model.P1 if model.P0 is None else model.P0))[0]
    error = factor(prior) @ _white(rng, (n,), model)
    # One row a step, so that a longer run starts with the shorter one.
    w, v = np.hsplit(_white(rng, (steps, q + len(model.outputs)), model), [q])

    def times(M: Array, vectors: Array) -> Array:
        if M.ndim == 2:
            return np.asarray(vectors @ M.T)
        return np.asarray(np.einsum("tij,tj->ti", M[rows % len(M)], vectors))

    acting = np.vstack([model.u0, inputs[:-1]]) if model.input_lag else inputs
    known = times(model.B, acting) + at_rows(model, "b", rows)
    noise = times(model.G @ factor(model.Q), w)
    A = at_rows(model, "A", 0)
    # The prior stands either before the first prediction, or in its place.
    known[0] = A @ prior_mean(model) + known[0] if model.x1 is None else model.x1
    noise[0] = A @ error + noise[0] if model.P1 is None else error
    with np.errstate(over="ignore", invalid="ignore"):
        x = _propagate(model, known + noise)
        y = times(model.C, x) + times(model.D, inputs) + at_rows(model, "d", rows)
        y += times(factor(model.R), v)
    finite = np.isfinite(x).all(axis=1) & np.isfinite(y).all(axis=1)
    if not finite.all():
        raise ModelError(
            f"The model is unstable, and passes the largest number at step {finite.argmin() + 1:,}"
            ". Simulate fewer steps, or check A."
        )
    return Simulation(x, np.where(at_rows(model, "observed", rows), y, np.nan))


def check_steps(model: StateSpace, steps: int) -> None:
    if not isinstance(model, StateSpace):
        raise ModelError(f"simulate() takes a Model, not a {type(model).__name__}. Give the model.")
    require_known_steps(model, "simulate()")
    if not is_count(steps, 1):
        raise ModelError(f"steps is {steps!r}. Give a whole number, 1 or more.")
    if steps > (last_step(model) or steps):
        raise ModelError(
            f"steps is {steps:,}, but the model ends at step {last_step(model):,}. "
            "Ask for fewer, or give the model more steps or periodic=True."
        )
    columns = len(model.states) + len(model.outputs) + len(model.inputs)
    if int(steps) * columns * model.A.dtype.itemsize > MAX_BYTES:
        raise ModelError(
            f"{steps:,} steps pass the limit of {MAX_BYTES >> 30} GiB. Simulate fewer at a time."
        )


def _inputs(model: StateSpace, u: ArrayLike | None, steps: int) -> Array:
    inputs = arrays.inputs(model, u, (steps,))
    if not np.isfinite(inputs).all():
        row = int(np.isfinite(inputs).all(axis=1).argmin())
        raise arrays.not_finite(model, "u", inputs[row], row, f"u[{row}]")
    return inputs


def _generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(f"seed is {seed!r}. Give a whole number, 0 or more.") from None


def _white(rng: np.random.Generator, shape: tuple[int, ...], model: StateSpace) -> Array:
    """Independent noise of unit variance, real or complex as the model is."""
    if model.A.dtype.kind == "c":
        return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)).view(complex)[..., 0]
    return rng.standard_normal(shape)


def _propagate(model: StateSpace, drive: Array) -> Array:
    """Solve x(n) - A(n) x(n-1) = drive(n), from x(0) = 0.

    Over many steps this is one banded triangular system, whose forward substitution is the very
    recursion, in LAPACK's loop instead of Python's.
    """
    from scipy.linalg import lapack

    solve: Any = lapack.ztbtrs if np.iscomplexobj(drive) else lapack.dtbtrs
    steps, n = drive.shape
    chunk = max(1, _BAND_ENTRIES // (2 * n * n))
    row, column = np.indices((n, n), sparse=True)
    x = drive.copy()
    for start in range(0, steps, chunk):
        block = x[start : start + chunk]
        if start:
            block[0] += at_rows(model, "A", start) @ x[start - 1]
        band = np.zeros((len(block), n, 2 * n), x.dtype)
        band[:-1, column, n + row - column] = -at_rows(model, "A", start + np.arange(1, len(block)))
        solution, _ = solve(band.reshape(-1, 2 * n).T, block.reshape(-1, 1), uplo="L", diag="U")
        block[:] = solution.reshape(-1, n)
    return x
