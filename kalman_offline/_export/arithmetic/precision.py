"""How far rounding can take the exported estimate from the exact one.

A rounding error enters the state as noise does, and the filter carries it on. So the error at one
step is the sum, over all earlier roundings, of each times its influence on that step: the filter's
impulse response, which is found backwards. Most roundings are given their largest size and their
worst sign, because in a slow filter they do keep their sign for many steps; that is the ℓ₁ bound
of Jackson, "On the interaction of roundoff noise and dynamic range in digital filters" (1970).
Those that follow the sensor noise are white, and add up as squares.
"""

import functools
from dataclasses import dataclass

import numpy as np

from kalman_offline._export.arithmetic.number_format import NumberFormat, RoundedEquation
from kalman_offline._export.arithmetic.sizes import Ranges, representative_walks, sizes_along
from kalman_offline._export.gains.real_filter import RealFilter, at
from kalman_offline._export.gains.storage import Storage
from kalman_offline._export.gains.walks import Walks, settling_steps
from kalman_offline._linalg.covariance import variances
from kalman_online._core.record import Array

_WHITE_PEAK = 4  # standard deviations
_CHECKED_STEPS = 40
_STEPS_A_STRIDE = 400  # a long settling is sampled: so many steps 1 apart, then 3 apart, then 9...
_LONGEST_PERIODIC_TAIL = 20_000
_START_DOMINATES = 10
_KNOWN_EXACTLY = 1e-15  # a σ this small, relative to the state's range


@dataclass(frozen=True, eq=False)
class Computation:
    """The step as the source computes it."""

    filter: RealFilter
    storage: Storage
    format: NumberFormat
    equations: dict[str, RoundedEquation]


@dataclass(frozen=True, eq=False)
class Precision:
    """Each state's largest error in units of its σ; 0 for a state that has none."""

    worst: Array
    comes_from_start: bool  # the worst error is far above the settled one


@dataclass(frozen=True, eq=False)
class _Roundings:
    """The errors that each step of a walk adds. The white ones are variances."""

    K: Array  # as it is stored, and zero where the sample is lost
    prediction: Array
    innovation: Array
    correction: Array
    white_innovation: Array
    white_correction: Array
    reading: Array  # between the state and what the caller sees of it


def precision_of(computation: Computation, ranges: Ranges) -> Precision:
    filter_ = computation.filter
    tail = _tail_strides(filter_)
    planned, *lossy = representative_walks(filter_, len(tail))
    strides = np.append(np.ones(filter_.rows, int), tail)
    on_plan = _relative_errors(computation, planned, ranges, strides)
    errors = [on_plan]
    for walk in lossy:
        errors.append(_relative_errors(computation, walk, ranges, np.ones_like(walk.gain_row[0])))
    worst = np.vstack(errors).max(axis=0)
    return Precision(worst, comes_from_start=on_plan.max() > _START_DOMINATES * on_plan[-1].max())


def has_uncertainty(filter_: RealFilter, ranges: Ranges) -> Array:
    """Which states have a σ by which to measure an error."""
    return np.asarray(filter_.settled_state_std > _KNOWN_EXACTLY * ranges.x)


def error_bounds(
    computation: Computation, walk: Walks, ranges: Ranges, checked: Array, strides: Array
) -> Array:
    """The largest error of each state at the `checked` steps, which are in rising order.

    A step with a stride of k stands for k equal steps.
    """
    model = computation.filter.model
    n = len(model.prior)
    with np.errstate(over="ignore", invalid="ignore"):
        added = _roundings(computation, walk, ranges)

        @functools.cache
        def steady_transition(steps: int) -> Array:
            closed_loop = model.A[0] - added.K[-1] @ model.C[0] @ model.A[0]
            return np.linalg.matrix_power(closed_loop, steps)

        influence = np.tile(np.eye(n), (len(checked), 1, 1))
        systematic = added.reading[checked].copy()
        white = np.zeros_like(systematic)
        for step in range(checked[-1], -1, -1):
            later = slice(int(checked.searchsorted(step)), None)
            of_state = influence[later]
            of_innovation = of_state @ added.K[step]
            of_prediction = of_state - of_innovation @ at(model.C, step)
            systematic[later] += strides[step] * (
                abs(of_state) @ added.correction[step]
                + abs(of_innovation) @ added.innovation[step]
                + abs(of_prediction) @ added.prediction[step]
            )
            white[later] += strides[step] * (
                of_state**2 @ added.white_correction[step]
                + of_innovation**2 @ added.white_innovation[step]
            )
            influence[later] = of_prediction @ at(model.A, step)
            if strides[step] > 1:
                influence[later] @= steady_transition(int(strides[step]) - 1)
        systematic += abs(influence) @ computation.format.resolution("x", abs(model.prior))
        bounds = systematic + _WHITE_PEAK * np.sqrt(white)
    return np.asarray(np.nan_to_num(bounds, nan=np.inf, posinf=np.inf))


def _tail_strides(filter_: RealFilter) -> Array:
    """The steps after the schedule's rows. The last ones matter most, and are taken singly."""
    steps = settling_steps(filter_)
    if not filter_.is_time_invariant:
        return np.ones(min(steps, _LONGEST_PERIODIC_TAIL), int)
    strides = np.repeat(3 ** np.arange(30), _STEPS_A_STRIDE)
    is_needed = np.cumsum(strides) - strides < steps
    return np.asarray(strides[is_needed][::-1])


def _relative_errors(
    computation: Computation, walk: Walks, ranges: Ranges, strides: Array
) -> Array:
    filter_ = computation.filter
    steps = len(strides)
    single_steps = np.flatnonzero(strides > 1).min(initial=steps)
    spread = np.geomspace(1, single_steps, _CHECKED_STEPS).astype(int) - 1
    last_cycle = np.arange(steps - min(max(filter_.schedule.cycle, 1), _CHECKED_STEPS), steps)
    checked = np.union1d(spread, last_cycle)
    rows = walk.gain_row[0, checked]
    predicted_std = np.sqrt(filter_.gains.variance_pred[rows])
    std = np.where(walk.is_corrected[0, checked, None], filter_.state_std(rows), predicted_std)
    is_judged = has_uncertainty(filter_, ranges) & np.isfinite(std) & (std > 0)
    # Where a state starts better known than it ends, its settled σ is what matters.
    std = np.maximum(std, np.nan_to_num(filter_.settled_state_std, posinf=0))
    bounds = error_bounds(computation, walk, ranges, checked, strides)
    return np.divide(bounds, std, out=np.zeros_like(bounds), where=is_judged)


def _roundings(computation: Computation, walk: Walks, ranges: Ranges) -> _Roundings:
    filter_ = computation.filter
    model = filter_.model
    number_format = computation.format
    sizes = sizes_along(filter_, walk, ranges, start_error=ranges.x)
    steps = np.arange(len(sizes.x))
    places = computation.storage.place[walk.gain_row[0]]
    is_corrected = walk.is_corrected[0, :, None]
    operands = {"x": sizes.x, "y": sizes.e, "u": ranges.u, "one": np.ones(1)}

    def errors(name: str, index: Array) -> tuple[Array, Array]:
        return _equation_errors(number_format, computation.equations[name], index, operands)

    prediction = np.add(*errors("prediction", steps))
    innovation = np.add(*errors("innovation", steps))
    correction, of_gains = errors("correction", places)

    input_error = number_format.resolution("u", ranges.u)
    prediction += abs(at(model.B, steps)) @ input_error
    innovation += abs(at(model.D, steps)) @ input_error
    sample_error = number_format.resolution("y", ranges.y)
    is_dithered = np.sqrt(variances(model.R)).min(axis=0) > sample_error
    innovation += sample_error * ~is_dithered

    # A compensated state accumulates no rounding, but products use only its leading part.
    hidden = number_format.resolution("x", sizes.x) * number_format.low_size
    hidden = hidden * number_format.is_compensated
    prediction += _product(abs(at(model.A, steps) - np.eye(len(ranges.x))), hidden)
    if not number_format.has_low_part:
        innovation += _product(abs(at(model.C, steps)), hidden)

    K = computation.equations["correction"].terms[0].value[places]
    return _Roundings(
        K=K * is_corrected[..., None],
        prediction=prediction,
        innovation=innovation,
        correction=correction * is_corrected,
        white_innovation=np.broadcast_to(is_dithered * sample_error**2 / 3, innovation.shape),
        white_correction=of_gains**2 * is_corrected,
        reading=hidden,
    )


def _equation_errors(
    number_format: NumberFormat, rounded: RoundedEquation, index: Array, operands: dict[str, Array]
) -> tuple[Array, Array]:
    """At each step, the error of the arithmetic, and that of the rounded coefficients."""
    target_size = operands[rounded.equation.target.kind]
    term_sizes = np.zeros_like(target_size)
    of_coefficients = np.zeros_like(target_size)
    for each in rounded.terms:
        operand = operands[each.term.operand.kind]
        term_sizes += _product(at(abs(each.value), index), operand)
        of_coefficients += _product(at(abs(each.value - each.term.stack), index), operand)
    return number_format.sum_error(rounded, term_sizes, target_size), of_coefficients


def _product(M: Array, v: Array) -> Array:
    """M v, where either may have an axis of steps in front."""
    return np.asarray((M @ v[..., None])[..., 0])
