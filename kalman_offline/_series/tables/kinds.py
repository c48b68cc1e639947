"""Recognise a table, without importing any library that its user has not."""

import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_offline._series.tables.arrays import Arrays, from_array
from kalman_offline._series.tables.base import Table
from kalman_online import DataError

_KINDS = (
    "Give a pandas frame or series, a polars frame, a pyarrow table, a dict of arrays, or an array."
)


def is_dask(data: object) -> bool:
    return hasattr(data, "map_partitions")


def as_table(data: Any) -> Table:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.DataFrame | pandas.Series):
        from kalman_offline._series.tables.indexed import from_pandas

        return from_pandas(data)
    if isinstance(data, Mapping):
        return Arrays(data)
    if isinstance(data, np.ndarray | list | tuple | range):
        return from_array(data)
    from kalman_offline._series.tables.frames import from_frame

    frame = from_frame(data)
    if frame is None:
        raise DataError(f"The data is a {type(data).__name__}. {_remedy(data)}")
    return frame


def _remedy(data: object) -> str:
    if is_dask(data):
        return "Only estimate() takes a Dask frame. Call its compute() first."
    if isinstance(data, str | os.PathLike):
        return f"{_KINDS} For a file, read it first, or use the command kalman run."
    if hasattr(data, "collect"):
        return "Call its collect() first."
    return _KINDS
