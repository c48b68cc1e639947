"""polars frames, pyarrow tables, and any other eager table that narwhals knows."""

import sys
from collections.abc import Hashable
from typing import Any

import narwhals as nw
import numpy as np

from kalman_offline._series.results import STATUS_WORDS, StatusColumn
from kalman_offline._series.tables.base import ArrayCells, Table, as_cells, may_be_rounded
from kalman_offline._series.times.calendar import zone_named
from kalman_online import DataError
from kalman_online._core.record import Array


class Frame(Table):
    def __init__(self, frame: nw.DataFrame[Any]) -> None:
        super().__init__(frame.columns)
        self._frame = frame

    def __len__(self) -> int:
        return len(self._frame)

    def _read(self, name: Hashable) -> ArrayCells:
        column = self._frame.get_column(str(name))
        dtype = column.dtype
        zone = _zone(dtype)
        if zone is not None:
            column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        if isinstance(dtype, nw.Categorical | nw.Enum) and column.null_count():
            return as_cells(np.array(column.to_list(), object))
        values = column.to_numpy()
        if dtype.is_integer() and may_be_rounded(values):  # a null has made floats of them
            values = np.array(column.to_list(), object)
        return as_cells(values, zone_named(zone))

    def take(self, rows: Array) -> Table:
        return Frame(self._frame[rows])

    def emptied(self) -> Table:
        return Frame(self._frame.head(0))

    def extended(self, count: int, given: dict[Hashable, Array]) -> Table:
        frame = self._frame
        future = {}
        for name, values in given.items():
            dtype = frame.schema[str(name)]
            if values.dtype.kind == "f" and dtype.is_integer():  # a step of less than 1
                dtype = nw.Float64()
                frame = frame.with_columns(nw.col(str(name)).cast(dtype))
            future[str(name)] = self._typed(str(name), values, dtype)
        spacer = nw.generate_temporary_column_name(8, frame.columns)  # gives the rows their count
        future[spacer] = self._series(spacer, np.zeros(count, np.int8))
        native = {name: series.to_native() for name, series in future.items()}
        rows = nw.from_dict(native, backend=frame.implementation)
        return Frame(nw.concat([frame, rows], how="diagonal").drop(spacer))

    def with_columns(self, added: dict[str, Array | StatusColumn]) -> Any:
        columns: dict[str, Any] = {}
        for name, column in added.items():
            if isinstance(column, StatusColumn):
                words = self._series(name, STATUS_WORDS)
                columns[name] = words[column.codes.astype(np.int64)].to_native()
            elif np.iscomplexobj(column):
                raise DataError(
                    "The model is complex, and this kind of table holds no complex numbers. "
                    "Give a pandas frame or a dict of arrays."
                )
            else:
                columns[name] = np.ascontiguousarray(column)
        estimates = nw.from_dict(columns, backend=self._frame.implementation)
        if self._frame.implementation.is_polars():  # quicker, but it drops Arrow's metadata
            return nw.concat([self._frame, estimates], how="horizontal").to_native()
        return self._frame.with_columns(list(estimates.iter_columns())).to_native()

    def _typed(self, name: str, values: Array, dtype: Any) -> nw.Series[Any]:
        if values.dtype.kind in "OU" or values.dtype == "datetime64[D]":
            series = self._series(name, values.tolist())
        elif values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] != "ns":
            series = self._series(name, values.astype(f"{values.dtype.kind}8[us]"))
        else:
            series = self._series(name, values)
        zone = _zone(dtype)
        if zone is not None:
            series = series.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
        return _cast_like(series, self._frame.get_column(name), dtype)

    def _series(self, name: str, values: Any) -> nw.Series[Any]:
        return nw.new_series(name, values, backend=self._frame.implementation)


def from_frame(data: Any) -> Frame | None:
    """None if narwhals does not know the kind of table."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow and isinstance(data, pyarrow.RecordBatch):
        data = pyarrow.Table.from_batches([data])
    wrapped = nw.from_native(data, pass_through=True, eager_only=True, allow_series=True)
    if isinstance(wrapped, nw.Series):
        wrapped = wrapped.to_frame()
    return Frame(wrapped) if isinstance(wrapped, nw.DataFrame) else None


def _zone(dtype: Any) -> str | None:
    return dtype.time_zone if isinstance(dtype, nw.Datetime) else None


def _cast_like(series: nw.Series[Any], column: nw.Series[Any], dtype: Any) -> nw.Series[Any]:
    """Arrow has several types of text and of category that narwhals calls by one name."""
    if column.dtype != dtype or not column.implementation.is_pyarrow():
        return series.cast(dtype)
    native = series.to_native()
    wanted = column.to_native().type
    if hasattr(wanted, "index_type"):  # older Arrow does not cast to a dictionary
        native = native.cast(wanted.value_type).dictionary_encode()
    native = native.cast(wanted)
    cast: nw.Series[Any] = nw.from_native(native, series_only=True)
    return cast.alias(series.name)
