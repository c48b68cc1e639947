"""A few rows of made-up data, with the estimates that a sound build gives for them."""

from dataclasses import dataclass

import numpy as np

from kalman_offline._export.arithmetic.computation import Computation
from kalman_offline._export.arithmetic.precision import error_bounds
from kalman_offline._export.arithmetic.roundings import roundings_along
from kalman_offline._export.arithmetic.sizes import Ranges
from kalman_offline._export.gains.real_filter import at
from kalman_offline._export.gains.walks import Walks, walk
from kalman_online._core.record import Array

_ROWS = 8
_LOST_ROW = 5
_MARGIN = 2  # on the bound of the rounding error
_LARGEST_INNOVATION = 64  # in σ: large data shows a fault best, as far as the words can hold it


@dataclass(frozen=True, eq=False)
class SelfTestRows:
    """In the words of the source."""

    y: Array
    u: Array
    x: Array
    allowed: Array  # the error of each estimate
    lost_row: int


def self_test_rows(computation: Computation, ranges: Ranges, gate: float | None) -> SelfTestRows:
    filter_ = computation.filter
    number_format = computation.format
    rows = _ROWS if filter_.schedule.cycle else min(_ROWS, filter_.rows)
    patterns = np.where(np.arange(rows) == _LOST_ROW, 0, filter_.graph.all_seen)
    steps = walk(filter_.graph, patterns[None])
    for amplitude in 0.5 ** np.arange(12):
        y, u, x = _made_up(computation, steps, amplitude, ranges, gate)
        fits = (abs(x) < number_format.largest("x")).all(axis=1)
        fits &= (abs(y) < number_format.largest("y")).all(axis=1)
        if fits.all():
            break
    # A prior mean that is moving may leave the range by itself, and the test then ends sooner.
    rows = max(int(np.logical_and.accumulate(fits).sum()), 1)
    used = Ranges(abs(x).max(axis=0), abs(y).max(axis=0), abs(u).max(axis=0))
    with np.errstate(over="ignore", invalid="ignore"):
        bounds = error_bounds(roundings_along(computation, steps, used), np.arange(rows))
    allowed = _MARGIN * (bounds + 2 * number_format.resolution("x", abs(x[:rows])))
    allowed = np.minimum(allowed, number_format.largest("x"))
    return SelfTestRows(
        y=number_format.words("The self-test", "y", y[:rows]),
        u=number_format.words("The self-test", "u", u[:rows]),
        x=number_format.words("The self-test", "x", x[:rows]),
        allowed=number_format.words("The self-test", "x", allowed),
        lost_row=_LOST_ROW,
    )


def _made_up(
    computation: Computation, steps: Walks, amplitude: float, ranges: Ranges, gate: float | None
) -> tuple[Array, Array, Array]:
    """Samples, inputs and estimates, from seeded innovations that pass the gate easily."""
    filter_ = computation.filter
    model = filter_.model
    storage = computation.storage
    rng = np.random.default_rng(0)
    gain_rows = storage.stored[storage.place[steps.gain_row[0]]]
    U = amplitude * ranges.u / 2 * rng.uniform(-1, 1, (len(gain_rows), len(ranges.u)))
    acting = np.vstack([model.u0, U[:-1]]) if filter_.schedule.input_lag else U
    e_size = amplitude * _LARGEST_INNOVATION * filter_.settled_innovation_std
    x = model.prior
    samples = []
    estimates = []
    for step, row in enumerate(gain_rows):
        if step or filter_.schedule.x1 is None:
            x = at(model.A, step) @ x + at(model.B, step) @ acting[step] + at(model.b, step)[:, 0]
        e = e_size * rng.uniform(-1, 1, len(e_size)) * at(model.observed, step)
        if gate is not None:
            e /= max(1.0, 2 * float(np.linalg.norm(filter_.gains.whitener[row] @ e)) / gate)
        y_pred = at(model.C, step) @ x + at(model.D, step) @ U[step] + at(model.d, step)[:, 0]
        if steps.is_corrected[0, step]:
            x = x + filter_.gains.K[row] @ e
        samples.append(y_pred + e)
        estimates.append(x)
    return np.array(samples), U, np.array(estimates)
