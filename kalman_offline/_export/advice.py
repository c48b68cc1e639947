"""What to tell the user about a precision that is too poor: the state, the cause, the remedy."""

import warnings

import numpy as np

from kalman_offline._export.arithmetic.precision import Precision
from kalman_offline._export.options import Options
from kalman_online import KalmanWarning, ScheduleError

START_REMEDY = (
    "Give the model a finite prior (x0 and P0) of the states' real size, or design it with --steady"
)
_USEFUL = 0.1  # σ


def judge_precision(precision: Precision, states: list[str], options: Options) -> None:
    """Warn if rounding can matter. Fixed point that would be of no use at all is refused."""
    worst = int(precision.worst.argmax())
    error = precision.worst[worst]
    if error <= _USEFUL:
        return
    fault = f"Rounding can put {states[worst]!r} off by {in_sigmas(error)}."
    message = f"{fault} {_remedy(precision, options)}"
    if options.fixed and np.isinf(error):
        raise ScheduleError(message)
    warnings.warn(KalmanWarning(message), stacklevel=4)


def in_sigmas(error: float) -> str:
    if np.isinf(error):
        return "any amount"
    two_digits = float(f"{error:.2g}")
    return f"{two_digits:g}σ"


def wider_format(options: Options) -> str | None:
    if options.fixed == 16:
        return "use --fixed 32"
    if options.fixed or options.float32:
        return "export in double precision"
    return None


def _remedy(precision: Precision, options: Options) -> str:
    wider = wider_format(options)
    if precision.comes_from_start:
        cause = "The start is at fault: the first gains are too large for this precision."
        return f"{cause} {_either(START_REMEDY, wider)}."
    compensate = None
    if not options.compensated:
        compensate = "give --compensated, which stops a slow filter from accumulating it"
    shrink = "subtract large offsets from the data, and give smaller ranges"
    return f"To reduce that, {_either(compensate, shrink, wider)}."


def _either(*remedies: str | None) -> str:
    return "; or ".join(filter(None, remedies))
