"""Draw states and measurements from a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg.covariance import factor
from kalman_offline._model.prior import covariance_name, split_diffuse
from kalman_offline._model.requirements import require_known_steps
from kalman_online import ModelError
from kalman_online._core import arrays
from kalman_online._core.record import MAX_BYTES, Array, is_count
from kalman_online._core.statespace import StateSpace, at_rows, last_step, prior_mean

_BAND_ENTRIES = 2**19  # solved at a time


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """One run of a model. `simulate` returns it.

    Attributes:
        x: The true states, (T, n).
        y: The measurements, (T, m), with NaN where an output is not observed.

    Example:
        >>> from kalman_offline import Model, simulate
        >>> simulate(Model(A=1, C=1, Q=1, R=1), 100, seed=0)
        Simulation(rows=100, states=1, outputs=1, with x and y)
    """

    x: Array
    y: Array

    def __repr__(self) -> str:
        sizes = f"rows={len(self.x)}, states={self.x.shape[1]}, outputs={self.y.shape[1]}"
        return f"Simulation({sizes}, with x and y)"


def simulate(
    model: StateSpace,
    steps: int,
    u: ArrayLike | None = None,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Draw one run of a model. A diffuse state starts at its mean, and complex noise is circular.

    Args:
        model: A Model or a Schedule.
        steps: How many rows to draw. With the same seed, a longer run starts with a shorter one.
        u: The inputs, (T, p), if the model has any.
        seed: A seed or a NumPy generator, for a run that can be repeated.

    Returns:
        The true states `x` and the measurements `y`.

    Raises:
        ModelError: The model ends before so many steps, or is unstable and overflows.
        DataError: The inputs do not fit the model.

    Example:
        >>> from kalman_offline import Model, simulate
        >>> simulate(Model(A=0.5, C=2, Q=0, R=0, x0=8, P0=0), 3).y.ravel()
        array([8., 4., 2.])
    """
    check_steps(model, steps)
    inputs = _inputs(model, u, steps)
    rng = _generator(seed)
    n, q = model.G.shape[-2:]
    first = _white(rng, (n,), model)
    # One row a step, so that a longer run starts with the shorter one.
    w, v = np.hsplit(_white(rng, (steps, q + len(model.outputs)), model), [q])

    rows = np.arange(steps)
    with np.errstate(over="ignore", invalid="ignore"):
        x = _propagate(model, _drive(model, inputs, first, w))
        # y = C x + D u + d + v
        y = _times(model.C, x) + _times(model.D, inputs) + at_rows(model, "d", rows)
        y += _times(factor(model.R), v)
    is_finite = np.isfinite(x).all(axis=1) & np.isfinite(y).all(axis=1)
    if not is_finite.all():
        raise ModelError(
            "The model is unstable, and passes the largest number at step "
            f"{is_finite.argmin() + 1:,}. Simulate fewer steps, or check A."
        )
    return Simulation(x, np.where(at_rows(model, "observed", rows), y, np.nan))


def _drive(model: StateSpace, inputs: Array, first: Array, w: Array) -> Array:
    """B u + b + G w at each step, but the whole state at the first. `first` and `w` are white."""
    acting = np.vstack([model.u0, inputs[:-1]]) if model.input_lag else inputs
    known = _times(model.B, acting) + at_rows(model, "b", np.arange(len(w)))
    noise = _times(model.G @ factor(model.Q), w)

    # The prior stands either before the first prediction, or in its place.
    A = at_rows(model, "A", 0)
    if model.x1 is None:
        known[0] = A @ prior_mean(model) + known[0]
    else:
        known[0] = model.x1
    finite_prior, _ = split_diffuse(getattr(model, covariance_name(model)))
    error = factor(finite_prior) @ first
    if model.P1 is None:
        noise[0] = A @ error + noise[0]
    else:
        noise[0] = error
    return np.asarray(known + noise)


def _times(M: Array, vectors: Array) -> Array:
    """Each step's vector times that step's matrix."""
    if M.ndim == 2:
        return np.asarray(vectors @ M.T)
    return np.asarray(np.einsum("tij,tj->ti", M[np.arange(len(vectors)) % len(M)], vectors))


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
