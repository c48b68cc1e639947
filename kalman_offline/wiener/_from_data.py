"""FIR filters from recordings, by least squares."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from kalman_offline._model.shorthand import count
from kalman_offline._support.progress import progress
from kalman_offline.wiener._arguments import check_lead, check_taps, read_signal
from kalman_offline.wiener._filter import WienerFilter
from kalman_online import DataError
from kalman_online._core.record import Array


def fir_from_data(x: ArrayLike, d: ArrayLike, taps: int, lead: int = 0) -> WienerFilter:
    """Design the FIR filter from x(n), x(n-1), ... to d(n + lead) that best fits two recordings.

    Only steps whose every tap lies inside the recording count, so its ends bias nothing, and
    `mse` is the mean over those steps. To cancel noise, let `x` be a reference sensor and `d` the
    noisy signal: `d - filter.apply(x)` is then the clean one.
    """
    x, d = read_signal("x", x), read_signal("d", d)
    check_taps(taps)
    check_lead(lead)
    if len(x) != len(d):
        raise DataError(
            f"x has {count(len(x), 'sample')}, but d has {len(d):,}. "
            "Give both signals over the same steps."
        )
    first, end = max(taps - 1, -lead), len(x) - max(lead, 0)
    if end - first <= taps:
        raise DataError(
            f"The data has {count(len(x), 'sample')}, too few for {count(taps, 'tap')}: at least "
            f"{len(x) - (end - first) + taps + 1:,} are needed, and many times that for a good "
            "filter. Use fewer taps, or record more."
        )
    if not x.any():
        raise DataError("x is zero throughout, so it tells nothing of d. Give another signal.")
    # Row n holds x(n), x(n-1), ..., without a copy.
    X = sliding_window_view(x[first - taps + 1 : end], taps)[:, ::-1]
    T = _triangularize(X, d[first + lead : end + lead])
    # If x is a few pure tones, many filters fit equally: this one passes least noise.
    b = np.linalg.lstsq(T[:, :-1], T[:, -1], rcond=len(X) * np.finfo(float).eps)[0]
    error = T[:, -1] - T[:, :-1] @ b
    return WienerFilter(b=b, mse=float(np.vdot(error, error).real / len(X)))


def _triangularize(X: Array, d: Array) -> Array:
    """The triangle of the QR factorisation of [X d], in memory that the rows do not affect."""
    columns = X.shape[1] + 1
    block = max(2048, 4 * columns)
    T = np.empty((0, columns))
    with progress("Fitting", len(X)) as advance:
        for start in range(0, len(X), block):
            rows = np.column_stack([X[start : start + block], d[start : start + block]])
            T = np.asarray(np.linalg.qr(np.vstack([T, rows]), mode="r"))
            advance(len(rows))
    return T
