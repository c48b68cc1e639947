"""What `estimate` needs of a table, whatever library it comes from."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from kalman_offline._series.cells import Instants, Values
from kalman_offline._series.results import StatusColumn
from kalman_online._core.record import Array

ArrayCells = Values | Instants


class Table(ABC):
    """Named columns, and perhaps an index. A subclass wraps the tables of one kind of library."""

    has_names = True  # or else the `names` of the columns are only their numbers

    def __init__(self, names: Iterable[Hashable]) -> None:
        self.names = list(names)
        self._cells: dict[Hashable, ArrayCells] = {}

    @abstractmethod
    def __len__(self) -> int: ...

    def cells(self, name: Hashable) -> ArrayCells:
        """A column, or a level of the index."""
        if name not in self._cells:
            self._cells[name] = self._read(name)
        return self._cells[name]

    @abstractmethod
    def _read(self, name: Hashable) -> ArrayCells: ...

    @abstractmethod
    def take(self, rows: Array) -> "Table":
        """Some of the rows."""

    @abstractmethod
    def emptied(self) -> "Table":
        """The same columns without rows, which `extended` goes on from."""

    @abstractmethod
    def extended(self, count: int, given: dict[Hashable, Array]) -> "Table":
        """With so many more rows, empty but for the given columns. Dates with a zone are UTC."""

    @abstractmethod
    def with_columns(self, added: dict[str, Array | StatusColumn]) -> Any:
        """The user's kind of table, with more columns. The user's own is left as it is."""

    @property
    def levels(self) -> list[Hashable]:
        """The names of the index, if there is one."""
        return []

    @property
    def time_index(self) -> Hashable | None:
        """The level that is the time unless another column is named."""
        return None

    def dated_levels(self) -> dict[Hashable, Array]:
        """The dates or durations of each level that holds some, be it the time or not."""
        return {}

    def regular_times(self, name: Hashable) -> Array | None:
        """Some dates one step apart, if the column's type states a frequency."""
        return None

    def named(self, names: dict[Hashable, str]) -> "Table":
        """The table with these names for its columns, if it has none of its own."""
        return self

    def place(self, row: int) -> str:
        return f"Row {row}"

    def describe(self, row: int, fault: str, column: object) -> str:
        if column is None:
            return f"{self.place(row)}: {fault}"
        return f"{self.place(row)}, column {column!r}: {fault}"


def as_cells(values: Array, zone: datetime.tzinfo | None = None) -> ArrayCells:
    return Instants(values, zone) if values.dtype.kind in "Mm" else Values(values)


def may_be_rounded(values: Array) -> bool:
    """Whether these are floats so large that different whole numbers may have become one."""
    return values.dtype.kind == "f" and bool((np.abs(values) >= np.float64(2**53)).any())
