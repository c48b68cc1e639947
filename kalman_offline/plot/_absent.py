"""Add a blank row for each step that a log leaves out, so that no line bridges a gap."""

import numpy as np

from kalman_online._core.record import Array

_JITTER = 0.15  # of the usual interval, which is enough for calendar months
_REGULAR_SHARE = 0.7  # of the intervals are usual in a regular log, even in one of weekdays
_LONG = 0.98  # the quantile that stands for the long intervals of an irregular log
_OUTAGE = 4  # times those, which random arrivals exceed in one interval of millions
_MOST_BLANK_ROWS = 100_000


def with_absent_steps(arrays: dict[str, Array]) -> dict[str, Array]:
    """`arrays` holds `time`, in order, `Y` without the forecast, and others of either length."""
    time = arrays["time"]
    elapsed = (time - time[:1]).astype(float)
    recorded = len(arrays["Y"])  # a forecast leaves out nothing, whatever its step
    absent = _absent_steps(np.diff(elapsed[:recorded]))
    if not absent.any():
        return arrays
    absent = np.pad(absent, (0, len(time) - recorded))
    places = np.arange(len(time)) + np.r_[0, absent.cumsum()]
    spread = {name: _spread(values, places) for name, values in arrays.items() if name != "time"}
    all_elapsed = np.interp(np.arange(places[-1] + 1), places, elapsed)
    return spread | {"time": time[0] + all_elapsed.astype((time[0] - time[0]).dtype)}


def _absent_steps(intervals: Array) -> Array:
    """How many rows to add in each interval. An irregular log gets them only in its outages."""
    is_positive = intervals > 0
    if not is_positive.any():
        return np.zeros(len(intervals), int)
    steps = intervals / np.median(intervals[is_positive])
    absent = np.maximum(np.round(steps) - 1, 0)
    is_regular = np.mean(abs(steps[is_positive] - 1) < _JITTER) >= _REGULAR_SHARE
    if not is_regular:
        long_interval = np.quantile(steps[is_positive], _LONG, method="lower")
        absent[steps <= _OUTAGE * long_interval] = 0
    thinning = max(1, absent.sum() / _MOST_BLANK_ROWS)
    return np.asarray(np.ceil(absent / thinning).astype(int))


def _spread(values: Array, places: Array) -> Array:
    """The rows at their places, with NaN between them."""
    own = places[: len(values)]
    shape = (own.max(initial=-1) + 1, *values.shape[1:])
    spread = np.full(shape, np.nan, np.result_type(values, float))
    spread[own] = values
    return spread
