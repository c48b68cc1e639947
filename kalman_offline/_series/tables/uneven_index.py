"""An index of dates that is not taken as the time must not go unnoticed where it matters."""

from collections.abc import Hashable

import numpy as np

from kalman_offline._series.batch import Origin
from kalman_offline._series.keys import Groups
from kalman_offline._series.tables.base import Table
from kalman_offline._support.dates import DAY
from kalman_online._core.record import Array


def warn_of_uneven_index(table: Table, series: Array, by: list[Hashable]) -> None:
    """For a table whose rows are each taken as one step of their `series`."""
    for name, dates in table.dated_levels().items():
        if name in by:
            continue
        is_uneven = _is_uneven(dates, series)
        if is_uneven.any():
            fault = (
                "The dates of the index do not advance evenly, but each row is taken as one step. "
                f"To go by the dates, give time={name!r}."
            )
            Origin(table.describe).warn(int(is_uneven.argmax()), fault)


def _is_uneven(dates: Array, series: Array) -> Array:
    """Whether each row follows the one before in its series by other than the usual interval."""
    groups = Groups(series)
    intervals = (dates - groups.previous(dates, dates[groups.first])) / np.timedelta64(1, "s")
    intervals[groups.first] = np.nan
    if np.isnan(intervals).all():
        return np.zeros(len(dates), bool)
    usual = np.nanmedian(intervals)
    tolerance = 0.12 if usual >= DAY else 1e-6  # days and months vary in length
    return np.asarray((abs(intervals - usual) > tolerance * usual) | (intervals <= 0))
