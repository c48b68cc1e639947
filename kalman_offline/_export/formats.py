"""Choose the number format, and for fixed point the scale of each word."""

import numpy as np

from kalman_offline._export.advice import START_REMEDY, wider_format
from kalman_offline._export.arithmetic.fixed_point import FixedPoint
from kalman_offline._export.arithmetic.floating_point import FloatingPoint
from kalman_offline._export.arithmetic.number_format import NumberFormat
from kalman_offline._export.arithmetic.precision import has_uncertainty
from kalman_offline._export.arithmetic.sizes import Ranges, largest_estimate
from kalman_offline._export.gains.real_filter import RealFilter
from kalman_offline._export.options import Options
from kalman_online import ScheduleError
from kalman_online._core.record import Array

_LARGEST = 1e300


def choose_format(filter_: RealFilter, ranges: Ranges, options: Options) -> NumberFormat:
    if not options.fixed:
        return FloatingPoint(filter_, options.float32, options.compensated)
    # An estimate is noisier than the state, and most so at the start.
    limit = np.minimum(largest_estimate(filter_, ranges), _LARGEST)
    limits = {"x": limit, "y": ranges.y, "u": ranges.u}
    fixed_point = FixedPoint(filter_, int(options.fixed), limits, options.compensated)
    _check_resolution(filter_, fixed_point, ranges, limit, wider_format(options))
    return fixed_point


def _check_resolution(
    filter_: RealFilter, fixed_point: FixedPoint, ranges: Ranges, limit: Array, wider: str | None
) -> None:
    """Refuse words so coarse that storing a state once can put it off by more than its σ."""
    std = filter_.settled_state_std
    error = fixed_point.resolution("x", limit)
    is_too_coarse = has_uncertainty(filter_, ranges) & (error > std)
    if not is_too_coarse.any():
        return
    i = int(is_too_coarse.argmax())
    name = filter_.names("x")[i]
    fault = (
        f"{fixed_point.option} cannot hold {name!r} at a useful precision: its word would move "
        f"in steps of {2 * error[i]:.3g}, and its standard deviation is {std[i]:.3g}."
    )
    most = std[i] * fixed_point.most
    if ranges.x[i] < most:
        raise ScheduleError(
            f"{fault} The start is at fault, which takes the estimate to {limit[i]:.2g}. "
            f"{START_REMEDY}; or {wider}."
        )
    raise ScheduleError(
        f"{fault} Give it a --range well under {most:.3g}, subtracting any large offset from the "
        f"data; or {wider}."
    )
