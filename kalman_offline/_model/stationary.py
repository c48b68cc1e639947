"""The stationary distribution of some of a model's states, or the reason why they have none."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kalman_offline._linalg import stationary
from kalman_offline._linalg.lyapunov import spectral_radius, through_period
from kalman_offline._linalg.stationary import Stationary
from kalman_offline._model.discretisation import one_step
from kalman_online import ModelError
from kalman_online._core.record import Array
from kalman_online._core.statespace import VARYING, Continuous

_UNIT_ROOT = 1 - 1e-12
_BLURRED_UNIT_ROOT = 1 - 1e-7  # what rounding can make of a unit root, if A is ill-conditioned


class NotStationary(ModelError):
    """The states have no stationary distribution, as opposed to one that cannot be computed."""


@dataclass(frozen=True)
class Block:
    """x(n) = A x(n-1) + drive + G w(n), for the states whose prior is "stationary".

    Each array is a stack over one period.
    """

    name: str  # of the prior: P0 is before the first step, and P1 after it
    A: Array
    G: Array
    Q: Array
    drive: Array

    @cached_property
    def radius(self) -> float:
        return spectral_radius(through_period(self.A))

    def covariance(self) -> Stationary:
        with self._explaining_failure():
            solved = stationary.stationary_covariance(
                self.A, self.G, self.Q, after_first=self.name == "P1"
            )
        if self.radius >= _BLURRED_UNIT_ROOT and stationary.needs_precision(self.A, solved.P):
            self.require_stable(_BLURRED_UNIT_ROOT)
        return solved

    def mean(self) -> Array:
        if not self.drive.any():
            return np.zeros(self.A.shape[-1])
        with self._explaining_failure():
            mean = stationary.stationary_mean(self.A, self.drive, after_first=self.name == "P1")
        if not np.isfinite(mean).all():
            raise ModelError("The stationary mean passes the largest number. Give a smaller b.")
        return mean

    def require_stable(self, limit: float) -> None:
        if self.radius >= limit:
            raise _refusal(
                self.name,
                f"A has an eigenvalue of magnitude {self.radius:.6g}, and a stationary state "
                "needs all below 1",
            ) from None

    @contextlib.contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except np.linalg.LinAlgError:
            self.require_stable(_BLURRED_UNIT_ROOT)
            raise ModelError(
                f'{self.name} is "stationary", but A is too ill-conditioned for that covariance '
                "to be found, as when a long polynomial has its poles close together. Build the "
                f"model from second-order sections, or give {self.name} as a matrix, or as inf."
            ) from None


def stationary_block(name: str, fields: Mapping[str, Any], states: Array) -> Block:
    """Return the equations of the marked states, given the fields of a model."""
    continuous = fields["continuous"]
    if continuous is not None and fields["dt"] is None:
        stacks = _sampled_slowly(name, continuous, states)
    else:
        stacks = _cut_out(name, fields, states)
    drive = stacks["b"]
    if fields["input_lag"] == 1:  # as though the input had always been u0
        drive = drive + stacks["B"] @ fields["u0"]

    if not fields["periodic"]:
        if any(_varies(stacks[key]) for key in "AGQ"):
            raise _refusal(name, "A, G or Q varies with time, so no covariance is")
        stacks = {key: stack[:1] for key, stack in stacks.items()}
        # A drive that varies has no stationary mean, so the default of zero holds.
        drive = np.zeros_like(drive[:1]) if _varies(drive) else drive[:1]
    block = Block(name, stacks["A"], stacks["G"], stacks["Q"], drive)
    block.require_stable(_UNIT_ROOT)
    return block


def _cut_out(name: str, fields: Mapping[str, Any], states: Array) -> dict[str, Array]:
    stacks = {key: _as_stack(key, fields[key]) for key in "ABbGQ"}
    _require_closed(name, stacks["A"], states)
    if states.all():
        return stacks
    for key in "ABbG":
        stacks[key] = stacks[key][:, states]
    stacks["A"] = stacks["A"][:, :, states]
    return stacks


def _sampled_slowly(name: str, continuous: Continuous, states: Array) -> dict[str, Array]:
    """Sample a model that has no step at its slowest time constant. Any step has one solution."""
    _require_closed(name, continuous.A[None], states)
    own = np.ix_(states, states)
    part = Continuous(
        A=continuous.A[own], B=continuous.B[states], b=continuous.b[states], Q=continuous.Q[own]
    )
    poles = np.linalg.eigvals(part.A)
    slowest = poles.real.max()
    if slowest >= -1e-12 * abs(poles).max():
        raise _refusal(
            name,
            f"A has an eigenvalue whose real part is {slowest:.6g}, and a stationary state needs "
            "all below 0",
        )
    matrices = one_step(part, -1 / slowest) | {"G": np.eye(len(poles))}
    return {key: matrix[None] for key, matrix in matrices.items()}


def _require_closed(name: str, A: Array, states: Array) -> None:
    outside_drives = A.any(axis=0) & np.outer(states, ~states)
    if outside_drives.any():
        row, column = np.argwhere(outside_drives)[0]
        raise NotStationary(
            f'{name}[{row}] is "stationary", but through A[{row}, {column}] that state is driven '
            f'by one that is not. Make both "stationary", or give {name}[{row}] a variance, or inf.'
        )


def _refusal(name: str, cause: str) -> NotStationary:
    return NotStationary(
        f'{name} is "stationary", but {cause}. Give {name} as a matrix, or leave it out for a '
        f'diffuse prior. It may also differ by state, as in [inf, "stationary"].'
    )


def _as_stack(key: str, value: Array) -> Array:
    if value.ndim > VARYING[key]:
        return value
    return value[None]


def _varies(stack: Array) -> bool:
    return bool((stack != stack[0]).any())
