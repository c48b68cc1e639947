"""Scales that follow the units of each state, so that no result depends on those."""

import numpy as np

from kalman_offline._linalg.covariance import variances
from kalman_online._core.record import Array

_CANCELLED = 1e-7  # a deviation this small, relative to its terms, is rounding in the variance


def power_of_two(scale: Array) -> Array:
    """The nearest powers of two, by which rescaling is exact; 1 where there is no scale."""
    return np.asarray(np.exp2(np.round(np.log2(np.where(scale > 0, scale, 1)))))


def state_scales(P: Array, A: Array) -> Array:
    """What to measure each state's error by: its standard deviation, unless that is only rounding.

    A state that is known exactly takes the size of the terms that cancel in it, if there are any.
    A is a stack of transitions.
    """
    scale = np.sqrt(abs(variances(P)))
    coupling = abs(A).max(axis=0) * ~np.eye(len(P), dtype=bool)
    for _ in range(len(P)):  # each pass reaches one state further down a chain of exact ones
        terms = coupling @ scale
        is_exact = scale < _CANCELLED * terms
        if not is_exact.any():
            break
        scale = np.where(is_exact, terms, scale)
    return np.asarray(scale)
