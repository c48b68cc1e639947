"""A first solution of the Riccati equation, by doubling the number of steps at each pass.

This is the structure-preserving doubling algorithm of Chu, Fan, Lin and Wang (International Journal
of Control 77, 2004), which also covers periodic models. It separates no eigenvalues, so it works
where a high sample rate crowds them all next to 1.
"""

from typing import NamedTuple

import numpy as np

from kalman_offline._linalg.covariance import adjoint, hermitian, variances
from kalman_online._core.record import Array

_DOUBLINGS = 52  # a filter that needs more than 2⁵² steps has its pole at 1, to rounding
_SETTLED = 1e-12


class Stretch(NamedTuple):
    """Steps that take P(n|n-1) to A (P⁻¹ + information)⁻¹ Aᵀ + noise. Each field is a stack."""

    A: Array
    information: Array
    noise: Array

    def part(self, index: slice) -> "Stretch":
        return Stretch(self.A[index], self.information[index], self.noise[index])

    def then(self, later: "Stretch") -> "Stretch":
        """The stretch that does as much as this one, followed by the later one."""
        correction = np.linalg.inv(np.eye(self.A.shape[-1]) + self.noise @ later.information)
        corrected = correction @ self.A
        information = self.information + adjoint(self.A) @ later.information @ corrected
        noise = later.noise + later.A @ correction @ self.noise @ adjoint(later.A)
        return Stretch(later.A @ corrected, hermitian(information), hermitian(noise))


def settled_covariance(steps: Stretch) -> Array:
    """Return the P(n|n-1) that repeats at the first of these steps, or raise LinAlgError."""
    stretch = _joined(steps)
    for _ in range(_DOUBLINGS):
        before = variances(stretch.noise)
        stretch = stretch.then(stretch)
        after = variances(stretch.noise)
        if not np.isfinite(after).all():
            break
        if (abs(after - before) <= _SETTLED * after).all():
            return np.asarray(stretch.noise[0])
    raise np.linalg.LinAlgError("the covariance does not settle")


def _joined(steps: Stretch) -> Stretch:
    """Join neighbours in pairs, until one stretch is left."""
    if len(steps.A) == 1:
        return steps
    if len(steps.A) % 2:
        return _joined(steps.part(np.s_[:-1])).then(steps.part(np.s_[-1:]))
    return _joined(steps.part(np.s_[0::2]).then(steps.part(np.s_[1::2])))
