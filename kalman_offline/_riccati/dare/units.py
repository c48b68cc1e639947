"""Scales for states and outputs that follow their units, so that no result depends on those."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from kalman_offline._linalg.covariance import outer, variances
from kalman_offline._linalg.scaling import power_of_two
from kalman_online._core.real import real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, time_stack

_RIDGE = 1e-9  # gives the unit 1 to a group of states that no noise ties down


class Units(NamedTuple):
    """A power of two for each state and each output, so that rescaling is exact."""

    states: Array
    outputs: Array

    def scaled_gains(self, K: Array) -> Array:
        return np.asarray(K * self.outputs / self.states[:, None])


@dataclass(frozen=True, eq=False)
class Matrices:
    """The real stacks that a steady state depends on. C is zero where an output does not exist."""

    A: Array
    G: Array
    Q: Array
    C: Array
    R: Array

    @classmethod
    def of(cls, model: StateSpace) -> Self:
        A, G, Q, C, R = (time_stack(model, name) for name in "AGQCR")
        C = C * time_stack(model, "observed")[..., None]
        return cls(*map(real_matrix, (A, G, Q, C, R)))

    @property
    def W(self) -> Array:
        """The covariance of the process noise in the states, G Q Gᵀ."""
        return np.asarray(self.G @ self.Q @ self.G.swapaxes(1, 2))

    def in_units(self, units: Units) -> "Matrices":
        """Exactly the same model, with its states and outputs measured in these units."""
        states, outputs = units
        noises = power_of_two(np.sqrt(variances(self.Q).max(axis=0)))
        is_active = self.Q.any(axis=(0, 1))
        return Matrices(
            A=self.A * states / states[:, None],
            G=self.G * noises * is_active / states[:, None],
            Q=self.Q / outer(noises),
            C=self.C * states / outputs[:, None],
            R=self.R / outer(outputs),
        )

    def balanced_units(self) -> Units:
        """The units that bring the couplings and the noises nearest to 1, in their logarithms.

        This is Curtis and Reid's scaling (1972). It solves, by least squares,
        log unit[i] - log unit[j] = log couplings[i, j]  and  log unit[i] = log √noises[i].
        """
        m, n = self.C.shape[1:]
        couplings = np.zeros((n + m, n + m))
        couplings[:n, :n] = abs(self.A).max(axis=0)
        couplings[n:, :n] = abs(self.C).max(axis=0)
        np.fill_diagonal(couplings, 0)
        noises = np.concatenate([variances(M).max(axis=0) for M in (self.W, self.R)])
        is_coupled = couplings > 0
        is_noisy = noises > 0
        log_couplings = np.log2(np.where(is_coupled, couplings, 1))
        log_deviations = np.log2(np.where(is_noisy, noises, 1)) / 2

        links = 1.0 * is_coupled + is_coupled.T
        normal_matrix = np.diag(links.sum(axis=0) + is_noisy + _RIDGE) - links
        right_side = log_couplings.sum(axis=1) - log_couplings.sum(axis=0) + log_deviations
        units = np.exp2(np.round(np.linalg.solve(normal_matrix, right_side)))
        return Units(states=units[:n], outputs=units[n:])
