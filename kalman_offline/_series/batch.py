"""Rows as they come from a file or a table, and the way back from a row to its place there."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from kalman_offline._series.cells import Cells
from kalman_online import DataError, KalmanError
from kalman_online._core.errors import KalmanWarning
from kalman_online._core.record import Array

Key = tuple[Any, ...]  # a series' value in each `by` column

_Arrays = TypeVar("_Arrays")  # a dataclass of arrays that have the same rows


@dataclass(frozen=True)
class Origin:
    """Makes errors and warnings that name a row as its user knows it, and carry it as `.row`."""

    describe: Callable[[int, str, Any], str]  # a message, from a position, a fault and a column
    positions: Array | None = None  # as given, of rows that have since been reordered

    def error(
        self, row: int, fault: str, column: object = None, kind: type[KalmanError] = DataError
    ) -> KalmanError:
        position = self.position(row)
        return kind(self.describe(position, fault, column), row=position, fault=fault)

    def refuse(self, error: KalmanError) -> None:
        """Report a row that cannot be used."""
        raise error from None

    def warn(self, row: int, fault: str, kind: type[KalmanWarning] = KalmanWarning) -> None:
        position = self.position(row)
        warning = kind(self.describe(position, fault, None), row=position, fault=fault)
        warnings.warn(warning, stacklevel=1)

    def position(self, row: int) -> int:
        """Where the row stood in the batch as it was given."""
        return int(row if self.positions is None else self.positions[row])


@dataclass(frozen=True)
class TimeColumn:
    name: object
    cells: Cells
    step: float | None = None  # in seconds, if the column's type states one

    def error(self, origin: Origin, row: int, fault: str) -> KalmanError:
        """An error whose message goes on from the quoted cell."""
        cell = self.cells.texts()[origin.position(row)]
        return origin.error(row, f"{quoted(cell)} {fault}", self.name)


@dataclass(frozen=True)
class Batch:
    """Some rows, at least one, whose times are still cells."""

    keys: list[Key]  # the distinct ones
    series: Array  # each row's index in `keys`
    Y: Array  # NaN where a sample is missing
    u: Array
    entries: Array  # the cells of the model's Columns, in the order of their names
    time: TimeColumn | None  # which stays in the order given
    origin: Origin

    def reordered(self, order: Array) -> "Batch":
        origin = Origin(self.origin.describe, order)
        return replace(
            self,
            series=self.series[order],
            Y=self.Y[order],
            u=self.u[order],
            entries=self.entries[order],
            origin=origin,
        )


def joined(parts: Sequence[_Arrays]) -> _Arrays:
    """The rows of several records, end to end."""
    if len(parts) == 1:
        return parts[0]
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*map(np.concatenate, fields))


def selected(record: _Arrays, rows: Array | slice) -> _Arrays:
    """Some rows of a record."""
    return type(record)(*(values[rows] for values in vars(record).values()))


def quoted(cell: str) -> str:
    """A cell for a message."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
