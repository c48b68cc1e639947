"""Sample a continuous-time model exactly, with its inputs held through each interval.

    A(t) = exp(A t)      [B(t) b(t)] = ∫ A(s) [B b] ds      Q(t) = ∫ A(s) Q A(s)ᴴ ds

These are Van Loan's integrals (IEEE Trans. Automatic Control 23, 1978). His block exponential holds
exp(-A t), which overflows for a stiff model or a long interval. So each is summed as a Taylor
series over a short step, which is then doubled, as in scaling and squaring.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg.covariance import adjoint, hermitian
from kalman_offline._model import shorthand
from kalman_online import ModelError
from kalman_online._core.record import MAX_BYTES, Array
from kalman_online._core.statespace import Continuous

_NEGLIGIBLE = np.finfo(float).eps / 8


def discretise(continuous: Continuous, intervals: ArrayLike) -> tuple[Array, Array, Array, Array]:
    """Return stacks of A, B, b and Q, one row an interval. No row depends on the others."""
    drive = np.column_stack([continuous.B, continuous.b])
    intervals = _checked(intervals, row_bytes=2 * continuous.A.nbytes + drive.nbytes)
    distinct, rows = np.unique(intervals, return_inverse=True)
    dtype = np.result_type(continuous.A, drive, continuous.Q, float)
    A = np.empty((len(distinct), *continuous.A.shape), dtype)
    Q = np.empty_like(A)
    held = np.empty((len(distinct), *drive.shape), dtype)

    # The least norm that A has in any units of the states, and so the same in all of them.
    rate = abs(np.linalg.eigvals(abs(continuous.A))).max()
    fractions, exponents = np.frexp(distinct)
    with np.errstate(over="ignore", invalid="ignore"):
        for exponent in np.unique(exponents):  # the intervals of one octave share a series
            octave = exponents == exponent
            doublings = _count_doublings(rate, exponent)
            step = np.ldexp(1.0, exponent - doublings)
            short = _short_step(continuous, drive, step, fractions[octave])
            A[octave], held[octave], Q[octave] = _doubled(*short, times=doublings)

    is_finite = np.all([np.isfinite(M).all(axis=(1, 2)) for M in (A, held, Q)], axis=0)
    if not is_finite.all():
        raise ModelError(
            f"Over an interval of {distinct[~is_finite][0]:g} s the model grows past the largest "
            "number. Check the signs in A, and that A and the times are both in seconds."
        )
    return A[rows], held[rows, :, :-1], held[rows, :, -1], Q[rows]


def one_step(continuous: Continuous, step: float) -> dict[str, Any]:
    """Return A, B, b and Q over one interval, by name."""
    stacks = discretise(continuous, step)
    return {name: stack[0] for name, stack in zip("ABbQ", stacks, strict=True)}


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


def _count_doublings(rate: float, exponent: int) -> int:
    """How often to halve an interval below 2^exponent, for rate × step to be below 1/2."""
    if rate == 0:  # A is nilpotent, so its series ends by itself
        return 0
    _, rate_exponent = np.frexp(rate)
    return max(0, int(exponent + rate_exponent + 1))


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
    terms = [start]
    size = abs(start)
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
        is_near_one = identity * (abs(change) < 0.5)
        A = np.where(is_near_one, 1 + change, A @ A)
    return A, held, hermitian(Q)
