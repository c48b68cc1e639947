"""pandas frames, whose index, labels of any type and complex columns lie outside narwhals."""

import contextlib
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kalman_offline._series.results import STATUS_WORDS, StatusColumn
from kalman_offline._series.tables.base import ArrayCells, Table, as_cells, may_be_rounded
from kalman_online._core.record import Array

_UNNAMED = "index"  # as pandas' reset_index calls it
_WORDS = pd.Series(STATUS_WORDS).array


class IndexedFrame(Table):
    """`next_label` goes on from an index of row numbers, some of which the frame has lost."""

    def __init__(self, frame: Any, next_label: int | None = None) -> None:
        super().__init__(frame.columns.tolist())
        self._frame = frame
        self._next_label = next_label

    def __len__(self) -> int:
        return len(self._frame)

    @cached_property
    def levels(self) -> list[Hashable]:
        """One that has a column's name, or none, is called "index"."""
        levels = []
        for name in self._frame.index.names:
            if name is None or name in self.names:
                name = _UNNAMED
            while name in self.names or name in levels:
                name = f"{name}_"
            levels.append(name)
        return levels

    @property
    def time_index(self) -> Hashable | None:
        is_time = isinstance(self._frame.index, pd.DatetimeIndex | pd.PeriodIndex)
        return self.levels[0] if is_time else None

    def dated_levels(self) -> dict[Hashable, Array]:
        dated = {}
        for number, name in enumerate(self.levels):
            kind = self._frame.index.get_level_values(number).inferred_type
            if kind in ("datetime64", "timedelta64", "period"):
                dated[name] = self.cells(name).values
            elif kind == "date":
                dated[name] = self.cells(name).values.astype("datetime64[D]")
        return dated

    def _read(self, name: Hashable) -> ArrayCells:
        column = self._column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = pd.Series(np.asarray(column))
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.start_time
        zone = _zone(column)
        if zone is not None:
            column = column.dt.tz_convert("UTC").dt.tz_localize(None)
        values = column.to_numpy()
        has_lost_digits = column.dtype.kind in "iu" and may_be_rounded(values)  # through a null
        if values.dtype.kind == "O" or has_lost_digits:
            values = column.to_numpy(object, na_value=None)
        return as_cells(values, zone)

    def regular_times(self, name: Hashable) -> Array | None:
        if self.cells(name).values.dtype.kind != "M":
            return None
        frequency = getattr(self._column(name).dtype, "freq", None)
        if frequency is not None:
            periods = pd.period_range("2001", periods=12, freq=frequency)
            return np.asarray(periods.to_timestamp())
        frequency = getattr(self._frame.index, "freq", None)
        if name != self.time_index or frequency is None:
            return None
        return np.asarray(pd.date_range("2001", periods=12, freq=frequency).sort_values())

    def take(self, rows: Array) -> Table:
        return IndexedFrame(self._frame.iloc[rows], self._following_label())

    def emptied(self) -> Table:
        return IndexedFrame(self._frame.iloc[:0].copy(), self._following_label())

    def extended(self, count: int, given: dict[Hashable, Array]) -> Table:
        frame = _nullable(self._frame).reset_index(drop=True).reindex(range(len(self) + count))
        for name, values in given.items():
            if name in self.names:
                frame[name] = _continued(self._column(name), values)
        levels = []
        for name in self.levels:
            values = given[name] if name in given else self._future_labels(name, count)
            levels.append(_continued(self._column(name), values))
        names = self._frame.index.names
        if len(levels) > 1:
            frame.index = pd.MultiIndex.from_arrays(levels, names=names)
        else:
            frame.index = pd.Index(levels[0]).rename(names[0])
        return IndexedFrame(frame)

    def with_columns(self, added: dict[str, Array | StatusColumn]) -> Any:
        columns: dict[str, Any] = {}
        for name, column in added.items():
            if isinstance(column, StatusColumn):
                columns[name] = _WORDS.take(column.codes.astype(np.intp))
            else:
                columns[name] = column
        frame = self._frame
        return pd.concat([frame, pd.DataFrame(columns, frame.index, copy=False)], axis=1)

    def place(self, row: int) -> str:
        label = self._frame.index[row]
        is_position = isinstance(label, int | np.integer) and label == row
        return f"Row {row}" if is_position else f"Row {row} (index {label})"

    def _column(self, name: Hashable) -> Any:
        if name in self.names:
            return self._frame[name]
        return pd.Series(self._frame.index.get_level_values(self.levels.index(name)))

    def _following_label(self) -> int:
        index = self._frame.index
        if len(index) and index.dtype.kind in "iu":
            return max(int(index.max()) + 1, self._next_label or 0)
        return self._next_label or 0

    def _future_labels(self, level: Hashable, count: int) -> Array:
        """Row numbers go on counting, and other labels are empty."""
        if len(self.levels) == 1 and self._column(level).dtype.kind in "iu":
            return self._following_label() + np.arange(count)
        return np.full(count, None)


def from_pandas(data: Any) -> IndexedFrame:
    return IndexedFrame(data.to_frame() if isinstance(data, pd.Series) else data)


def _zone(column: Any) -> Any:
    return getattr(column.dt, "tz", None) if _holds_instants(column) else None


def _holds_instants(column: Any) -> bool:
    arrow_type = getattr(column.dtype, "pyarrow_dtype", None)
    return column.dtype.kind == "M" and (arrow_type is None or hasattr(arrow_type, "tz"))


def _nullable(frame: Any) -> Any:
    """Whole numbers and truth values in types that have an empty cell, so no digit is lost."""
    frame = frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype) and dtype.kind in "iub":
            frame.isetitem(place, pd.array(frame.iloc[:, place].to_numpy()))
    return frame


def _continued(column: Any, values: Array) -> Any:
    """A column and its future values, in its own type if that can hold them."""
    column = column.reset_index(drop=True)
    future = pd.Series(values)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        new = pd.Index(future.dropna().unique()).difference(dtype.categories)
        column = column.cat.add_categories(new)
        dtype = column.dtype
    if values.dtype.kind == "M" and isinstance(dtype, pd.PeriodDtype):
        future = future.dt.to_period(dtype.freq)
    if values.dtype.kind == "M" and _zone(column) is not None:
        future = future.dt.tz_localize("UTC").dt.tz_convert(_zone(column))
    with contextlib.suppress(TypeError, ValueError):
        cast = future.astype(dtype)
        if values.dtype.kind not in "fMm" or (cast == future).all():
            future = cast
    if not len(column):
        return future
    return pd.concat([column, future], ignore_index=True) if len(future) else column
