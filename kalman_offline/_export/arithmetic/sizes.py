"""How large the numbers in a step become: the user's ranges, and the swings of the start."""

from dataclasses import dataclass

import numpy as np

from kalman_offline._export.gains.real_filter import RealFilter, at
from kalman_offline._export.gains.walks import Walks, lossy_walks, planned_walk
from kalman_offline._linalg.covariance import factor, variances
from kalman_online._core.record import Array

_TRIALS = 32
_PEAK = 3  # standard deviations, beyond the largest that the trials' own noise gives
_PRIOR_PEAK = 4
NOISE_PEAK = 6
_SETTLED_STEPS = 200
_LOSSY_WALKS = 4


@dataclass(frozen=True, eq=False)
class Ranges:
    """The largest magnitude of each true state, output and input."""

    x: Array
    y: Array
    u: Array


@dataclass(frozen=True, eq=False)
class Sizes:
    """At each step of one walk."""

    x: Array  # the largest magnitude of the estimate, predicted or filtered
    e: Array  # the innovation's root mean square


def output_range(filter_: RealFilter, x: Array, u: Array) -> Array:
    model = filter_.model
    signal = abs(model.C) @ x + abs(model.D) @ u
    noise = NOISE_PEAK * np.sqrt(variances(model.R))
    return np.asarray(signal.max(axis=0) + abs(model.d).max(axis=(0, 2)) + noise.max(axis=0))


def representative_walks(filter_: RealFilter, extra_steps: int) -> list[Walks]:
    """Single walks: the planned one first, and some with losses if there is a recovery table."""
    walks = [planned_walk(filter_, extra_steps)]
    if filter_.schedule.table:
        walks.extend(lossy_walks(filter_, _LOSSY_WALKS))
    return walks


def largest_estimate(filter_: RealFilter, ranges: Ranges) -> Array:
    """What a state's word must hold, if the filter starts as near the truth as its prior says."""
    start_error = np.minimum(ranges.x, _PRIOR_PEAK * np.sqrt(filter_.model.prior_variance))
    extra_steps = _SETTLED_STEPS if filter_.schedule.cycle else 0
    peaks = [
        sizes_along(filter_, walk, ranges, start_error).x.max(axis=0)
        for walk in representative_walks(filter_, extra_steps)
    ]
    return np.asarray(np.max(peaks, axis=0))


def sizes_along(filter_: RealFilter, walk: Walks, ranges: Ranges, start_error: Array) -> Sizes:
    """Run the filter's error from seeded trials: half with sensor noise, half from a wrong start.

    The stored covariances would not do, since they are infinite while the start is diffuse.
    """
    model = filter_.model
    rng = np.random.default_rng(0)
    gain_rows = walk.gain_row[0]
    chol_R = factor(model.R)
    outputs = len(ranges.y)
    is_noisy = np.arange(2 * _TRIALS) < _TRIALS
    x = start_error[:, None] * rng.choice([-1, 1], (len(start_error), 2 * _TRIALS)) * ~is_noisy
    x_size = np.empty((len(gain_rows), len(x)))
    e_size = np.empty((len(gain_rows), outputs))
    with np.errstate(over="ignore", invalid="ignore"):
        for step, row in enumerate(gain_rows):
            if step or filter_.schedule.x1 is None:
                x = at(model.A, step) @ x
            noise = at(chol_R, step) @ rng.standard_normal((outputs, 2 * _TRIALS)) * is_noisy
            e = (noise - at(model.C, step) @ x) * walk.is_corrected[0, step]
            corrected = x + filter_.gains.K[row] @ e
            swing = np.maximum(abs(x), abs(corrected))
            noisy_size = ranges.x + _PEAK * root_mean_square(swing[:, :_TRIALS])
            x_size[step] = np.maximum(noisy_size, swing[:, _TRIALS:].max(axis=1))
            e_size[step] = root_mean_square(e)
            x = corrected
    # The trials have no process noise, which S knows about.
    expected = np.minimum(np.sqrt(abs(variances(filter_.gains.S[gain_rows]))), ranges.y)
    return Sizes(np.nan_to_num(x_size, nan=np.inf, posinf=np.inf), e_size + expected)


def root_mean_square(trials: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("it,it->i", trials, trials) / trials.shape[1]))
