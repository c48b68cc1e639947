"""Exact steps of the covariance recursion, under each pattern of missing sensors."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from kalman_offline._design.recovery.request import Request
from kalman_offline._design.rows import part
from kalman_offline._linalg.covariance import variances
from kalman_offline._riccati.records import Rows, System
from kalman_offline._riccati.recursion import Recursion
from kalman_online._core.record import Array


def seen_outputs(system: System, sensor_of_output: Array, patterns: Array) -> Array:
    """For each of the patterns, which of the system's outputs are seen."""
    is_missing = ((patterns[:, None] >> sensor_of_output) & 1).astype(bool)
    if system.is_complex:  # each output is then a real and an imaginary one
        is_missing = is_missing.repeat(2, axis=1)
    return np.asarray(system.observed & ~is_missing)


class Steps:
    """Advances packed factors of P(n-1|n-1). Only a schedule's first step may skip predicting."""

    def __init__(self, system: System, request: Request) -> None:
        self._system = system
        self._seen = seen_outputs(system, request.sensor_of_output, np.arange(request.patterns))
        self._recursions = [
            Recursion(dataclasses.replace(system, observed=seen[None])) for seen in self._seen
        ]
        self.affordable = 10 * self._recursions[0].rows_at_a_time  # in about a second

    def follow(self, pattern: int, chol_P: Array, count: int) -> Array:
        """The factor, and those after each of so many steps of one pattern."""
        recursion = self._recursions[pattern]
        factors = np.empty((1 + count, *chol_P.shape))
        factors[0] = chol_P
        recursion.fill(recursion.empty_rows(count), 1, chol_P.copy(), factors=factors[1:])
        return factors

    def from_each(self, pattern: int, factors: Array, is_first: Array) -> tuple[Rows, Array]:
        """One step from each of the factors: its row, and the factor after it."""
        recursion = self._recursions[pattern]
        rows = recursion.empty_rows(len(factors))
        following = factors.copy()
        for i, steps_before in enumerate(np.where(is_first, 0, 1).tolist()):
            recursion.fill(part(rows, i, i + 1), steps_before, following[i])
        return rows, following

    def predicted_variances(self, chol_P: Array, patterns: Array, is_first: bool) -> Array:
        """The diagonal of P(n+1|n) after each step of a sequence."""
        system = dataclasses.replace(
            self._system,
            observed=self._seen[patterns],
            starts_predicted=self._system.starts_predicted and is_first,
        )
        blocks = filled_blocks(Recursion(system), chol_P.copy(), len(patterns) + 1)
        return np.concatenate([variances(rows.P_pred) for rows in blocks])[1:]


def filled_blocks(
    recursion: Recursion, chol_P: Array, count: int, gains: Array | None = None
) -> Iterator[Rows]:
    """So many rows from the first step on, a few at a time."""
    at_a_time = min(recursion.rows_at_a_time, 4096)
    for first in range(0, count, at_a_time):
        rows = recursion.empty_rows(min(at_a_time, count - first))
        yield recursion.fill(rows, first, chol_P, gains)
