"""The square-root factors that a trial θ gives the recursion, from parts that are made once.

Q at every interval, and a stationary prior, are linear in the entries of F Fᴴ. So no trial has to
sample a continuous model, or solve a Lyapunov equation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from kalman_offline._calibration.unknowns import Unknown, stack_of
from kalman_offline._linalg.covariance import adjoint, factor
from kalman_offline._model import prior
from kalman_online._core.real import real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import time_stack


class Factors:
    """Call it with one free covariance's θ, for the fields of the System that this sets."""

    def __init__(self, unknown: Unknown, intervals: Array | None, given_prior: Array) -> None:
        self._unknown = unknown
        self._stacks = _basis(
            unknown, lambda covariance: stack_of(unknown.model, unknown.name, covariance, intervals)
        )
        self._prior: _StationaryPrior | None = None
        if unknown.name == "Q" and prior.has_stationary_prior(unknown.model):
            self._prior = _StationaryPrior(unknown, given_prior)

    def __call__(self, theta: Array) -> dict[str, Any]:
        weights = self._unknown.weights(theta)
        chol = factor(self._stacks @ weights)
        if self._unknown.name == "R":
            return {"sensor": real_matrix(chol), "is_singular": not chol.any(axis=1).all()}
        fields = {"noise": real_matrix(time_stack(self._unknown.model, "G") @ chol)}
        if self._prior is not None:
            fields["prior"] = self._prior.factor(weights)
        return fields


class _StationaryPrior:
    """A prior of which some or all follows from Q."""

    def __init__(self, unknown: Unknown, given_prior: Array) -> None:
        self._unknown = unknown
        self._diffuse_columns = given_prior[:, len(given_prior) :]
        finite, _ = prior.split_diffuse(prior.given_covariance(unknown.model))
        self._chol_given = factor(finite)
        if unknown.form == "full":
            self._parts = _basis(unknown, self._covariance_under)
        else:
            columns = np.eye(len(unknown.units))[unknown.rows]
            self._parts = np.array([self._factor_under(unknown.of_column(v)) for v in columns])

    def factor(self, weights: Array) -> Array:
        """Factors are added as they are, since an ill-conditioned one does not survive squaring."""
        if self._unknown.form == "full":
            blocks = [factor(self._parts @ weights)]
        else:
            blocks = list(self._parts * np.sqrt(weights)[:, None, None])
        wide = np.hstack([self._chol_given, *blocks])
        chol_P = adjoint(np.linalg.qr(adjoint(wide), mode="r"))
        return np.hstack([real_matrix(chol_P), self._diffuse_columns])

    def _factor_under(self, covariance: Array) -> Array:
        model = self._unknown.model
        lacks_step = model.continuous and model.dt is None
        Q = covariance if lacks_step else stack_of(model, "Q", covariance)
        return prior.stationary_factor(model, Q)

    def _covariance_under(self, covariance: Array) -> Array:
        F = self._factor_under(covariance)
        return np.asarray(F @ adjoint(F))


def _basis(unknown: Unknown, linear: Callable[[Array], Array]) -> Array:
    """What each of the `weights` adds to a linear function of the covariance, on the last axis."""
    e = np.eye(len(unknown.units))
    alone = {i: linear(unknown.of_column(e[i])) for i in set(unknown.rows)}
    basis = []
    for i, j, phase in zip(unknown.rows, unknown.columns, unknown.phases, strict=True):
        if i == j:
            basis.append(alone[i])
        else:
            together = linear(unknown.of_column(phase * e[i] + e[j]))
            basis.append(together - alone[i] - alone[j])
    return np.stack(basis, axis=-1)
