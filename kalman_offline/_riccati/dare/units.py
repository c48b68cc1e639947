"""Scales for states and outputs that follow their units, so that no result depends on those."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kalman_offline._linalg.covariance import outer, variances
from kalman_offline._linalg.scaling import power_of_two
from kalman_online._core.real import real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, time_stack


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
        return cls(*map(real_matrix, (A, G, Q, C * time_stack(model, "observed")[..., None], R)))

    @property
    def W(self) -> Array:
        return np.asarray(self.G @ self.Q @ self.G.swapaxes(1, 2))

    def in_units(self, states: Array, outputs: Array) -> "Matrices":
        """The same model, exactly, if the units are powers of two."""
        noises = power_of_two(np.sqrt(variances(self.Q).max(axis=0)))
        return Matrices(
            A=self.A * states / states[:, None],
            G=self.G * noises * self.Q.any(axis=(0, 1)) / states[:, None],
            Q=self.Q / outer(noises),
            C=self.C * states / outputs[:, None],
            R=self.R / outer(outputs),
        )

    def balanced_units(self) -> tuple[Array, Array]:
        """The units that bring the couplings and the noises nearest to 1, in their logarithms."""
        m, n = self.C.shape[1:]
        couplings = np.zeros((n + m, n + m))
        couplings[:n, :n], couplings[n:, :n] = abs(self.A).max(axis=0), abs(self.C).max(axis=0)
        np.fill_diagonal(couplings, 0)
        noises = np.concatenate([variances(M).max(axis=0) for M in (self.W, self.R)])
        is_coupled, is_noisy = couplings > 0, noises > 0
        # Least squares for  unit[i] - unit[j] = log couplings[i, j]  and  unit[i] = log √noises[i].
        logs = np.log2(np.where(is_coupled, couplings, 1))
        links = 1.0 * is_coupled + is_coupled.T
        normal = np.diag(links.sum(axis=0) + is_noisy + 1e-9) - links
        wanted = logs.sum(axis=1) - logs.sum(axis=0) + np.log2(np.where(is_noisy, noises, 1)) / 2
        units = np.exp2(np.round(np.linalg.solve(normal, wanted)))
        return units[:n], units[n:]
