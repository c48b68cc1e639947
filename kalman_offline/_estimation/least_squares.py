"""Weighted least squares: the estimate of a constant state from one batch of measurements."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg import covariance
from kalman_offline._linalg.covariance import adjoint, hermitian
from kalman_offline._model import shorthand
from kalman_offline._model.shorthand import count, describe
from kalman_online import DataError, ModelError
from kalman_online._core.record import Array


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """What `weighted_least_squares` returns.

    Attributes:
        x: The estimate, (n,).
        P: The covariance of its error, (n, n).

    Example:
        >>> from kalman_offline import weighted_least_squares
        >>> weighted_least_squares([[2.0]], [6.0], R=1)
        LeastSquares(x=array([3.]), P=array([[0.25]]))
    """

    x: Array
    P: Array


def weighted_least_squares(C: ArrayLike, y: ArrayLike, R: ArrayLike) -> LeastSquares:
    """Estimate x from y = C x + v, cov v = R:  P = (Cᴴ R⁻¹ C)⁻¹ and x = P Cᴴ R⁻¹ y.

    Args:
        C: One row for each measurement, and one column for each unknown.
        y: The measurements. NaN or a mask marks a missing one.
        R: The covariance of their noise: a matrix, its diagonal or one number.

    Returns:
        The estimate `x`, and the covariance `P` of its error.

    Raises:
        ModelError: C is rank-deficient, or R is singular.
        DataError: y does not fit C, or holds an infinity.

    Example:
        >>> from kalman_offline import weighted_least_squares
        >>> weighted_least_squares([[1], [1]], [10, 20], R=[1, 4]).x.round(6)
        array([12.])
    """
    C = shorthand.matrix("C", C, flat="row")
    if C.ndim != 2 or not C.size:
        raise ModelError(f"C is {describe(C)}. Give one row a measurement, one column an unknown.")
    y = _read_measurements(y, len(C))
    present = ~np.isnan(y)
    if present.sum() < C.shape[1]:
        raise ModelError(
            f"C is rank-deficient: {count(int(present.sum()), 'measurement')} cannot determine "
            f"{count(C.shape[1], 'unknown')}. Add measurements, or use a Model with a prior."
        )
    whitened = _whiten(np.column_stack([C, y])[present], _read_noise(R, present))
    return _solve(whitened[:, :-1], whitened[:, -1])


def _read_measurements(value: ArrayLike, m: int) -> Array:
    try:
        kind = complex if np.iscomplexobj(value) else float
        y: Array = np.atleast_1d(np.ma.filled(np.ma.asarray(value, kind), np.nan))
    except (TypeError, ValueError):
        raise DataError("y is not a list of numbers. Give one for each row of C.") from None
    if y.shape not in ((m,), (m, 1)):
        raise DataError(
            f"y is {describe(y)}, but C has {count(m, 'row')}. Give one number for each row."
        )
    if np.isinf(y).any():
        raise DataError(f"y[{np.isinf(y).argmax()}] is infinite. Give a number, or NaN if missing.")
    return y.ravel()


def _read_noise(value: ArrayLike, present: Array) -> Array:
    """The covariance of the measurements that are present: a matrix, or only its diagonal."""
    R = shorthand.numbers("R", value)
    m = len(present)
    if R.shape not in ((), (m,)):
        R = covariance.checked("R", shorthand.covariance("R", R, m, f"C has {count(m, 'row')}"))
        return np.asarray(R[np.ix_(present, present)])
    if R.imag.any() or (R.real < 0).any():
        raise ModelError("R holds a negative or complex variance. Give positive numbers.")
    return np.asarray(np.broadcast_to(R.real, m)[present])


def _whiten(M: Array, R: Array) -> Array:
    """Return R^(-1/2) M."""
    deviation = np.sqrt(R if R.ndim == 1 else covariance.variances(R))[:, None]
    if deviation.all():
        if R.ndim == 1:
            return np.asarray(M / deviation)
        chol_R = covariance.factor(R) / deviation
        if chol_R.any(axis=0).all():
            return np.linalg.solve(chol_R, M / deviation)
    raise ModelError(
        "R is singular, so some measurement would have infinite weight. Give each a positive "
        "variance and no perfect correlation, or use a Model, which takes exact measurements."
    )


def _solve(C: Array, y: Array) -> LeastSquares:
    """Minimise |y - C x| by QR, in units that make every column's largest entry 1."""
    from scipy.linalg import qr, solve_triangular

    units = abs(C).max(axis=0)
    C = C / np.where(units > 0, units, 1)
    # With the heaviest rows first, pivoted QR stays accurate however unequal the weights are.
    rows = np.argsort(-abs(C).max(axis=1))
    Q, T, columns = qr(C[rows], mode="economic", pivoting=True)
    pivots = abs(np.diagonal(T))
    rank = int((pivots > 4 * max(C.shape) * np.finfo(float).eps * pivots[0]).sum())
    if rank < len(T):
        raise ModelError(
            f"C is rank-deficient (rank {rank}, for {count(len(T), 'unknown')}): "
            f"C[:, {columns[rank]}] is zero or a combination of other columns. Remove that "
            "unknown, add a measurement that sets it apart, or use a Model with a prior."
        )
    back = np.argsort(columns)
    x = solve_triangular(T, adjoint(Q) @ y[rows])[back] / units
    chol_P = solve_triangular(T, np.eye(len(T)))[back] / units[:, None]
    return LeastSquares(x, hermitian(chol_P @ adjoint(chol_P)))
