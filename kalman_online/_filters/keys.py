"""The keys of a FilterBank."""

import itertools
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from kalman_online._core.arrays import row_error
from kalman_online._core.errors import DataError
from kalman_online._core.record import Array


def number_keys(keys: Any, rows: int) -> tuple[list[Hashable], Array]:
    """Return the distinct keys in the order of their first rows, and each row's index in them."""
    if getattr(getattr(keys, "dtype", None), "kind", None) == "i" and np.shape(keys) == (rows,):
        array = np.asarray(keys)
        is_plain = rows and array.dtype.kind == "i" and not np.ma.is_masked(keys)
        if is_plain and int(array.max()) - int(array.min()) < 4 * rows:
            return _number_close_integers(array.astype(np.int64, copy=False))
    numbers: defaultdict[Hashable, int] = defaultdict(itertools.count().__next__)
    try:
        if isinstance(keys, str | bytes):
            raise TypeError("it is one piece of text")
        listed = keys.tolist() if hasattr(keys, "tolist") else keys
        which = np.fromiter(map(numbers.__getitem__, listed), np.int64)
    except TypeError as error:
        raise DataError(
            f"keys is not a sequence of keys ({error}). Give a number, text or tuple for each row."
        ) from None
    if len(which) != rows:
        raise DataError(f"There are {len(which)} keys for {rows} rows of Y. Give one for each row.")
    for key, number in numbers.items():
        if type(key) not in (str, int) and _is_missing(key):
            row = int(np.argmax(which == number))
            raise row_error(
                DataError, row, f"Row {row} has no key ({key!r}). Give it one, or drop it."
            )
    return list(numbers), which


def _number_close_integers(keys: Array) -> tuple[list[Hashable], Array]:
    """The same by a table, which is many times faster than hashing each row."""
    offsets = keys - keys.min()
    table = np.full(offsets.max() + 1, len(keys))
    np.minimum.at(table, offsets, np.arange(len(keys)))
    first_rows = np.sort(table[table < len(keys)])
    table[offsets[first_rows]] = np.arange(len(first_rows))
    return keys[first_rows].tolist(), table[offsets]


def _is_missing(key: Any) -> bool:
    if isinstance(key, tuple):
        return any(map(_is_missing, key))
    try:
        return key is None or bool(key != key)
    except TypeError:  # pandas' NA
        return True


def to_json(key: Hashable) -> Any:
    key = key.item() if isinstance(key, np.generic) else key
    if isinstance(key, tuple):
        return list(map(to_json, key))
    if not isinstance(key, str | int | float):
        raise DataError(
            f"The key {key!r} cannot be stored as JSON. "
            "Use numbers, text or tuples of them as keys, or pickle the bank."
        )
    return key


def from_json(key: Any) -> Hashable:
    return tuple(map(from_json, key)) if isinstance(key, list) else key
