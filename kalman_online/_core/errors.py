"""Errors and warnings. Each message names the thing, what is wrong with it, and the remedy."""

from __future__ import annotations

import sys
import warnings

_PACKAGES = ("kalman_online", "kalman_offline")


class _Placed(Exception):
    """A message that may be about one row. Pickling keeps both fields, as it does any attribute."""

    def __init__(self, *args: object, row: int | None = None, fault: str | None = None) -> None:
        super().__init__(*args)
        self.row = row
        self.fault = fault or str(self)


class KalmanError(_Placed, ValueError):
    """The base of every error that this project raises for bad input.

    Attributes:
        row: The row of the call's data that is at fault, counted from 0, or None.
        fault: The message without the row's place, for a caller that has a better name for it.

    Example:
        >>> error = DataError("Row 3: y is inf.", row=3, fault="y is inf.")
        >>> f"Line {error.row + 2}: {error.fault}"
        'Line 5: y is inf.'
    """


class ModelError(KalmanError):
    """The model, or what was asked of it, is not valid."""


class NoSteadyState(ModelError):
    """The model's gains do not settle."""


class ScheduleError(KalmanError):
    """The schedule or checkpoint is damaged, does not fit, or has run out."""


class DataError(KalmanError):
    """The measurements or inputs are not valid."""


class KalmanWarning(_Placed, UserWarning):
    """The base of this project's warnings. It has `row` and `fault`, as `KalmanError` does."""


class GapWarning(KalmanWarning):
    """Samples are missing, and the stored gains are not optimal until the filter settles again."""


def warn(warning: Warning) -> None:
    """Issue a warning from the line that called this project."""
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_PACKAGES):
        level += 1
        frame = frame.f_back
    warnings.warn(warning, stacklevel=level)
