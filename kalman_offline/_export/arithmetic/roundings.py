"""The errors that each step's arithmetic adds, along one run of the filter."""

from dataclasses import dataclass

import numpy as np

from kalman_offline._export.arithmetic.computation import Computation
from kalman_offline._export.arithmetic.number_format import NumberFormat, RoundedEquation
from kalman_offline._export.arithmetic.sizes import Ranges, sizes_along
from kalman_offline._export.gains.real_filter import at
from kalman_offline._export.gains.walks import Walks
from kalman_offline._linalg.covariance import variances
from kalman_online._core.record import Array


@dataclass(frozen=True, eq=False)
class Roundings:
    """Each error has a row for each step. A white one is a variance, and any other a bound."""

    # The matrices as stored, which carry the errors on. K is zero where there is no sample.
    A: Array
    C: Array
    K: Array

    start: Array  # of the prior mean
    prediction: Array
    innovation: Array
    correction: Array
    white_innovation: Array
    white_correction: Array
    reading: Array  # between the state and what the caller sees of it
    x_size: Array  # the magnitudes of the estimate, for which all of these hold


def roundings_along(computation: Computation, walk: Walks, ranges: Ranges) -> Roundings:
    filter_ = computation.filter
    model = filter_.model
    number_format = computation.format
    equations = computation.equations
    sizes = sizes_along(filter_, walk, ranges, start_error=ranges.x)
    steps = np.arange(len(sizes.x))
    places = computation.storage.place[walk.gain_row[0]]
    is_corrected = walk.is_corrected[0, :, None]
    operands = {"x": sizes.x, "y": sizes.e, "u": ranges.u, "one": np.ones(1)}

    prediction = np.add(*_errors(number_format, equations["prediction"], steps, operands))
    innovation = np.add(*_errors(number_format, equations["innovation"], steps, operands))
    correction, of_gains = _errors(number_format, equations["correction"], places, operands)

    input_error = number_format.resolution("u", ranges.u)
    prediction += abs(at(model.B, steps)) @ input_error
    innovation += abs(at(model.D, steps)) @ input_error

    # Sensor noise that is larger than a sample's rounding makes that rounding white.
    sample_error = number_format.resolution("y", ranges.y)
    is_dithered = np.sqrt(variances(model.R)).min(axis=0) > sample_error
    innovation += sample_error * ~is_dithered

    # A compensated state accumulates no rounding, but products use only its leading part.
    hidden = number_format.resolution("x", sizes.x) * number_format.low_size
    prediction += _product(abs(at(model.A, steps) - np.eye(len(ranges.x))), hidden)
    if not number_format.has_low_part:
        innovation += _product(abs(at(model.C, steps)), hidden)

    return Roundings(
        A=model.A + _coefficient_error(equations["prediction"], "A"),
        C=model.C + _coefficient_error(equations["innovation"], "C"),
        K=equations["correction"].terms[0].value[places] * is_corrected[..., None],
        start=number_format.resolution("x", abs(model.prior)),
        prediction=prediction,
        innovation=innovation,
        correction=correction * is_corrected,
        white_innovation=np.broadcast_to(is_dithered * sample_error**2 / 3, innovation.shape),
        white_correction=of_gains**2 * is_corrected,
        reading=hidden,
        x_size=sizes.x,
    )


def _errors(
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


def _coefficient_error(rounded: RoundedEquation, matrix: str) -> Array | float:
    """What rounding has added to a matrix. One that is zero is not among the terms."""
    for each in rounded.terms:
        if each.term.name == matrix:
            return np.asarray(each.value - each.term.stack)
    return 0.0


def _product(M: Array, v: Array) -> Array:
    """M v, where either may have an axis of steps in front."""
    return np.asarray((M @ v[..., None])[..., 0])
