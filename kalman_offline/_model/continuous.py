"""Sample a continuous-time model exactly, with its inputs held through each interval.

    A(t) = exp(A t)      [B(t) b(t)] = ∫ A(s) [B b] ds      Q(t) = ∫ A(s) Q A(s)ᴴ ds

These are Van Loan's integrals. His block exponential holds exp(-A t), which overflows for a stiff
model or a long interval, so each is summed as a series over a short step, which is then doubled.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg.covariance import adjoint, hermitian
from kalman_offline._model import shorthand
from kalman_offline._model.model import Model, arguments
from kalman_online import ModelError
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import MAX_BYTES, Array
from kalman_online._core.statespace import Continuous, StateSpace, at_rows, last_step

_NEGLIGIBLE = np.finfo(float).eps / 8


def discretise(continuous: Continuous, intervals: ArrayLike) -> tuple[Array, Array, Array, Array]:
    """Return stacks of A, B, b and Q, one row an interval. No row depends on the others."""
    drive = np.column_stack([continuous.B, continuous.b])
    intervals = _checked(intervals, row_bytes=2 * continuous.A.nbytes + drive.nbytes)
    distinct, rows = np.unique(intervals, return_inverse=True)
    dtype = np.result_type(continuous.A, drive, continuous.Q, float)
    A, held, Q = (
        np.empty((len(distinct), *M.shape), dtype) for M in (continuous.A, drive, continuous.Q)
    )
    # The least norm that A has in any units of the states, and so the same in all of them.
    rate = abs(np.linalg.eigvals(abs(continuous.A))).max()
    fractions, exponents = np.frexp(distinct)
    with np.errstate(over="ignore", invalid="ignore"):
        for exponent in np.unique(exponents):
            octave = exponents == exponent
            doublings = max(0, exponent + np.frexp(rate)[1] + 1) if rate else 0
            step = np.ldexp(1.0, exponent - doublings)
            short = _short_step(continuous, drive, step, fractions[octave])
            A[octave], held[octave], Q[octave] = _doubled(*short, times=doublings)
    finite = np.all([np.isfinite(M).all(axis=(1, 2)) for M in (A, held, Q)], axis=0)
    if not finite.all():
        raise ModelError(
            f"Over an interval of {distinct[~finite][0]:g} s the model grows past the largest "
            "number. Check the signs in A, and that A and the times are both in seconds."
        )
    return A[rows], held[rows, :, :-1], held[rows, :, -1], Q[rows]


def interval_matrices(model: StateSpace, intervals: Array) -> RowMatrices | None:
    """The matrices of rows that come so many seconds after the last; None if each is one `dt`."""
    is_uneven = intervals != model.dt
    if model.continuous is None or not is_uneven.any():
        return None
    index = np.full(len(intervals), -1)
    distinct, index[is_uneven] = np.unique(intervals[is_uneven], return_inverse=True)
    return RowMatrices(index, *discretise(model.continuous, distinct))


def sampled_at(model: StateSpace, step: float) -> Model:
    """Return a continuous model (or a schedule's) sampled every `step` seconds."""
    if model.continuous is None:
        raise ModelError(
            "The model is discrete, so it has no other step. "
            "Build it with models.kinematic or models.from_continuous."
        )
    A, B, b, Q = (stack[0] for stack in discretise(model.continuous, step))
    return Model(**arguments(model, A=A, B=B, b=b, Q=Q, dt=step, continuous=model.continuous))


def at_intervals(model: StateSpace, intervals: ArrayLike) -> Model:
    """Return a sampled model (or a schedule's) with one step for each interval, in seconds."""
    if model.continuous is None:
        raise ModelError(
            "The model is discrete, so it has no uneven steps. "
            "Build it with models.kinematic or models.from_continuous."
        )
    A, B, b, Q = discretise(model.continuous, intervals)
    if len(A) > (last_step(model) or len(A)):
        raise ModelError(
            f"There are {len(A):,} intervals, but the model ends at step {last_step(model):,}. "
            "Give it more steps, or periodic=True."
        )
    rows = np.arange(len(A))
    sensors = {name: at_rows(model, name, rows) for name in ("C", "D", "d", "R", "observed")}
    given = arguments(model, A=A, B=B, b=b, G=None, Q=Q, dt=None, periodic=False, **sensors)
    # A "stationary" covariance is that of the continuous process, whatever the intervals.
    return Model(**given | {name: getattr(model, name) for name in given.keys() & {"P0", "P1"}})


def _checked(value: ArrayLike, row_bytes: int) -> Array:
    intervals = np.atleast_1d(shorthand.numbers("dt", value))
    if intervals.ndim > 1 or np.iscomplexobj(intervals) or (intervals < 0).any():
        raise ModelError("dt is no list of intervals. Give seconds, zero or more, one a step.")
    if len(intervals) * row_bytes > MAX_BYTES:
        raise ModelError(
            f"{len(intervals):,} intervals make a model that passes the limit of "
            f"{MAX_BYTES >> 30} GiB. Take fewer at a time."
        )
    return intervals


def _short_step(
    continuous: Continuous, drive: Array, step: float, fractions: Array
) -> tuple[Array, Array, Array]:
    """Return A(t) - I, [B(t) b(t)] and Q(t), for t each fraction of the step."""
    A = continuous.A * step
    return (
        _integral(lambda X: A @ X, A, fractions),
        _integral(lambda X: A @ X, drive * step, fractions),
        _integral(lambda X: A @ X + X @ adjoint(A), continuous.Q * step, fractions),
    )


def _integral(derivative: Callable[[Array], Array], start: Array, ends: Array) -> Array:
    """Integrate X from 0 to each end (1 at most), where X' = derivative(X) and X(0) = start."""
    terms, size = [start], abs(start)
    while (abs(terms[-1]) > _NEGLIGIBLE * size).any():  # entry by entry, so in any units
        terms.append(derivative(terms[-1]) / (len(terms) + 1))
        size = size + abs(terms[-1])
    total = np.zeros((len(ends), *start.shape), terms[-1].dtype)
    for term in reversed(terms):  # Horner's rule
        total += term
        total *= ends[:, None, None]
    return total


def _doubled(change: Array, held: Array, Q: Array, times: int) -> tuple[Array, Array, Array]:
    """Return A, [B b] and Q over a step 2ᵗⁱᵐᵉˢ as long, given A - I, [B b] and Q."""
    identity = np.eye(change.shape[-1])
    A = identity + change
    for _ in range(times):
        held = held + A @ held
        Q = Q + A @ Q @ adjoint(A)
        change = change + A @ change
        # A diagonal entry near 1 has lost a slow mode's digits, which A - I still has.
        A = np.where(identity * (abs(change) < 0.5), 1 + change, A @ A)
    return A, held, hermitian(Q)
