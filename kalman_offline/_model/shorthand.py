"""Turn what users write for a matrix, a vector or names into its full form, or say why not.

Several functions take a `reason`, which completes the sentence "Q is 1×2, but ...".
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._model.column import Column
from kalman_online import ModelError
from kalman_online._core.record import Array

# An array in which an entry may be a Column, or "stationary".
Entries: TypeAlias = ArrayLike | Column | Sequence[Any]

_UNWRITABLE = re.compile(r"[\x00\ud800-\udfff]")  # NUL, or half of a surrogate pair


class Marked(NamedTuple):
    """An array in which some entries are not numbers but marks, such as Columns."""

    numbers: Any  # with zeros in the place of the marks
    codes: Array  # k + 1 in the place of marks[k], and 0 elsewhere
    marks: list[Any]


def find_marks(value: object, kind: type) -> Marked | None:
    """Separate the entries of the given type from the numbers, or return None if there are none."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return None
    try:
        entries = np.array(value, dtype=object)
    except ValueError:  # the rows are ragged, which `numbers` reports
        return None
    is_mark = np.array([isinstance(each, kind) for each in entries.flat]).reshape(entries.shape)
    if not is_mark.any():
        return None
    codes = is_mark * np.cumsum(is_mark).reshape(is_mark.shape)
    return Marked(np.where(is_mark, 0, entries), codes, list(entries[is_mark]))


def numbers(name: str, value: object, *, infinite: bool = False) -> Array:
    """Return the value as a new float64 or complex128 array."""
    array = _as_array(value)
    if array.dtype.kind not in "biufc" or np.ma.is_masked(value):
        raise _not_numbers(name, value)
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64
    array = np.array(array, dtype, order="C")
    faults = np.isnan(array) if infinite else ~np.isfinite(array)
    if faults.any():
        index = [int(i) for i in np.argwhere(faults)[0]]
        raise ModelError(f"{name}{index or ''} is {array[tuple(index)]}. Give a finite number.")
    return array


def _as_array(value: object) -> Array:
    """An array of numbers if the value makes one, and otherwise an array of something else."""
    try:
        array = np.asarray(value)
        if array.dtype.kind != "O" or any(isinstance(each, str | None) for each in array.flat):
            return array
        array = array.astype(complex)  # fractions, decimals and the like
    except (TypeError, ValueError, OverflowError):
        return np.array(None)
    return array if array.imag.any() else array.real


def _not_numbers(name: str, value: object) -> ModelError:
    marked = find_marks(value, Column)
    if marked:
        return ModelError(
            f"{name} takes an entry from the column {marked.marks[0].name!r}, but only C and the "
            "measurement's variances can. Give a number, or one matrix for each step."
        )
    return ModelError(
        f"{name} is not an array of numbers. Give numbers only, in rows of equal length."
    )


def matrix(name: str, value: object, *, flat: str | None = None) -> Array:
    """Return a matrix, or one a step. `flat` says whether a 1-D value is a "row" or a "column"."""
    array = numbers(name, value)
    if array.shape in ((), (1,)):
        return array.reshape(1, 1)
    if array.ndim == 1 and flat == "row":
        return array[None, :]
    if array.ndim == 1 and flat == "column":
        return array[:, None]
    if array.ndim not in (2, 3):
        raise ModelError(
            f"{name} is {describe(array)}, which is no matrix. Give a 2-D array (a list of rows), "
            "or a 3-D one with time first."
        )
    return array


def covariance(name: str, value: object, size: int, reason: str, *, prior: bool = False) -> Array:
    """Return a size×size matrix from itself, its diagonal or a multiple of the identity.

    A prior may hold infinities, and may not have a time axis.
    """
    array = numbers(name, value, infinite=prior)
    if array.shape in ((), (size,)):
        return np.diag(np.broadcast_to(array, size))
    most_axes = 2 if prior else 3
    if array.shape[-2:] != (size, size) or array.ndim > most_axes:
        raise ModelError(
            f"{name} is {describe(array)}, but {reason}. "
            f"Give a {size}×{size} matrix, its diagonal, or one number."
        )
    return array


def vector(name: str, value: object, size: int, reason: str, *, varying: bool = False) -> Array:
    """Return a vector, zero by default, or with `varying` perhaps one a step."""
    if value is None:
        return np.zeros(size)
    array = np.atleast_1d(numbers(name, value))
    if array.shape[-1] != size or array.ndim > 1 + varying:
        remedy = f"Give a flat list of {count(size, 'number')}"
        if varying:
            remedy += ", or one such row a step"
        raise ModelError(f"{name} is {describe(array)}, but {reason}. {remedy}.")
    return array


def fit_shape(name: str, array: Array, rows: int, columns: int, reason: str) -> Array:
    """Return the matrix, or the stack of them, if it has the given size."""
    if array.shape[-2:] == (rows, columns):
        return array
    remedy = f"Give a {rows}×{columns} matrix."
    if array.ndim == 3:
        remedy = f"Give a {rows}×{columns} matrix, with time first."
    if array.shape[-2] == columns and name in ("C", "D", "N", "gains"):
        remedy += " Is it transposed?"
    raise ModelError(f"{name} is {describe(array)}, but {reason}. {remedy}")


def names(name: str, value: Any, size: int, letter: str) -> tuple[str, ...]:
    """Return `size` distinct names. By default they are the letter with 1, 2, 3, ..."""
    if value is None:
        return tuple(f"{letter}{i + 1}" for i in range(size))
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = [value]
    given = tuple(value)
    if len(given) != size:
        raise ModelError(
            f"{name} has {count(len(given), 'name')}, but the model has "
            f"{count(size, name[:-1])}. Give one name for each."
        )
    for each in given:
        if not _is_name(each):
            raise ModelError(f"{name} holds {each!r}, which is no name. Give each as plain text.")
    for each, times in Counter(given).items():
        if times > 1:
            raise ModelError(f"{name} holds {each!r} {times} times. Give each its own name.")
    return tuple(map(str, given))


def _is_name(text: object) -> bool:
    """Whether it is text that a file can hold."""
    return isinstance(text, str) and bool(text.strip()) and not _UNWRITABLE.search(text)


def describe(array: Array) -> str:
    """Return an array's shape in words."""
    if array.ndim == 0:
        return "one number"
    if array.ndim == 1:
        return f"a list of {count(array.size, 'number')}"
    return "×".join(map(str, array.shape))


def count(number: int, noun: str) -> str:
    """Return "1 state" or "1,200 states"."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"
