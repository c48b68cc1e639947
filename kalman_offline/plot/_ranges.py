"""The range of a panel's values, which no outlier, vague prior or start-up may stretch."""

import numpy as np

from kalman_online._core.record import Array

_VAGUE = 4  # times a curve's median deviation
_WILD = 5  # times the range of a curve's later rows


def start_up_rows(mean: Array, std: Array) -> int:
    """Count the first rows, whose estimates are far less certain than is usual for this curve."""
    if np.isfinite(std).any():
        return int(is_usual(std).argmax())
    # Without deviations, the start-up shows only by values far from all the later ones.
    first = len(mean) // 4
    later = mean[first:][np.isfinite(mean[first:])].real
    if not later.size:
        return 0
    is_wild = abs(mean[:first].real - later[0]) > _WILD * np.ptp(later)
    return int(np.flatnonzero(is_wild).max(initial=-1)) + 1


def is_usual(std: Array) -> Array:
    """Whether each deviation is known, and not far above the median."""
    is_known = np.isfinite(std)
    if not is_known.any():
        return is_known
    return np.asarray(std / _VAGUE <= np.median(std[is_known]))


def usual_spread(spread: Array, recorded: int) -> Array:
    """A band's half-width, less its widest tenth. A forecast's band counts in full."""
    is_known = np.isfinite(spread)
    usual = np.where(is_known, spread, 0)
    if is_known[:recorded].any():
        widest = np.quantile(spread[:recorded][is_known[:recorded]], 0.9)
        usual[:recorded] = np.minimum(usual[:recorded], widest)
    return usual


def padded_range(values: Array) -> tuple[float, float]:
    """Limits for an axis, a little beyond the finite values."""
    values = values[np.isfinite(values)]
    if not values.size:
        return -1, 1
    low = float(values.min())
    high = float(values.max())
    pad = 0.08 * (high - low) or 0.1 * abs(high) or 1
    return low - pad, high + pad
