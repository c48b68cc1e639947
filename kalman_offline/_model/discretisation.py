"""Sample a continuous-time model exactly, with its inputs held through each interval.

    A(t) = exp(A t)      [B(t) b(t)] = ∫ A(s) [B b] ds      Q(t) = ∫ A(s) Q A(s)ᴴ ds

These are Van Loan's integrals (IEEE Trans. Automatic Control 23, 1978). His block exponential holds
exp(-A t), which overflows for a stiff model or a long interval. So each is summed as a Taylor
series over a short step, which is then doubled, as in scaling and squaring.
"""

import weakref
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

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
    row_bytes = 2 * continuous.A.nbytes + continuous.B.nbytes + continuous.b.nbytes
    intervals = _checked(intervals, row_bytes)
    if continuous not in _samplers:
        _samplers[continuous] = _Sampler(continuous)
    sampler = _samplers[continuous]
    distinct = intervals
    rows: Array | slice = slice(None)
    if not sampler.is_polynomial and (intervals[1:] <= intervals[:-1]).any():
        distinct, rows = np.unique(intervals, return_inverse=True)
    with np.errstate(over="ignore", invalid="ignore"):
        A, held, Q = sampler.sample(distinct)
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


class _Series(NamedTuple):
    """The Taylor series of A(t) - I, [B(t) b(t)] and Q(t) over a short step, side by side."""

    terms: Array  # one row for each power of the step's fraction, from 1
    entries: Array  # which of the three matrices' entries its columns are; the others are zero
    doublings: int  # of that step, up to the intervals of its octave


class _Sampler:
    """Keeps the series of one model, since a stream asks for more intervals with every batch."""

    def __init__(self, continuous: Continuous) -> None:
        self._A = continuous.A
        self._drive = np.column_stack([continuous.B, continuous.b])
        self._Q = continuous.Q
        self._dtype = np.result_type(self._A, self._drive, self._Q, float)
        # The least norm that A has in any units of the states, and so the same in all of them.
        self._rate = abs(np.linalg.eigvals(abs(continuous.A))).max()
        self.is_polynomial = self._rate == 0  # as a kinematic model is, so one series serves all
        self._series: dict[int, _Series] = {}

    def sample(self, intervals: Array) -> tuple[Array, Array, Array]:
        """Return A, [B b] and Q for the intervals, which ascend unless `is_polynomial`."""
        n = len(self._A)
        # In Fortran's order, NumPy's inner loops run along the many intervals, not the few states.
        packed = np.zeros((len(intervals), 2 * n * n + self._drive.size), self._dtype, order="F")
        A = packed[:, : n * n].reshape(-1, n, n, order="F")
        held = packed[:, n * n : -n * n].reshape(-1, *self._drive.shape, order="F")
        Q = packed[:, -n * n :].reshape(-1, n, n, order="F")
        if self.is_polynomial:
            fractions = intervals
            exponents = np.zeros(len(intervals), np.int32)
        else:
            fractions, exponents = np.frexp(intervals)
        for octave in _runs(exponents):  # the intervals of one octave share a series
            series = self._series_for(int(exponents[octave.start]))
            packed[octave, series.entries] = _horner(series.terms, fractions[octave]).T
            if series.doublings:
                doubled = _doubled(A[octave], held[octave], Q[octave], series.doublings)
                A[octave], held[octave], Q[octave] = doubled
            else:
                packed[octave, : n * n : n + 1] += 1
        is_finite = np.isfinite(packed).all(axis=1)
        if not is_finite.all():
            raise ModelError(
                f"Over an interval of {intervals[~is_finite][0]:g} s the model grows past the "
                "largest number. Check the signs in A, and that A and the times are both in "
                "seconds."
            )
        return A, held, Q

    def _series_for(self, exponent: int) -> _Series:
        if exponent not in self._series:
            doublings = _count_doublings(self._rate, exponent)
            step = np.ldexp(1.0, exponent - doublings)
            A = self._A * step
            parts = [
                _integral_terms(lambda X: A @ X, A),
                _integral_terms(lambda X: A @ X, self._drive * step),
                _integral_terms(lambda X: 2 * hermitian(A @ X), hermitian(self._Q) * step),
            ]
            terms = _side_by_side(parts)
            entries = np.flatnonzero(terms.any(axis=0))
            powers = np.flatnonzero(terms.any(axis=1)).max(initial=0) + 1
            self._series[exponent] = _Series(terms[:powers, entries], entries, doublings)
        return self._series[exponent]


_samplers: weakref.WeakKeyDictionary[Continuous, _Sampler] = weakref.WeakKeyDictionary()


def _runs(values: Array) -> list[slice]:
    """The stretches of equal values."""
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    edges = [0, *changes.tolist(), len(values)]
    return [slice(start, stop) for start, stop in pairwise(edges) if start < stop]


def _integral_terms(derivative: Callable[[Array], Array], start: Array) -> Array:
    """The series of ∫ X from 0 to t ≤ 1, where X' = derivative(X) and X(0) = start."""
    terms = [start]
    size = abs(start)
    while (abs(terms[-1]) > _NEGLIGIBLE * size).any():  # entry by entry, so in any units
        terms.append(derivative(terms[-1]) / (len(terms) + 1))
        size = size + abs(terms[-1])
    return np.reshape(terms, (len(terms), -1), order="F")


def _side_by_side(series: list[Array]) -> Array:
    """A shorter series goes on with zeros."""
    length = max(map(len, series))
    return np.hstack([np.vstack([M, np.zeros((length - len(M), M.shape[1]))]) for M in series])


def _horner(terms: Array, t: Array) -> Array:
    """Σ terms[k] tᵏ⁺¹, with a column for each t."""
    total = terms[-1, :, None] * t
    for term in terms[-2::-1]:
        total += term[:, None]
        total *= t
    return np.asarray(total)


def _doubled(change: Array, held: Array, Q: Array, times: int) -> tuple[Array, Array, Array]:
    """Return A, [B b] and Q over a step 2ᵗⁱᵐᵉˢ as long, given A - I, [B b] and Q."""
    # In C's order a product is rounded alike, however many intervals there are.
    change, held, Q = map(np.ascontiguousarray, (change, held, Q))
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
