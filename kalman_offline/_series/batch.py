"""Rows as they come from a file or a table, and the way back from a row to its place there."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kalman_offline._model.shorthand import count
from kalman_offline._series.cells import Cells, text_at
from kalman_online import DataError, KalmanError
from kalman_online._core.errors import KalmanWarning, warn
from kalman_online._core.record import Array

Key = tuple[Any, ...]  # a series' value in each `by` column

_Arrays = TypeVar("_Arrays")  # a dataclass of arrays that have the same rows


class Fault(NamedTuple):
    """Some rows that cannot be used. There may be many, so each error is made on request."""

    rows: Array
    error: Callable[[int], KalmanError]


@dataclass(frozen=True)
class Origin:
    """Makes errors and warnings that name a row as its user knows it, and carry it as `.row`."""

    describe: Callable[[int, str, Any], str]  # a message, from a position, a fault and a column
    positions: Array | None = None  # as given, of rows that have since been reordered or thinned

    def error(
        self, row: int, fault: str, column: object = None, kind: type[KalmanError] = DataError
    ) -> KalmanError:
        position = self.position(row)
        return kind(self.describe(position, fault, column), row=position, fault=fault)

    def warn(self, row: int, fault: str, kind: type[KalmanWarning] = KalmanWarning) -> None:
        position = self.position(row)
        warning = kind(self.describe(position, fault, None), row=position, fault=fault)
        warn(warning)

    def position(self, row: int) -> int:
        """Where the row stood in the batch as it was given."""
        return int(row if self.positions is None else self.positions[row])


@dataclass(frozen=True)
class TimeColumn:
    """The cells of a batch's times, before they are read."""

    name: object
    cells: Cells
    step: float | None = None  # in seconds, if the column's type states one

    def error(self, origin: Origin, row: int, fault: str) -> KalmanError:
        """An error whose message goes on from the quoted cell."""
        cell = text_at(self.cells, origin.position(row))
        return origin.error(row, f"{quoted(cell)} {fault}", self.name)


@dataclass(frozen=True)
class Batch:
    """Some rows of a table, with a column for each of the model's outputs, inputs and Columns."""

    keys: list[Key]
    series: Array  # each row's index in `keys`
    Y: Array  # NaN where a sample is missing
    u: Array
    entries: Array  # the cells of the model's Columns, in the order of their names
    time: TimeColumn | None  # which keeps all the rows, in the order given
    origin: Origin
    angles: tuple[int, ...] = ()  # the output that each of the options' angles is
    faults: tuple[Fault, ...] = ()  # that its reader found

    def __len__(self) -> int:
        return len(self.series)


@dataclass(frozen=True)
class TimedBatch(Batch):
    """A batch whose times have been read, and whose cells are all usable."""

    times: Array = field(kw_only=True)  # (rows, 3), as `times/__init__.py` explains
    has_lost_rows: bool = False  # so that a key may have none

    @property
    def positions(self) -> Array:
        """Where the rows stood in the batch as it was given."""
        if self.origin.positions is None:
            return np.arange(len(self))
        return self.origin.positions

    def take(self, rows: Array) -> "TimedBatch":
        """Some of the rows, in a new order."""
        return replace(
            self,
            series=self.series[rows],
            Y=self.Y[rows],
            u=self.u[rows],
            entries=self.entries[rows],
            times=self.times[rows],
            has_lost_rows=self.has_lost_rows or len(rows) < len(self),
            origin=Origin(self.origin.describe, self.positions[rows]),
        )

    def time_error(self, row: int, fault: str) -> KalmanError:
        assert self.time is not None  # only a batch with times has intervals
        return self.time.error(self.origin, row, fault)


def raise_first(faults: Iterable[Fault]) -> None:
    """Raise the error of the earliest row, if there is one."""
    found = [fault for fault in faults if len(fault.rows)]
    if found:
        earliest = min(found, key=lambda fault: fault.rows[0])
        raise earliest.error(int(earliest.rows[0]))


def warn_of_bad_rows(errors: Sequence[KalmanError]) -> None:
    """One warning for all the rows that were skipped, if there are any."""
    if errors:
        first = errors[0]
        message = f"Skipped {count(len(errors), 'bad row')}. The first is this. {first}"
        warn(KalmanWarning(message, row=first.row, fault=first.fault))


def errors_by_row(faults: Iterable[Fault]) -> dict[int, KalmanError]:
    """The first error of each row that has any."""
    errors: dict[int, KalmanError] = {}
    for fault in faults:
        errors |= {row: fault.error(row) for row in fault.rows.tolist() if row not in errors}
    return errors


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
