"""Tell the series apart, and work along each of them while their rows stay interleaved."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from kalman_offline._series.batch import Key, Origin
from kalman_online._core.record import Array


def number_series(
    columns: Sequence[tuple[object, list[Any]]], rows: int, origin: Origin
) -> tuple[list[Key], Array]:
    """The distinct keys in the order of their first rows, and each row's index in them.

    `columns` holds the name and the cells of each `by` column. With none there is one series.
    """
    if not columns:
        return [()], np.zeros(rows, np.int64)
    values = []
    codes = []
    for name, cells in columns:
        distinct, code = _number_cells(name, cells, origin)
        values.append(distinct)
        codes.append(code)
    if len(columns) == 1:
        return list(zip(values[0])), codes[0]
    combinations, series = _number(zip(*(code.tolist() for code in codes), strict=True))
    keys = [tuple(map(list.__getitem__, values, combination)) for combination in combinations]
    return keys, series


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
        self._order = np.argsort(series, kind="stable")
        self._sizes = np.bincount(series)
        self._starts = np.cumsum(self._sizes) - self._sizes
        self.first = self._order[self._starts]  # each series' first row
        self.last = self._order[self._starts + self._sizes - 1]

    def previous(self, values: Array, earlier: Array) -> Array:
        """The value in the series' row before, which for its first row is in `earlier`."""
        result = np.empty_like(values)
        result[self._order[1:]] = values[self._order[:-1]]
        result[self.first] = earlier
        return result

    def running_sum(self, values: Array) -> Array:
        """The sum over the series' rows up to this one."""
        sums = np.cumsum(values[self._order])
        of_other_series = sums[self._starts] - values[self.first]
        result = np.empty_like(values)
        result[self._order] = sums - of_other_series.repeat(self._sizes)
        return result


def _number_cells(name: object, cells: list[Any], origin: Origin) -> tuple[list[Any], Array]:
    try:
        spellings, code = _number(cells)
    except TypeError:
        row = [isinstance(cell, Hashable) for cell in cells].index(False)
        fault = f"A {type(cells[row]).__name__} cannot name a series. Give a number or text."
        raise origin.error(row, fault, name) from None
    distinct, meaning = _number(map(plain, spellings))
    code = meaning[code]
    for number, value in enumerate(distinct):
        is_empty = value is None or value == "" or value != value
        if is_empty:
            row = int(np.argmax(code == number))
            raise origin.error(row, "The cell is empty. Name the series of every row.", name)
    return distinct, code


def _number(values: Iterable[Any]) -> tuple[list[Any], Array]:
    numbers: defaultdict[Any, int] = defaultdict(itertools.count().__next__)
    code = np.fromiter(map(numbers.__getitem__, values), np.int64)
    return list(numbers), code
