"""The keys and times of forecast rows, in the types of the columns that they continue."""

import datetime
from collections.abc import Hashable

import numpy as np

from kalman_offline._series.cells import Instants
from kalman_offline._series.forecasting import Forecast
from kalman_offline._series.tables.base import ArrayCells
from kalman_offline._series.tables.finding import Found
from kalman_offline._series.times.calendar import as_datetimes
from kalman_offline._series.times.clock import Clock
from kalman_online._core.record import Array

_NANOSECONDS_END = 9.2e9  # in seconds either side of 1970


def future_columns(
    forecasts: list[Forecast], found: Found, like: dict[Hashable, ArrayCells], clock: Clock
) -> dict[Hashable, Array]:
    """`like` holds some cells of each key and time column."""
    if not forecasts:
        return {name: cells.values[:0] for name, cells in like.items()}
    keys = [key for forecast in forecasts for key in forecast.keys]
    columns = {}
    for name, values in zip(found.by, zip(*keys, strict=True), strict=True):
        columns[name] = _keys(list(values), like[name].values.dtype)
    if found.time:
        times = _times(forecasts, [like[name] for name in found.time], clock)
        columns.update(zip(found.time, times, strict=True))
    return columns


def _times(forecasts: list[Forecast], like: list[ArrayCells], clock: Clock) -> list[Array]:
    """The values of each of the time's columns."""
    latest = np.concatenate([forecast.latest for forecast in forecasts])
    ahead = np.concatenate([forecast.ahead for forecast in forecasts])
    if len(like) == 1 and isinstance(like[0], Instants):
        return [_instants(clock.later(latest, ahead), like[0].values.dtype)]
    pairs = zip(clock.spell(latest, ahead), like, strict=True)
    return [_typed_like(texts, cells.values) for texts, cells in pairs]


def _keys(keys: list[object], dtype: np.dtype[np.generic]) -> Array:
    if dtype.kind in "Mm":
        return np.array(keys, dtype)
    if dtype.kind == "O":
        return np.fromiter(keys, object, len(keys))
    return np.array(keys)


def _typed_like(texts: list[str], like: Array) -> Array:
    kind = like.dtype.kind
    if kind in "iu" and all(text.lstrip("-").isdecimal() for text in texts):
        return np.array(list(map(int, texts)))
    if kind in "iuf":
        return np.array(texts, float)
    if kind == "M":
        return np.array(texts, like.dtype)
    example = like[0] if len(like) else ""
    for python_type in (datetime.datetime, datetime.date, datetime.time):
        if isinstance(example, python_type):
            return np.array(list(map(python_type.fromisoformat, texts)), object)
    return np.array(texts, object if kind == "O" else str)


def _instants(times: Array, dtype: np.dtype[np.generic]) -> Array:
    """In the given type, unless that is too coarse for them."""
    unit = "ns" if abs(times[:, 0]).max() < _NANOSECONDS_END else "us"
    fine = as_datetimes(times, unit, dtype.kind)
    coarse = fine.astype(dtype)
    return coarse if (coarse == fine).all() else fine
