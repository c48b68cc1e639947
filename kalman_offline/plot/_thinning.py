"""Reduce a long series to what a picture can show, without losing its extremes."""

from typing import Any

import numpy as np

from kalman_online._core.record import Array

_BINS = 1200  # about one for each pixel across a panel


def bin_starts(rows: int) -> Array:
    """The first row of each bin. A short series has one bin a row."""
    return np.arange(0, rows, _width(rows))


def extremes(values: Array) -> Array:
    """The rows, in order, of both ends and of each bin's lowest and highest value."""
    rows = len(values)
    width = _width(rows)
    bins = np.pad(values, (0, -rows % width), mode="edge").reshape(-1, width)
    lowest = np.where(np.isnan(bins), np.inf, bins).argmin(axis=1)
    highest = np.where(np.isnan(bins), -np.inf, bins).argmax(axis=1)
    starts = bin_starts(rows)
    return np.unique(np.r_[0, starts + lowest, starts + highest, rows - 1])


def cloud(values: Array) -> Array:
    """The rows to draw as dots: the extremes, and an even sample that shows the density."""
    present = np.flatnonzero(~np.isnan(values))
    if not present.size:
        return present
    sample = present[:: _width(len(present) // 8)]
    return np.union1d(sample, present[extremes(values[present])])


def envelope(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Rows, with bounds there that enclose all those of the row's bin. NaN stays unknown."""
    starts = bin_starts(len(lower))
    rows = np.r_[starts, len(lower) - 1]
    lowest = np.fmin.reduceat(lower, starts)
    highest = np.fmax.reduceat(upper, starts)
    return rows, np.r_[lowest, lower[-1]], np.r_[highest, upper[-1]]


def dot_style(dots: int) -> dict[str, Any]:
    """Dots that grow smaller and paler as they crowd, and become pixels in a vector file."""
    return {
        "linestyle": "none",
        "marker": "o",
        "markeredgewidth": 0,
        "markersize": np.interp(np.log10(dots + 1), [2, 4], [3.6, 1.5]),
        "alpha": np.interp(np.log10(dots + 1), [2, 4], [0.75, 0.35]),
        "rasterized": dots > _BINS,
    }


def _width(rows: int) -> int:
    return max(1, -(-rows // _BINS))
