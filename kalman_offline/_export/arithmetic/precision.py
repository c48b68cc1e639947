"""How far rounding can take the exported estimate from the exact one.

A rounding error enters the state as noise does, and the filter carries it on. So the error at one
step is the sum, over all earlier roundings, of each times its influence on that step: the filter's
impulse response, which is found backwards. Most roundings are given their largest size and their
worst sign, because in a slow filter they do keep their sign for many steps; that is the ℓ₁ bound
of Jackson, "On the interaction of roundoff noise and dynamic range in digital filters" (1970).
Those that follow the sensor noise are white, and add up as squares.

That costs too much to do for every step, so random roundings first show which steps are the worst.
"""

import functools
from dataclasses import dataclass

import numpy as np

from kalman_offline._export.arithmetic.computation import Computation
from kalman_offline._export.arithmetic.roundings import Roundings, roundings_along
from kalman_offline._export.arithmetic.sizes import Ranges, representative_walks, root_mean_square
from kalman_offline._export.gains.real_filter import RealFilter, at
from kalman_offline._export.gains.walks import Walks, settling_steps
from kalman_online._core.record import Array

_WHITE_PEAK = 4  # standard deviations
_TRIALS = 16
_CHECKED_STEPS = 10  # of each kind: the worst, spread over the run, and in the last cycle
_STEPS_A_STRIDE = 400  # a long settling is sampled: so many steps 1 apart, then 3 apart, then 9...
_LONGEST_PERIODIC_TAIL = 20_000
_START_DOMINATES = 10
_VANISHED = 1e-6  # a σ this small, relative to the largest that the state has had
_KNOWN_EXACTLY = 1e-15  # a σ this small, relative to the state's range


@dataclass(frozen=True, eq=False)
class Precision:
    worst: Array  # each state's largest error in units of its σ; 0 for a state that has none
    comes_from_start: bool  # and so a better prior would reduce it


def precision_of(computation: Computation, ranges: Ranges) -> Precision:
    filter_ = computation.filter
    tail = _tail_strides(filter_)
    planned, *lossy = representative_walks(filter_, len(tail))
    strides = np.append(np.ones(filter_.rows, int), tail)
    with np.errstate(over="ignore", invalid="ignore"):
        added = roundings_along(computation, planned, ranges)
        on_plan = _relative_errors(added, _scales(filter_, planned, ranges), strides)
        worst = on_plan.max(axis=0)
        for walk in lossy:
            scales = _scales(filter_, walk, ranges)
            with_losses = _relative_errors(roundings_along(computation, walk, ranges), scales)
            worst = np.maximum(worst, with_losses.max(axis=0))
    has_excursion = (added.x_size.max(axis=0) > _START_DOMINATES * added.x_size[-1]).any()
    is_worst_early = on_plan.max() > _START_DOMINATES * on_plan[-1].max()
    return Precision(worst, comes_from_start=bool(has_excursion or is_worst_early))


def has_uncertainty(filter_: RealFilter, ranges: Ranges) -> Array:
    """Which states have a σ by which to measure an error. That of a decaying state may vanish."""
    std = filter_.settled_state_std
    variance = filter_.gains.variance_pred
    largest_std = np.sqrt(variance.max(axis=0, where=np.isfinite(variance), initial=0))
    has_vanished = std <= _VANISHED * largest_std
    return np.asarray(~has_vanished | (std > _KNOWN_EXACTLY * ranges.x))


def error_bounds(added: Roundings, checked: Array, strides: Array | None = None) -> Array:
    """The largest error of each state at the `checked` steps, which are in rising order.

    A step with a stride of k stands for k equal steps.
    """
    if strides is None:
        strides = np.ones(len(added.K), int)

    @functools.cache
    def steady_transition(steps: int) -> Array:
        closed_loop = added.A[0] - added.K[-1] @ added.C[0] @ added.A[0]
        return np.linalg.matrix_power(closed_loop, steps)

    influence = np.tile(np.eye(len(added.start)), (len(checked), 1, 1))
    systematic = added.reading[checked]
    white = np.zeros_like(systematic)
    for step in range(checked[-1], -1, -1):
        later = slice(int(checked.searchsorted(step)), None)
        of_state = influence[later]
        of_innovation = of_state @ added.K[step]
        of_prediction = of_state - of_innovation @ at(added.C, step)
        systematic[later] += strides[step] * (
            abs(of_state) @ added.correction[step]
            + abs(of_innovation) @ added.innovation[step]
            + abs(of_prediction) @ added.prediction[step]
        )
        white[later] += strides[step] * (
            of_state**2 @ added.white_correction[step]
            + of_innovation**2 @ added.white_innovation[step]
        )
        influence[later] = of_prediction @ at(added.A, step)
        if strides[step] > 1:
            influence[later] @= steady_transition(int(strides[step]) - 1)
    bounds = systematic + abs(influence) @ added.start + _WHITE_PEAK * np.sqrt(white)
    return np.asarray(np.nan_to_num(bounds, nan=np.inf, posinf=np.inf))


def _tail_strides(filter_: RealFilter) -> Array:
    """The steps after the schedule's rows. The last ones matter most, and are taken singly."""
    steps = settling_steps(filter_)
    if not filter_.is_time_invariant:
        return np.ones(min(steps, _LONGEST_PERIODIC_TAIL), int)
    strides = np.repeat(3 ** np.arange(30), _STEPS_A_STRIDE)
    is_needed = np.cumsum(strides) - strides < steps
    return np.asarray(strides[is_needed][::-1])


def _scales(filter_: RealFilter, walk: Walks, ranges: Ranges) -> Array:
    """The σ by which each step's errors are measured, or inf where they are not."""
    rows = walk.gain_row[0]
    predicted_std = np.sqrt(filter_.gains.variance_pred[rows])
    std = np.where(walk.is_corrected[0, :, None], filter_.state_std(rows), predicted_std)
    # Where a state starts better known than it ends, its settled σ is what matters.
    std = np.maximum(std, np.nan_to_num(filter_.settled_state_std, posinf=0))
    return np.where(has_uncertainty(filter_, ranges) & (std > 0), std, np.inf)


def _relative_errors(added: Roundings, scales: Array, strides: Array | None = None) -> Array:
    """The bounds in units of σ, at the steps that matter, of which the last is the run's last."""
    steps = len(scales)
    single_steps = steps
    if strides is not None:
        single_steps = int(np.flatnonzero(strides > 1).min(initial=steps))
    typical = _typical_errors(added, single_steps)
    # The roundings were sized for the exact estimate. An error that outgrows it feeds on itself.
    if not (typical <= added.x_size[:single_steps]).all():
        return np.where(np.isfinite(scales).any(axis=0, keepdims=True), np.inf, 0)

    spread = np.geomspace(1, single_steps, _CHECKED_STEPS).astype(int) - 1
    last = np.arange(steps)[-_CHECKED_STEPS:]
    checked = np.unique([*_worst_steps(typical / scales[:single_steps]), *spread, *last])
    bounds = error_bounds(added, checked, strides)
    return np.where(np.isfinite(scales[checked]), bounds / scales[checked], 0)


def _typical_errors(added: Roundings, steps: int) -> Array:
    """The root mean square error at each step, for seeded roundings that partly keep their sign."""
    n, m = added.K.shape[1:]
    sizes = np.hstack(
        [
            added.prediction,
            added.correction + np.sqrt(added.white_correction),
            added.innovation + np.sqrt(added.white_innovation),
        ]
    )
    rng = np.random.default_rng(0)
    lasting = rng.uniform(-0.5, 0.5, (2 * n + m, _TRIALS))
    error = added.start[:, None] * lasting[:n]
    typical = np.empty((steps, n))
    for step in range(steps):
        rounding = sizes[step, :, None] * (lasting + rng.uniform(-0.5, 0.5, lasting.shape))
        error = at(added.A, step) @ error + rounding[:n]
        innovation = rounding[2 * n :] - at(added.C, step) @ error
        error = error + added.K[step] @ innovation + rounding[n : 2 * n]
        typical[step] = root_mean_square(error)
    return typical


def _worst_steps(relative: Array) -> Array:
    """The step at which each state's error is largest, or an even choice among many."""
    steps = np.unique(relative.argmax(axis=0))
    stride = 1 + len(steps) // (2 * _CHECKED_STEPS)
    return np.append(steps[::stride], relative.max(axis=1).argmax())
