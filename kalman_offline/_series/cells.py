"""A column's cells, which may be wanted as text or as numbers."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from kalman_online._core.record import Array

_ZERO_DECIMALS = re.compile(r"^(\d+)\.0*$")


class Cells(Protocol):
    """The columns of a file are these too."""

    def __len__(self) -> int: ...

    def take(self, rows: Array) -> "Cells": ...

    def texts(self) -> list[str]: ...

    def numbers(self) -> Array:
        """NaN for an empty cell, and inf for one that is no number."""


@dataclass(frozen=True)
class Values:
    """Cells in an array of numbers, of text, or of objects among which None is empty."""

    values: Array

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Array) -> "Values":
        return Values(self.values[rows])

    def texts(self) -> list[str]:
        return list(map(str, self.values.tolist()))

    def numbers(self) -> Array:
        if self.values.dtype.kind in "iufc":
            return self.values
        try:
            return self.values.astype(float)
        except (TypeError, ValueError, OverflowError):
            return np.array(list(map(_to_number, self.values.tolist())))


@dataclass(frozen=True)
class Instants:
    """Cells that NumPy already holds as dates or durations. Dates with a zone are in UTC."""

    values: Array
    zone: datetime.tzinfo | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Array) -> "Instants":
        return replace(self, values=self.values[rows])

    def texts(self) -> list[str]:
        suffix = "" if self.zone is None else "Z"
        if self.values.dtype.kind == "m":
            return list(map(str, self.values))
        unit: Any = "auto" if self.zone is None else None
        return [text + suffix for text in np.datetime_as_string(self.values, unit).tolist()]

    def numbers(self) -> Array:
        return np.where(np.isnat(self.values), np.nan, np.inf)


@dataclass(frozen=True)
class Parts:
    """The cells of a time that is written in several columns, with a space between them."""

    columns: Sequence[Cells]

    def __len__(self) -> int:
        return len(self.columns[0])

    def take(self, rows: Array) -> "Parts":
        return Parts([column.take(rows) for column in self.columns])

    def texts(self) -> list[str]:
        parts = [map(_without_zero_decimals, column.texts()) for column in self.columns]
        return list(map(" ".join, zip(*parts, strict=True)))

    def numbers(self) -> Array:
        is_empty = np.any([np.isnan(column.numbers()) for column in self.columns], axis=0)
        return np.where(is_empty, np.nan, np.inf)


def text_at(cells: Cells, row: int) -> str:
    """One cell, without making text of the others."""
    return cells.take(np.array([row])).texts()[0]


def _without_zero_decimals(cell: str) -> str:
    """A column of whole numbers becomes one of floats if it has an empty cell."""
    cell = cell.strip()
    return _ZERO_DECIMALS.sub(r"\1", cell) if "." in cell else cell


def _to_number(cell: Any) -> float | complex:
    is_null = cell is None or type(cell).__name__ == "NAType"  # pandas', which may not be installed
    if is_null or (isinstance(cell, str) and not cell.strip()):
        return np.nan
    try:
        number = complex(cell)
    except (TypeError, ValueError, OverflowError):
        return np.inf
    return number if number.imag else number.real
