"""Refuse a regression whose terms are so large that rounding swamps their sum.

With a regressor such as the seconds since 1970, C x is a small difference of vast terms. The
covariances stay right, so the estimate would be wrong with a confident `std`.
"""

import numpy as np

from kalman_offline._linalg.covariance import variances
from kalman_offline._model.column import column_entries
from kalman_offline._series.matrices import matrix_at
from kalman_online import DataError, Trace
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_MOST_ROUNDING = 1e-3  # relative to the deviation of the measurement noise
_CANCELS = 1e3  # terms relative to the sample, past which centring would help
_SURE = 5  # deviations, so that the wild first estimates do not count


def refuse_cancellation(
    model: StateSpace, step: Array, matrices: RowMatrices | None, trace: Trace, Y: Array
) -> None:
    """Raise a DataError whose `row` is the first of these steps at which that happens."""
    if matrices is None or matrices.C is None:
        return
    C = abs(matrix_at(model, "C", step, matrices))
    noise_std = np.sqrt(variances(matrix_at(model, "R", step, matrices)))
    least_x = np.fmax(abs(trace.x) - _SURE * trace.std, 0)
    terms = np.einsum("tij,tj->ti", C, least_x)
    is_swamped = (np.finfo(float).eps * terms > _MOST_ROUNDING * noise_std) & (noise_std > 0)
    is_swamped &= terms > _CANCELS * abs(Y)
    regressors = [entry for entry in column_entries(model) if entry.matrix == "C"]
    is_swamped &= np.isin(np.arange(Y.shape[1]), [entry.output for entry in regressors])
    if not is_swamped.any():
        return
    row, output = np.argwhere(is_swamped)[0]
    own_terms = C[row, output] * least_x[row]
    own = [entry for entry in regressors if entry.output == output]
    name = max(own, key=lambda entry: own_terms[entry.position]).column.name
    raise DataError(
        f"The regressor {name!r} is so far from zero that rounding would spoil the estimate. "
        "Centre it: subtract a typical value from the column, or give its Column an offset.",
        row=int(row),
    )
