"""Times that are plain numbers."""

import contextlib
import re
from decimal import Decimal

import numpy as np

from kalman_offline._series.cells import Cells
from kalman_online._core.record import Array

_LARGEST = 1e100  # so that no interval overflows


def read_numbers(cells: Cells) -> Array:
    """The times, with every digit of whole numbers that are too long for a float."""
    values = cells.numbers()
    is_time = abs(values).astype(float) < _LARGEST
    if np.iscomplexobj(values):
        is_time &= [not re.search("[ij]", cell, re.IGNORECASE) for cell in cells.texts()]
    times = np.zeros((len(values), 3))
    times[:, 1] = values.real
    times[~is_time] = np.nan
    large = np.flatnonzero(abs(times[:, 1]) >= 2**53)
    if len(large):
        times[large, 0] = times[large, 1]
        times[large, 1] = _lost_digits(cells.take(large), times[large, 0])
    return times


def spell_number(time: list[float], offset: float) -> str:
    """A time plus an offset, in decimal arithmetic, so that 0.1 after 0.2 is 0.3."""
    whole, part = time
    total = Decimal(whole) + Decimal(repr(part)) + Decimal(f"{offset:.14g}")
    return f"{total.normalize():f}"


def as_time_of_day(numbers: Array) -> Array:
    """The seconds since midnight if the numbers are read as hhmmss; NaN for one that cannot be."""
    hours, rest = np.divmod(numbers, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    is_valid = (hours >= 0) & (hours < 24) & (minutes < 60) & (seconds < 60)
    return np.where(is_valid, 3600 * hours + 60 * minutes + seconds, np.nan)


def _lost_digits(cells: Cells, nearest: Array) -> Array:
    """What the cells exceed their nearest floats by."""
    exact = cells.numbers()
    if exact.dtype.kind not in "iu":
        exact = np.array(cells.texts(), object)
    if (abs(nearest) < 2**63).all():
        with contextlib.suppress(ValueError, OverflowError):
            return np.asarray(exact.astype(np.int64) - nearest.astype(np.int64))
    pairs = zip(exact.tolist(), nearest.tolist(), strict=True)
    return np.array([Decimal(cell) - Decimal(near) for cell, near in pairs], float)
