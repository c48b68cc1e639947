"""Find the length of a step in the intervals between rows."""

import numpy as np

from kalman_offline._series.times import calendar
from kalman_offline._support.dates import MONTH
from kalman_online._core.record import Array


def usual_step(intervals: Array) -> float:
    """The shortest common interval, in the fewest digits that its jitter allows."""
    rough = np.quantile(intervals, 0.25, method="lower")
    single = intervals[abs(intervals / rough - 1) < 0.5]
    mean = single.mean()
    doubt = 2 * single.std() / np.sqrt(len(single))
    for digits in range(1, 13):
        rounded = float(f"{mean:.{digits}g}")
        if abs(rounded - mean) <= doubt:
            return rounded
    return float(f"{mean:.13g}")


def usual_date_step(times: Array, before: Array) -> float:
    """The same for dates: whole days across a change to summer time, and whole months."""
    intervals = (times[:, 0] - before[:, 0]) + (times[:, 1] - before[:, 1])
    step = usual_step(calendar.in_whole_days(intervals, times, before))
    months = round(step / MONTH)
    if months and calendar.are_months_apart(times, before):
        return float(months * MONTH)
    return step
