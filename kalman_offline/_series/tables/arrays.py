"""Dicts of arrays, and plain arrays, which both come back as dicts."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from kalman_offline._series.results import STATUS_WORDS, StatusColumn
from kalman_offline._series.tables.base import ArrayCells, Table, as_cells, may_be_rounded
from kalman_online import DataError
from kalman_online._core.record import Array

_WORDS = np.array(STATUS_WORDS)


class Arrays(Table):
    def __init__(self, columns: Mapping[Any, Any], has_names: bool = True) -> None:
        super().__init__(columns)
        self._columns = {name: _column(name, values) for name, values in columns.items()}
        self.has_names = has_names
        sizes = {name: len(values) for name, values in self._columns.items()}
        if len(set(sizes.values())) > 1:
            listed = ", ".join(f"{name!r} has {size:,}" for name, size in sizes.items())
            raise DataError(f"The columns differ in length: {listed}. Give each one value a row.")

    def __len__(self) -> int:
        return max(map(len, self._columns.values()), default=0)

    def _read(self, name: Hashable) -> ArrayCells:
        return as_cells(self._columns[name])

    def take(self, rows: Array) -> Table:
        columns = {name: values[rows] for name, values in self._columns.items()}
        return Arrays(columns, self.has_names)

    def emptied(self) -> Table:
        return self.take(np.arange(0))

    def extended(self, count: int, given: dict[Hashable, Array]) -> Table:
        columns = {}
        for name, values in self._columns.items():
            more = given[name] if name in given else _empty_cells(values, count)
            columns[name] = np.concatenate([values, more])
        return Arrays(columns, self.has_names)

    def named(self, names: dict[Hashable, str]) -> Table:
        if self.has_names:
            return self
        columns = self._columns.items()
        return Arrays({names.get(number, number): values for number, values in columns})

    def with_columns(self, added: dict[str, Array | StatusColumn]) -> Any:
        result = dict(self._columns)
        for name, column in added.items():
            if isinstance(column, StatusColumn):
                column = _WORDS[column.codes]
            result[name] = column
        return result


def from_array(data: Any) -> Arrays:
    """The columns of an array are named by its fields, or else by their numbers, from 0."""
    array = _unmasked("data", data)
    if array.ndim == 1 and len(array) and isinstance(array[0], Mapping):
        raise DataError(
            "The data is a list of rows. Give a dict of columns, or make a frame of the rows."
        )
    if array.dtype.names:
        return Arrays({name: array[name] for name in array.dtype.names})
    if array.ndim not in (1, 2):
        raise DataError(
            f"data has shape {array.shape}. Give one row a step, and one column an output or input."
        )
    columns = array.T if array.ndim == 2 else [array]
    return Arrays(dict(enumerate(columns)), has_names=False)


def _column(name: Hashable, values: Any) -> Array:
    array = _unmasked(f"The column {name!r}", values)
    if array.shape[1:] == (1,):
        return array[:, 0]
    if array.ndim == 0:
        raise DataError(f"The column {name!r} is a single value. Put it in a list.")
    if array.ndim != 1:
        raise DataError(f"The column {name!r} has shape {array.shape}. Give one value a row.")
    if not isinstance(values, np.ndarray) and may_be_rounded(array):
        cells = list(values)
        if any(isinstance(cell, int | np.integer) and abs(int(cell)) > 2**53 for cell in cells):
            return np.array(cells, object)
    return array


def _unmasked(subject: str, values: Any) -> Array:
    if isinstance(values, np.ma.MaskedArray) and not values.dtype.names:
        empty = _empty_cells(values.data, 1)[0]
        return np.where(np.ma.getmaskarray(values), empty, values.data)
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(f"{subject} has rows of different lengths. Make them equal.") from None
    if array.dtype.kind == "U" and not isinstance(values, np.ndarray):
        return np.array(values, object)  # or NaN among text would become the text "nan"
    return array


def _empty_cells(like: Array, count: int) -> Array:
    would_round = like.dtype.kind in "iu" and may_be_rounded(like.astype(float))
    if like.dtype.kind in "iufc" and not would_round:
        return np.full(count, np.nan, np.result_type(like, np.float32))
    if like.dtype.kind in "Mm":
        return np.full(count, "NaT", like.dtype)
    return np.full(count, None)
