"""FIR filters from recordings, by least squares: the covariance method, solved by QR."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from kalman_offline._model.shorthand import count
from kalman_offline._support.progress import progress
from kalman_offline.wiener._arguments import MOST_DENSE_TAPS, check_lead, check_taps, read_signal
from kalman_offline.wiener._filter import WienerFilter
from kalman_online import DataError
from kalman_online._core.record import Array


def fir_from_data(x: ArrayLike, d: ArrayLike, taps: int, lead: int = 0) -> WienerFilter:
    """Design the FIR filter from x(n), x(n-1), ... to d(n + lead) that best fits two recordings.

    Only steps whose every tap lies inside the recording count, so its ends bias nothing. To cancel
    noise, let `x` be a reference sensor and `d` the noisy signal: `d - filter.apply(x)` is then
    the clean one.

    Args:
        x: The signal that the filter reads.
        d: The wanted signal, over the same steps.
        taps: The filter's length.
        lead: How many steps ahead to estimate `d`, or behind if it is negative.

    Returns:
        The filter. Its `mse` is the mean over the steps that count.

    Raises:
        DataError: If a sample is missing, the lengths differ, or there are too few samples.
        ModelError: If `taps` or `lead` is no whole number within its limit.

    Example:
        >>> from kalman_offline import wiener
        >>> found = wiener.fir_from_data(x=[1, 0, 2, 1, 3], d=[2, -1, 4, 0, 5], taps=2)
        >>> found.b.round(6).tolist()
        [2.0, -1.0]
    """
    x = read_signal("x", x)
    d = read_signal("d", d)
    check_taps(taps, MOST_DENSE_TAPS)
    check_lead(lead)
    if len(x) != len(d):
        raise DataError(
            f"x has {count(len(x), 'sample')}, but d has {len(d):,}. "
            "Give both signals over the same steps."
        )
    first = max(taps - 1, -lead)
    end = len(x) - max(lead, 0)
    steps = end - first
    if steps <= taps:
        raise DataError(
            f"The data has {count(len(x), 'sample')}, too few for {count(taps, 'tap')}: at least "
            f"{len(x) - steps + taps + 1:,} are needed, and many times that for a good "
            "filter. Use fewer taps, or record more."
        )
    if not x.any():
        raise DataError("x is zero throughout, so it tells nothing of d. Give another signal.")
    # Row n holds x(n), x(n-1), ..., without a copy.
    X = sliding_window_view(x[first - taps + 1 : end], taps)[:, ::-1]
    triangle = _triangularize(X, d[first + lead : end + lead])
    reduced_X = triangle[:, :-1]
    reduced_d = triangle[:, -1]
    # If x is a few pure tones, many filters fit equally: this one passes least noise.
    b = np.linalg.lstsq(reduced_X, reduced_d, rcond=steps * np.finfo(float).eps)[0]
    error = reduced_d - reduced_X @ b
    return WienerFilter(b=b, mse=float(np.vdot(error, error).real / steps))


def _triangularize(X: Array, d: Array) -> Array:
    """The triangle of the QR factorisation of [X d], in memory that the rows do not affect."""
    columns = X.shape[1] + 1
    block = max(2048, 4 * columns)
    triangle = np.empty((0, columns))
    with progress("Fitting", len(X)) as advance:
        for start in range(0, len(X), block):
            rows = np.column_stack([X[start : start + block], d[start : start + block]])
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
            advance(len(rows))
    return triangle
