"""The slopes of the log-likelihood along some directions of θ, each about a standard error long.

Directions that change only the noises get exact slopes, all from one pass of the smoother, where
that is faster. The others get differences.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from kalman_offline._calibration.search.objective import TOO_EXTREME, Objective
from kalman_offline._calibration.trial import Trial
from kalman_offline._riccati.records import System, at
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.score import Score
from kalman_online._core.record import Array

CENTRAL_STEP = 0.02  # long, so as to outweigh the rounding of data that is vast for its noise

_CHAIN_STEP = 1e-5  # over which the covariances' own derivatives are taken
_SCORE_PASSES = 1.5  # what the score costs beyond the filter, in passes that update the covariance
_LEAST_WORK = 5e4  # of a pass, in covariance entries, below which it is mostly overhead
_MOST_GAINS = 2**25  # numbers that the score may keep of one series


class _Change(NamedTuple):
    """The derivatives of the covariances along one direction. The first two are stacks in time."""

    process: Array
    sensor: Array
    prior: Array


def forward_step(loglik: Objective) -> float:
    """The step at which rounding and curvature spoil a forward difference equally."""
    return float(np.sqrt(loglik.rounding))


def loglik_and_slopes(
    loglik: Objective, theta: Array, directions: Array, is_precise: bool
) -> tuple[float, Array]:
    """Return the log-likelihood, and its slope along each row of `directions`."""
    here = None
    slopes = np.full(len(directions), np.nan)
    if _score_pays(loglik, directions, is_precise) and loglik.contains(theta):
        with contextlib.suppress(*TOO_EXTREME):
            here, slopes = exact_slopes(loglik, theta, directions)
    if here is None:
        here = loglik(theta)
    if here == -np.inf:
        return here, np.zeros(len(directions))
    for k in np.flatnonzero(~np.isfinite(slopes)):
        slopes[k] = _difference(loglik, theta, here, directions[k], is_precise)
    return here, slopes


def exact_slopes(loglik: Objective, theta: Array, directions: Array) -> tuple[float, Array]:
    """Return the log-likelihood and the slopes, with NaN where more than the noises change."""
    trial = loglik.trial(theta)
    changes = {}
    for k in np.flatnonzero(_may_be_noise(loglik, directions)):
        nearby = theta + _CHAIN_STEP * directions[k]
        change = _change(trial, loglik.trial(nearby)) if loglik.contains(nearby) else None
        if change is not None:
            changes[k] = change
    slopes = np.full(len(directions), np.nan)
    if not changes:
        return loglik.of_trial(trial), slopes

    pairs = _changed_pairs(list(changes.values()))
    recursion = Recursion(trial.system)
    totals, scores = zip(*(recursion.score(data, pairs) for data in trial.series), strict=True)
    steps = max(len(trial.system.G_chol_Q), len(trial.system.chol_R))
    score = _summed(scores, steps)
    for k, change in changes.items():
        by_noises = np.sum(score.noises * _at_pairs(change, pairs, steps))
        slopes[k] = (by_noises + np.sum(score.prior * change.prior)) / 2
    return loglik.total(recursion, totals), slopes


def _may_be_noise(loglik: Objective, directions: Array) -> Array:
    """Which directions move only deviations, and the covariances beside them."""
    return np.asarray(~directions[:, loglik.unknowns.is_plain].any(axis=1))


def _score_pays(loglik: Objective, directions: Array, is_precise: bool) -> bool:
    """Whether differences would cost more. They are cheap where the covariance soon settles."""
    passes = int(_may_be_noise(loglik, directions).sum()) * (1 + is_precise)
    work = loglik.work
    size = work.states + work.outputs
    is_heavy = work.updates * size**2 > _LEAST_WORK * work.series
    fits_in_memory = work.longest * size * work.outputs <= _MOST_GAINS
    return is_heavy and fits_in_memory and passes * work.updates > _SCORE_PASSES * work.steps


def _change(trial: Trial, nearby: Trial) -> _Change | None:
    """The covariances' derivatives, or None if the trials differ in anything else."""
    fixed = [(trial.system.A, nearby.system.A), (trial.system.C, nearby.system.C)]
    if trial.series is not nearby.series:
        for data, other in zip(trial.series, nearby.series, strict=True):
            fixed += [(data.Y, other.Y), (data.drive, other.drive), (data.mean, other.mean)]
    if not all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in fixed):
        return None
    both = zip(_covariances(trial.system), _covariances(nearby.system), strict=True)
    return _Change(*((after - before) / _CHAIN_STEP for before, after in both))


def _covariances(system: System) -> list[Array]:
    finite_prior = system.prior[:, : len(system.prior)]
    chol_R = np.nan_to_num(system.chol_R)  # the model's own R, which no row uses, may lack entries
    return [F @ F.swapaxes(-1, -2) for F in (system.G_chol_Q, chol_R, finite_prior)]


def _changed_pairs(changes: list[_Change]) -> Array:
    """The row and column of each entry that changes, in the lower half of blockdiag(G Q Gᵀ, R)."""
    process = np.any([each.process.any(axis=0) for each in changes], axis=0)
    sensor = np.any([each.sensor.any(axis=0) for each in changes], axis=0)
    return np.vstack([np.argwhere(np.tril(process)), np.argwhere(np.tril(sensor)) + len(process)])


def _at_pairs(change: _Change, pairs: Array, steps: int) -> Array:
    """The change at each time index and pair. One off the diagonal stands for its mirror too."""
    n = len(change.prior)
    is_state = pairs[:, 0] < n
    time_index = np.arange(steps)
    process = at(change.process[:, *pairs[is_state].T], time_index)
    sensor = at(change.sensor[:, *(pairs[~is_state] - n).T], time_index)
    return np.asarray(np.hstack([process, sensor]) * np.where(pairs[:, 0] == pairs[:, 1], 1, 2))


def _summed(scores: tuple[Score, ...], steps: int) -> Score:
    """The score of all the series, with a row for each of so many time indices."""
    noises = np.zeros((steps, scores[0].noises.shape[1]))
    for score in scores:
        np.add.at(noises, score.time_index % steps, score.noises)
    return Score(noises, np.arange(steps), np.sum([score.prior for score in scores], axis=0))


def _difference(
    loglik: Objective, theta: Array, here: float, direction: Array, is_precise: bool
) -> float:
    """A central difference if it is to be precise. Beside a bound, it is one-sided."""
    if not direction.any():
        return 0.0
    if is_precise:
        ahead = loglik(theta + CENTRAL_STEP * direction)
        behind = loglik(theta - CENTRAL_STEP * direction)
        if min(ahead, behind) > -np.inf:
            return (ahead - behind) / (2 * CENTRAL_STEP)
    for step in forward_step(loglik) * np.array([1, -1]):
        there = loglik(theta + step * direction)
        if there > -np.inf:
            return float((there - here) / step)
    return 0.0
