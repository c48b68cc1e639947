"""Householder reflections of a factor's columns, and sums that know when they have cancelled.

See Golub and Van Loan, Matrix Computations, section 5.1, and for the pivoting, which keeps small
columns accurate beside vast ones, Powell and Reid (1969). c/reflections.h is the compiled form.
"""

import numpy as np

from kalman_online._core.record import Array

CANCELLED = 1e-11  # a diffuse sum this small relative to its terms is zero
UNDERFLOW = 1e-145  # a number whose square is hardly one


def row_norms(M: Array) -> Array:
    return np.asarray(np.sqrt((M * M).sum(axis=-1)))


def triangularize(M: Array, leading: int) -> Array:
    """Return a square lower triangle L with L Lᵀ = M Mᵀ.

    The columns that matter most to the leading rows go first.
    """
    size = np.maximum(row_norms(M[:leading]), UNDERFLOW)
    importance = (abs(M[:leading]) / size[:, None]).max(axis=0, initial=0)
    order = np.argsort(-importance, kind="stable")
    upper = np.asarray(np.linalg.qr(M[:, order].T, mode="r"))
    lower = np.zeros((len(M), len(M)))
    lower[:, : len(upper)] = upper.T * np.where(np.diagonal(upper) < 0, -1, 1)
    return lower


def reflect_finite(row: Array, others: Array) -> tuple[Array, Array]:
    """Gather a row into one column. Return each other row's share of it, and what is left of them.

    A multiple of the row is first subtracted from the others, so that one which nearly repeats it
    (a state that is measured well, or a second such sensor) loses no digits to the reflection.
    """
    pivot = int(np.argmax(abs(row)))
    multiples = others[:, pivot] / row[pivot]
    others = others - np.outer(multiples, row)
    products = others @ row
    left = others + _change(row, others, products, pivot)
    left[:, pivot] = 0
    return multiples + products / row_norms(row) / row_norms(row), left


def reflect_diffuse(row: Array, others: Array) -> tuple[Array, Array]:
    """The same for diffuse columns, in which whatever cancels must come out as exactly zero."""
    pivot = int(np.argmax(abs(row)))
    products = exact_product(others, row)
    left = exact_sum(others, _change(row, others, products, pivot))
    left[:, pivot] = 0
    return products / row_norms(row) / row_norms(row), left


def _change(row: Array, others: Array, products: Array, pivot: int) -> Array:
    """What the reflection of `row` onto its pivot adds to the other rows."""
    norm = row_norms(row)
    along = products + others[:, pivot] * np.copysign(norm, row[pivot])
    return np.outer(-along / (norm * (norm + abs(row[pivot]))), row)


def exact_product(X: Array, Y: Array, cancelled: float = CANCELLED) -> Array:
    if not Y.any():
        return np.asarray(X @ Y)
    return _unless_cancelled(X @ Y, cancelled * (abs(X) @ abs(Y)))


def exact_sum(X: Array, Y: Array) -> Array:
    return _unless_cancelled(X + Y, CANCELLED * (abs(X) + abs(Y)))


def _unless_cancelled(total: Array, rounding: Array) -> Array:
    return np.where(abs(total) < np.maximum(rounding, UNDERFLOW), 0, total)
