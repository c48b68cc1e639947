"""The square-root factors that a trial θ gives the recursion, from parts that are made once.

Q at every interval, and a stationary prior, are linear in the entries of F Fᴴ. So no trial has to
sample a continuous model, or solve a Lyapunov equation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from kalman_offline._calibration.unknowns.cholesky import FreeCovariance, stack_of
from kalman_offline._linalg.covariance import adjoint, factor
from kalman_offline._model import prior
from kalman_offline._riccati.structure import used_columns
from kalman_online._core.real import real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import time_stack


class Factors:
    """Call it with one free covariance's θ, for the fields of the System that this sets."""

    def __init__(self, free: FreeCovariance, intervals: Array | None, given_prior: Array) -> None:
        self._free = free
        self._stacks = _basis(
            free, lambda covariance: stack_of(free.model, free.name, covariance, intervals)
        )
        self._prior: _StationaryPrior | None = None
        if free.name == "Q" and prior.has_stationary_prior(free.model):
            self._prior = _StationaryPrior(free, given_prior)

    def __call__(self, theta: Array) -> dict[str, Any]:
        weights = self._free.weights(theta)
        chol = factor(self._stacks @ weights)
        if self._free.name == "R":
            return {"chol_R": real_matrix(chol), "is_singular": not chol.any(axis=1).all()}
        G = time_stack(self._free.model, "G")
        fields = {"G_chol_Q": used_columns(real_matrix(G @ chol))}
        if self._prior is not None:
            fields["prior"] = self._prior.factor(weights)
        return fields


class _StationaryPrior:
    """A prior of which some or all follows from Q."""

    def __init__(self, free: FreeCovariance, given_prior: Array) -> None:
        self._free = free
        self._diffuse_columns = given_prior[:, len(given_prior) :]
        finite, _ = prior.split_diffuse(prior.given_covariance(free.model))
        self._chol_given = factor(finite)
        if free.form == "full":
            self._parts = _basis(free, self._covariance_under)
        else:
            columns = np.eye(len(free.units))[free.rows]
            self._parts = np.array([self._factor_under(free.of_column(v)) for v in columns])

    def factor(self, weights: Array) -> Array:
        """Factors are added as they are, since an ill-conditioned one does not survive squaring."""
        if self._free.form == "full":
            blocks = [factor(self._parts @ weights)]
        else:
            blocks = list(self._parts * np.sqrt(weights)[:, None, None])
        wide = np.hstack([self._chol_given, *blocks])
        chol_P = adjoint(np.asarray(np.linalg.qr(adjoint(wide), mode="r")))
        return np.hstack([real_matrix(chol_P), self._diffuse_columns])

    def _factor_under(self, covariance: Array) -> Array:
        model = self._free.model
        lacks_step = model.continuous and model.dt is None
        Q = covariance if lacks_step else stack_of(model, "Q", covariance)
        return prior.stationary_factor(model, Q)

    def _covariance_under(self, covariance: Array) -> Array:
        F = self._factor_under(covariance)
        return np.asarray(F @ adjoint(F))


def _basis(free: FreeCovariance, linear: Callable[[Array], Array]) -> Array:
    """What each of the `weights` adds to a linear function of the covariance, on the last axis."""
    e = np.eye(len(free.units))
    alone = {i: linear(free.of_column(e[i])) for i in set(free.rows)}
    basis = []
    for i, j, phase in zip(free.rows, free.columns, free.phases, strict=True):
        if i == j:
            basis.append(alone[i])
        else:
            together = linear(free.of_column(phase * e[i] + e[j]))
            basis.append(together - alone[i] - alone[j])
    return np.stack(basis, axis=-1)
