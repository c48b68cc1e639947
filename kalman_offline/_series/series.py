"""Give each row of a table its series and its step."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from kalman_offline._io.tables.choice import Choice
from kalman_offline._io.tables.columns import Column, Text
from kalman_offline._io.tables.table import Chunk, Table, take_head
from kalman_offline._series.clock import Clock
from kalman_online import DataError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_FORECAST_ROWS = 2**12


@dataclass(frozen=True)
class Rows:
    """Arrays with one row for each of the table's."""

    series: Array  # numbered from 0, in the order of their first rows
    step: Array  # of its series, from 0
    Y: Array
    u: Array
    absent: Array  # how many steps before this one have no row
    held: Array  # their inputs, which are those of the row before
    time: Array  # as `stamps` has it
    interval: Array  # in seconds
    irregular: Array  # whether the interval is off the grid of steps


_Arrays = TypeVar("_Arrays")  # a record of arrays with the same rows, such as Rows


def joined(parts: Sequence[_Arrays]) -> _Arrays:
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*map(np.concatenate, fields))


def selected(record: _Arrays, rows: Array | slice) -> _Arrays:
    return type(record)(*(values[rows] for values in vars(record).values()))


class Series:
    """Remembers the latest row of each series. Without `by` columns there is just one."""

    def __init__(
        self,
        schedule: StateSpace,
        table: Table,
        choice: Choice,
        by: Sequence[int],
        time: int | None,
        clock: Clock,
    ) -> None:
        self._schedule, self._table, self._choice = schedule, table, choice
        self._by, self._time, self.clock = by, time, clock
        self._numbers: dict[tuple[str, ...], int] = defaultdict(itertools.count().__next__)
        inputs = ("u", schedule.A.dtype, (len(schedule.inputs),))
        self._latest = np.zeros(0, [("steps", np.int64), ("time", float, (2,)), inputs])

    @property
    def keys(self) -> list[tuple[str, ...]]:
        return list(self._numbers)

    def checkpoint(self) -> dict[str, Any]:
        latest = self._latest[: len(self._numbers)]
        return {
            "keys": self.keys,
            "steps": latest["steps"].tolist(),
            "time": latest["time"].tolist(),
            "u": latest["u"].copy().view(float).tolist(),
            "clock": self.clock.checkpoint(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        if len(series := self._number(tuple(_plain(key)) for key in state["keys"])):
            self._latest["steps"][series] = state["steps"]
            self._latest["time"][series] = state["time"]
            self._latest["u"][series] = np.array(state["u"], float).view(self._schedule.A.dtype)
        self.clock.restore(state["clock"])

    def chunks(self) -> Iterator[Chunk]:
        """The table's. The clock learns from all the first rows at once, however they are cut."""
        chunks = self._table.chunks(self._choice.outputs)
        head = take_head(chunks, self._table.source)
        if self._time is not None and len(head) > 1:
            parts = zip(*(chunk.columns for chunk in head), strict=True)
            columns = [Text([cell for part in each for cell in part.texts()]) for each in parts]
            chunk = Chunk(columns, [line for chunk in head for line in chunk.lines])
            self._timing(chunk, _Groups(self._series(chunk)))
        return itertools.chain(head, chunks)

    def read(self, chunk: Chunk) -> Rows:
        Y = self._table.numbers(chunk, self._choice.outputs, self._schedule.A.dtype)
        u = self._table.numbers(chunk, self._choice.inputs, self._schedule.A.dtype, required=True)
        groups = _Groups(series := self._series(chunk))
        time, interval, steps, irregular = self._timing(chunk, groups)
        done = self._latest["steps"][series] + groups.running_sum(steps)
        held = groups.previous(u, self._latest["u"])
        for name, values in (("steps", done), ("time", time), ("u", u)):
            self._latest[name][series[groups.last]] = values[groups.last]
        return Rows(series, done - 1, Y, u, steps - 1, held, time, interval, irregular)

    def future(self, steps: int) -> Iterator[tuple[list[Column], Rows]]:
        """So many more rows of each series, with no samples and with the inputs held."""
        keys, step = self.keys, self.clock.step or 0.0
        if steps and keys and self._time is not None and not step:
            raise DataError("One row does not tell the times of a forecast. Give --time-step.")
        for start in range(0, steps * len(keys), _FORECAST_ROWS):
            stop = min(start + _FORECAST_ROWS, steps * len(keys))
            series, k = np.divmod(np.arange(start, stop), steps)
            latest, none = self._latest[series], np.zeros(len(k), np.int64)
            cells = [[""] * len(k) for _ in self._table.names]
            for place, column in enumerate(self._by):
                cells[column] = [keys[each][place] for each in series.tolist()]
            ahead = (k + 1) * (step / float(self.clock.unit))
            if self._time is not None:
                pairs = zip(latest["time"], ahead.tolist(), strict=True)
                cells[self._time] = [self.clock.stamps.spell(*pair, step) for pair in pairs]
            Y = np.full((len(k), len(self._schedule.outputs)), np.nan, self._schedule.A.dtype)
            time, u = latest["time"] + ahead[:, None] * [0, 1], latest["u"]
            rows = Rows(series, latest["steps"] + k, Y, u, none, u, time, none + step, none > 0)
            yield list(map(Text, cells)), rows

    def _series(self, chunk: Chunk) -> Array:
        if not self._by:
            return self._number([()]).repeat(len(chunk))
        cells = [_plain(chunk.columns[column].texts()) for column in self._by]
        for column, texts in zip(self._by, cells, strict=True):
            if "" in texts:
                fault = "The cell is empty. Name the series of every row."
                raise self._table.error(chunk.lines[texts.index("")], fault, column)
        return self._number(zip(*cells, strict=True))

    def _number(self, keys: Iterable[tuple[str, ...]]) -> Array:
        series = np.fromiter(map(self._numbers.__getitem__, keys), np.int64)
        if len(self._numbers) > len(self._latest):
            spare = np.zeros(len(self._numbers), self._latest.dtype)
            self._latest = np.concatenate([self._latest, spare])
        return series

    def _timing(self, chunk: Chunk, groups: "_Groups") -> tuple[Array, Array, Array, Array]:
        if self._time is None:
            zeros = np.zeros(len(chunk), np.int64)
            return np.zeros((len(chunk), 2)), zeros, zeros + 1, zeros > 0
        cells = chunk.columns[self._time]
        with self._table.located(chunk.lines, self._time):
            time = self.clock.stamps.read(cells)
            is_first = groups.previous(np.ones(len(chunk)), self._latest["steps"]) == 0
            before = groups.previous(time, self._latest["time"])
            interval = self.clock.intervals(time, before, is_first, cells)
            return time, interval, *self.clock.steps(interval, cells)


def _plain(cells: list[str]) -> list[str]:
    """Keys that look the same are the same, whichever way their accents are composed."""
    return [unicodedata.normalize("NFC", cell.strip()) for cell in cells]


class _Groups:
    """Works along each series of some interleaved rows."""

    def __init__(self, series: Array) -> None:
        self._series, self._order = series, np.argsort(series, kind="stable")
        self._starts = np.flatnonzero(np.diff(series[self._order], prepend=-1))
        self._sizes = np.diff(self._starts, append=len(series))
        self.last = self._order[self._starts + self._sizes - 1]

    def previous(self, values: Array, earlier: Array) -> Array:
        """The value in the series' row before, which for its first row here is in `earlier`."""
        result, first = np.empty_like(values), self._order[self._starts]
        result[self._order[1:]] = values[self._order[:-1]]
        result[first] = earlier[self._series[first]]
        return result

    def running_sum(self, values: Array) -> Array:
        result, sums = np.empty_like(values), np.cumsum(values[self._order])
        before = sums[self._starts] - values[self._order[self._starts]]
        result[self._order] = sums - before.repeat(self._sizes)
        return result
