"""Tell the series apart, and work along each of them while their rows stay interleaved."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kalman_offline._series.batch import Fault, Key, Origin
from kalman_online._core.record import Array

_EMPTY = "The cell is empty. Name the series of every row."


class Numbered(NamedTuple):
    keys: list[Key]  # the distinct ones, in the order of their first rows
    series: Array  # each row's index in them
    faults: tuple[Fault, ...] = ()  # the rows that name no series


def number_series(
    columns: Sequence[tuple[object, list[Any]]], rows: int, origin: Origin
) -> Numbered:
    """`columns` holds the name and the cells of each `by` column. With none there is one series."""
    if not columns:
        return Numbered([()], np.zeros(rows, np.int64))
    values, codes, faults = zip(*(_number_cells(*each, origin) for each in columns), strict=True)
    if len(columns) == 1:
        return Numbered(list(zip(values[0])), codes[0], faults)
    combinations, series = number_values(zip(*(code.tolist() for code in codes), strict=True))
    keys = [tuple(map(list.__getitem__, values, combination)) for combination in combinations]
    return Numbered(keys, series, faults)


def number_values(values: Iterable[Any]) -> tuple[list[Any], Array]:
    """The distinct values in the order in which they come, and each one's index in those."""
    numbers: defaultdict[Any, int] = defaultdict(itertools.count().__next__)
    code = np.fromiter(map(numbers.__getitem__, values), np.int64)
    return list(numbers), code


def plain(value: Any) -> Any:
    """Texts that look the same are the same, however they are padded or their accents composed."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip())
    return value


def rows_of_each(series: Array, step: Array) -> list[Array]:
    """The rows of each series, in the order of their steps."""
    order = np.lexsort((step, series))
    return np.split(order, np.flatnonzero(np.diff(series[order])) + 1)


class Groups:
    """Interleaved rows, whose series are numbered from 0 and each have a row."""

    def __init__(self, series: Array) -> None:
        self._series = series
        self._sizes = np.bincount(series)
        if len(self._sizes) <= 2**16:  # NumPy sorts these by radix, several times quicker
            series = series.astype(np.uint16)
        self._order = series.argsort(kind="stable")
        ends = self._sizes.cumsum()
        self._starts = ends - self._sizes
        self.first = self._order[self._starts]  # each series' first row
        self.last = self._order[ends - 1]
        self._row_before = np.zeros(len(series), np.int64)
        self._row_before[self._order[1:]] = self._order[:-1]

    def previous(self, values: Array, earlier: Array) -> Array:
        """The value in the series' row before, which for its first row is in `earlier`."""
        result = values.take(self._row_before, axis=0)
        result[self.first] = earlier
        return np.asarray(result)

    def running_sum(self, values: Array) -> Array:
        """The sum over the series' rows up to this one."""
        sums = values[self._order].cumsum()
        of_other_series = sums[self._starts] - values[self.first]
        result = np.empty_like(values)
        result[self._order] = sums - of_other_series.repeat(self._sizes)
        return result

    def latest(self, values: Array, is_used: Array, earlier: Array) -> Array:
        """The value in the series' latest row that `is_used`, up to this one; or else `earlier`."""
        places = np.where(is_used[self._order], np.arange(len(values)), -1)
        places = np.maximum.accumulate(places)
        is_own = places >= self._starts.repeat(self._sizes)
        result = earlier[self._series]
        result[self._order[is_own]] = values[self._order[places[is_own]]]
        return np.asarray(result)


def _number_cells(name: object, cells: list[Any], origin: Origin) -> tuple[list[Any], Array, Fault]:
    try:
        distinct, code = number_values(cells)
    except TypeError:
        row = [isinstance(cell, Hashable) for cell in cells].index(False)
        fault = f"A {type(cells[row]).__name__} cannot name a series. Give a number or text."
        raise origin.error(row, fault, name) from None
    empty_rows = code[:0]
    if not _are_plain_texts(distinct):
        distinct, meaning = number_values(map(plain, distinct))
        code = meaning[code]
        is_empty = np.fromiter(map(_is_empty, distinct), bool)
        empty_rows = np.flatnonzero(is_empty[code])
    return distinct, code, Fault(empty_rows, lambda row: origin.error(row, _EMPTY, name))


def _is_empty(value: Any) -> bool:
    try:
        return bool(value in (None, "") or value != value)
    except TypeError:  # pandas' NA
        return True


def _are_plain_texts(values: list[Any]) -> bool:
    """Whether all are ASCII words, as keys mostly are. That is quick to see of all at once."""
    try:
        text = " ".join(values)
    except TypeError:
        return False
    return text.isascii() and text.split() == values
