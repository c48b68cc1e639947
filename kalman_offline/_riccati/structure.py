"""The structure of a model that the compiled recursion uses: zeros in A and C, and few noises."""

import functools
import math

import numpy as np

from kalman_online._core.record import Array

_LEAST_STATES = 12  # below which neither is worth its overhead
_MOST_STEPS = 32  # for which a factor stays wide
_MOST_GROWTH = 10  # of an unstable state in those steps, since the smoother carries its rounding


def pattern(stack: Array) -> Array | None:
    """For each four rows, how many columns are ever nonzero in them, and then which.

    None if there are too few zeros to be worth skipping. `Pattern` in c/recursion.h reads it.
    """
    rows, n = stack.shape[1:]
    if n < _LEAST_STATES:
        return None
    is_used = np.logical_or.reduceat(stack.any(axis=0), np.arange(0, rows, 4))
    if is_used.mean() > 0.6:
        return None
    used_first = np.argsort(~is_used, axis=1, kind="stable")
    return np.ascontiguousarray(np.column_stack([is_used.sum(axis=1), used_first]), np.int32)


def used_columns(G_chol_Q: Array) -> Array:
    """The stack without the columns that are always zero, but for one if all are."""
    if G_chol_Q[0].any(axis=0).all():  # which spares a long stack the search and the copy
        return G_chol_Q
    is_used = np.asarray(G_chol_Q.any(axis=(0, 1)))
    is_used[np.argmax(is_used)] = True
    return G_chol_Q[:, :, is_used]


def slack(A: Array, noises: int, outputs: int) -> int:
    """How many columns a factor may gain, one a noise and step, before it is triangular again.

    Half as many as it has states balances the cost of wider steps against that of a triangle.
    """
    n = A.shape[1]
    steps = min(n // (2 * noises), _MOST_STEPS)
    if n < _LEAST_STATES or len(A) > 1 or steps < 2:
        return 0
    radius = _spectral_radius(A[0].tobytes(), n)
    if radius > _MOST_GROWTH ** (1 / steps):
        steps = math.floor(math.log(_MOST_GROWTH, radius))
    return steps * noises + outputs if steps >= 2 else 0


@functools.lru_cache(1)  # a fit of the noises asks about one A in every trial
def _spectral_radius(A: bytes, n: int) -> float:
    return float(abs(np.linalg.eigvals(np.frombuffer(A).reshape(n, n))).max())
