"""Turn what users write for a matrix, a vector or names into its full form, or say why not."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from kalman_online import ModelError
from kalman_online._core.record import Array


def numbers(name: str, value: object, *, infinite: bool = False) -> Array:
    """Return the value as a new float64 or complex128 array."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(isinstance(v, str | None) for v in array.flat):
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except (TypeError, ValueError, OverflowError):
        array = np.array(None)
    if array.dtype.kind not in "biufc" or np.ma.is_masked(value):
        raise ModelError(
            f"{name} is not an array of numbers. Give numbers only, in rows of equal length."
        )
    array = np.array(array, np.complex128 if array.dtype.kind == "c" else np.float64, order="C")
    faults = np.isnan(array) if infinite else ~np.isfinite(array)
    if faults.any():
        index = [int(i) for i in np.argwhere(faults)[0]]
        raise ModelError(f"{name}{index or ''} is {array[tuple(index)]}. Give a finite number.")
    return array


def matrix(name: str, value: object, *, flat: str | None = None) -> Array:
    """Return a matrix, or one a step. `flat` says whether a 1-D value is a "row" or a "column"."""
    array = numbers(name, value)
    if array.ndim == 0 or array.shape == (1,):
        return array.reshape(1, 1)
    if array.ndim == 1 and flat:
        return array[None, :] if flat == "row" else array[:, None]
    if array.ndim not in (2, 3):
        raise ModelError(
            f"{name} is {describe(array)}, which is no matrix. Give a 2-D array (a list of rows), "
            "or a 3-D one with time first."
        )
    return array


def covariance(name: str, value: object, size: int, reason: str, *, prior: bool = False) -> Array:
    """Return a size×size matrix from itself, its diagonal or a multiple of the identity."""
    array = numbers(name, value, infinite=prior)
    if array.shape in ((), (size,)):
        return np.diag(np.broadcast_to(array, size))
    if array.shape[-2:] != (size, size) or array.ndim > (2 if prior else 3):
        raise ModelError(
            f"{name} is {describe(array)}, but {reason}. "
            f"Give a {size}×{size} matrix, its diagonal, or one number."
        )
    return array


def vector(name: str, value: object, size: int, reason: str, *, varying: bool = False) -> Array:
    """Return a vector, zero by default, or with `varying` perhaps one a step."""
    array = np.zeros(size) if value is None else np.atleast_1d(numbers(name, value))
    if array.shape[-1] != size or array.ndim > 1 + varying:
        raise ModelError(
            f"{name} is {describe(array)}, but {reason}. Give a flat list of "
            f"{count(size, 'number')}{', or one such row a step' if varying else ''}."
        )
    return array


def fit_shape(name: str, array: Array, rows: int, columns: int, reason: str) -> Array:
    if array.shape[-2:] != (rows, columns):
        time = ", with time first" if array.ndim == 3 else ""
        remedy = f"Give a {rows}×{columns} matrix{time}."
        if array.shape[-2] == columns and name in ("C", "D", "gains"):
            remedy += " Is it transposed?"
        raise ModelError(f"{name} is {describe(array)}, but {reason}. {remedy}")
    return array


def names(name: str, value: Any, size: int, letter: str) -> tuple[str, ...]:
    if value is None:
        return tuple(f"{letter}{i + 1}" for i in range(size))
    given = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if len(given) != size:
        raise ModelError(
            f"{name} has {count(len(given), 'name')}, but the model has "
            f"{count(size, name[:-1])}. Give one name for each."
        )
    for each in given:
        if not isinstance(each, str) or not each.strip() or not _is_storable(each):
            raise ModelError(f"{name} holds {each!r}, which is no name. Give each as plain text.")
    for each, times in Counter(given).items():
        if times > 1:
            raise ModelError(f"{name} holds {each!r} {times} times. Give each its own name.")
    return tuple(map(str, given))


def _is_storable(text: str) -> bool:
    return not any(c == "\0" or "\ud800" <= c <= "\udfff" for c in text)


def describe(array: Array) -> str:
    if array.ndim < 2:
        return f"a list of {count(array.size, 'number')}" if array.ndim else "one number"
    return "×".join(map(str, array.shape))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
