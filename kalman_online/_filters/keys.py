"""The keys of a FilterBank."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from kalman_online._core.errors import DataError
from kalman_online._core.record import Array

_FEW = 64  # rows, for which a table does not pay


def number_keys(keys: Any, rows: int) -> tuple[list[Hashable], Array]:
    """Return the distinct keys in the order of their first rows, and each row's index in them."""
    if rows > _FEW and _are_close_integers(keys, rows):
        return _number_by_table(np.asarray(keys, np.int64))
    numbers: defaultdict[Hashable, int] = defaultdict(itertools.count().__next__)
    try:
        which = np.fromiter(map(numbers.__getitem__, _plain(keys)), np.int64)
    except TypeError as error:
        raise _not_keys(error, " for each row") from None
    if len(which) != rows:
        raise DataError(f"There are {len(which)} keys for {rows} rows of Y. Give one for each row.")
    for key, number in numbers.items():
        if type(key) not in (str, int) and _is_missing(key):
            row = int(np.argmax(which == number))
            fault = f"has no key ({key!r}). Give it one, or drop it."
            raise DataError(f"Row {row} {fault}", row=row, fault=f"This row {fault}")
    return list(numbers), which


def listed_keys(keys: Any) -> list[Hashable]:
    try:
        listed = list(_plain(keys))
        hash(tuple(listed))
    except TypeError as error:
        raise _not_keys(error, " for each key, in a list") from None
    return listed


def _plain(keys: Any) -> Iterable[Hashable]:
    if isinstance(keys, str | bytes):
        raise TypeError("it is one piece of text")
    plain: Iterable[Hashable] = keys.tolist() if hasattr(keys, "tolist") else keys
    return plain


def _not_keys(cause: Exception, how: str) -> DataError:
    return DataError(
        f"keys is not a sequence of keys ({cause}). Give a number, text or tuple{how}."
    )


def _are_close_integers(keys: Any, rows: int) -> bool:
    kind = getattr(getattr(keys, "dtype", None), "kind", None)
    if kind != "i" or np.shape(keys) != (rows,):
        return False
    array = np.asarray(keys)  # pandas' integers become floats or objects if any is missing
    is_masked = array is not keys and np.ma.is_masked(keys)  # numpy.ma is slow to import
    if array.dtype.kind != "i" or is_masked:
        return False
    return int(array.max()) - int(array.min()) < 4 * rows


def _number_by_table(keys: Array) -> tuple[list[Hashable], Array]:
    """Many times faster than hashing each row."""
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
    if isinstance(key, np.generic):
        key = key.item()
    if isinstance(key, tuple):
        return list(map(to_json, key))
    if not isinstance(key, str | int | float):
        raise DataError(
            f"The key {key!r} cannot be stored as JSON. "
            "Use numbers, text or tuples of them as keys, or pickle the bank."
        )
    return key


def slots_from_json(keys: Any, count: int) -> dict[Hashable, int] | None:
    """Each saved key's index; None unless there are `count` distinct keys."""
    try:
        listed = list(_plain(keys))
        if list in set(map(type, listed)):
            listed = list(map(_from_json, listed))
        slots = dict(zip(listed, itertools.count()))
    except TypeError:
        return None
    return slots if len(slots) == len(listed) == count else None


def _from_json(key: Any) -> Hashable:
    return tuple(map(_from_json, key)) if isinstance(key, list) else key
