"""The score: the derivative of the log-likelihood with respect to every noise's covariance.

It comes from one backward pass of the disturbance smoother (Koopman and Shephard, "Exact score for
time series models in state space form", 1992; Durbin and Koopman 2012, section 7.3.3):

    u = S⁻¹ e - Kᵀ r'        r = r' + Cᵀ u        r' = Aᵀ r of the step after
    2 d loglik = Σ (r rᵀ - N) : d(G Q Gᵀ) + Σ (u uᵀ - D) : dR

N and D are the covariances of r and u. They are carried as square-root factors Z and U, since the
vast first gains of a nearly diffuse prior would cancel every digit of N itself. c/score.h is the
compiled form of `backward`.
"""

from typing import NamedTuple

import numpy as np

from kalman_offline._riccati.records import System, at
from kalman_offline._riccati.reflections import triangularize
from kalman_online._core.record import Array


class ForwardPass(NamedTuple):
    """What the backward pass needs of each step."""

    K: Array
    whitener: Array  # W, with Wᵀ W = S⁻¹
    white: Array  # W e
    time_index: Array


class Score(NamedTuple):
    """Twice the derivative of the log-likelihood."""

    noises: Array  # steps × pairs: by some entries of blockdiag(G Q Gᵀ, R) at each step
    time_index: Array  # of each step
    prior: Array  # by the prior's covariance


def backward(dual: System, forward: ForwardPass, pairs: Array, terms: Array, first: Array) -> None:
    """Fill `terms` with the entries of blockdiag(r rᵀ - N, u uᵀ - D) that `pairs` names.

    In the dual system, A is Aᵀ and the noise is Cᵀ. `first` takes the first step's r and then a
    square factor of its N, one column a row.
    """
    n, m = forward.K.shape[1:]
    rows, columns = pairs.T
    r = np.zeros(n)
    Z = np.zeros((n, n))
    for t in reversed(range(len(terms))):
        K, W, white, time_index = (each[t] for each in forward)
        C_transposed = at(dual.G_chol_Q, time_index)
        u = W.T @ white - K.T @ r
        U = np.hstack([-K.T @ Z, W.T])
        r = r + C_transposed @ u
        Z = np.hstack([Z, np.zeros((n, m))]) + C_transposed @ U

        mean = np.concatenate([r, u])
        factor = np.vstack([Z, U])
        terms[t] = mean[rows] * mean[columns] - (factor[rows] * factor[columns]).sum(axis=1)
        if t == 0 or Z.shape[1] > 2 * n:
            Z = triangularize(Z, n)[:, :n]
        if t:
            r = at(dual.A, time_index) @ r
            Z = at(dual.A, time_index) @ Z
    first[0] = r
    first[1:] = Z.T


def by_prior(system: System, time_index: int, first: Array) -> Array:
    """r rᵀ - N at the time of the prior, given what `backward` left of the first step."""
    if not system.starts_predicted:
        first = first @ at(system.A, time_index)
    r = first[0]
    Z = first[1:].T
    return np.asarray(np.outer(r, r) - Z @ Z.T)
