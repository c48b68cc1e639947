"""`estimate` on a Dask frame: shuffle by key, run each partition, and put the rows back.

Nothing is computed here. The private functions are the workers' tasks.
"""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kalman_offline._model.model import Model
from kalman_offline._series.options import Options
from kalman_offline._series.tables.finding import Wanted
from kalman_offline._series.tables.indexed import IndexedFrame
from kalman_offline._series.tables.reading import read_keys
from kalman_offline._series.tables.session import Session, time_of
from kalman_online import Schedule

_POSITION = "__kalman_position__"  # the partition's number, and then the row's in its low bits
_BUCKET = "__kalman_bucket__"
_LABEL = "__kalman_label__"
_RANK = "__kalman_rank__"
_ROW_BITS = 36
_FORECAST = 2**62  # added to the position of a series' first row
_SAMPLE_ROWS = 10_000  # of each partition, from which the step is found


@dataclass(frozen=True)
class Job:
    """The arguments of `estimate`, as each worker gets them."""

    source: Model | Schedule
    wanted: Wanted
    options: Options
    smooth: bool
    forecast: int

    def session(self, table: IndexedFrame) -> Session:
        return Session(self.source, self.wanted, self.options, time_of(table, self.wanted))


class _Partition(IndexedFrame):
    """Rows that a shuffle may have moved, so that only the index tells which they are."""

    def place(self, row: int) -> str:
        return f"The row with index {self._frame.index[row]}"


def estimate_partitions(job: Job, frame: Any) -> Any:
    """The lazy frame of estimates."""
    if frame.ndim == 1:
        frame = frame.to_frame()
    empty = IndexedFrame(frame._meta)
    session = job.session(empty)  # so that a bad option or a missing column is refused now
    found, _ = session.read(empty)
    meta, _ = session.finish(empty, job.smooth, job.forecast)
    number_meta = _number(frame._meta, found.by)
    numbered = frame.map_partitions(_number, found.by, meta=number_meta)
    grouped = numbered.shuffle(on=_BUCKET) if found.by else numbered.repartition(npartitions=1)

    # Every partition must take the same step and the same order of day and month.
    clock = None
    if found.time and grouped.npartitions > 1:
        samples = grouped.map_partitions(_sample, meta=number_meta).repartition(npartitions=1)
        clock = samples.map_partitions(_learn, job, meta=pd.Series(dtype=object))
    placed_meta = _placed(meta, np.zeros(0, np.int64))
    placed = grouped.map_partitions(_estimate, job, found.by, clock, meta=placed_meta)

    count = frame.npartitions
    divisions = [*(number << _ROW_BITS for number in range(count)), 2**63 - 1]
    ordered = placed.set_index(_POSITION, divisions=divisions)
    is_counted = meta.index.dtype.kind in "iu" and empty.levels[0] not in [*found.by, *found.time]
    result = ordered.map_partitions(
        _restore_index, meta.index.name, is_counted, meta=meta, clear_divisions=True
    )
    return result.clear_divisions()


def _number(part: Any, by: list[Any], partition_info: Any = None) -> Any:
    """A shuffle loses the order of rows, so they carry it. Keys that look alike share a bucket."""
    start = partition_info["number"] << _ROW_BITS if partition_info else 0
    keys, series, _ = read_keys(_Partition(part), by)
    spelt = np.array(list(map(_spelling, keys)), object)
    buckets = pd.util.hash_array(spelt)[series]
    return part.assign(**{_POSITION: start + np.arange(len(part)), _BUCKET: buckets})


def _spelling(key: tuple[Any, ...]) -> str:
    """The same for equal keys, although one partition may hold 1 where another holds 1.0."""
    return repr([float(value) if isinstance(value, int) else value for value in key])


def _sample(part: Any) -> Any:
    """Whole series, since intervals lie between the rows of one."""
    part = part.sort_values([_BUCKET, _POSITION])
    if len(part) <= _SAMPLE_ROWS:
        return part
    return part[part[_BUCKET].to_numpy() <= part[_BUCKET].iloc[_SAMPLE_ROWS]]


def _learn(samples: Any, job: Job) -> Any:
    table = _own_rows(samples.sort_values(_POSITION))
    session = job.session(table)
    _, batch = session.read(table)
    if batch is not None:
        session.stream.learn(batch, sort=True)
    return pd.Series([json.dumps(session.stream.clock.checkpoint())], dtype=object)


def _estimate(part: Any, job: Job, by: list[Any], clock: Any) -> Any:
    part = part.sort_values(_POSITION)
    table = _own_rows(part)
    session = job.session(table)
    if clock is not None:
        session.stream.clock.restore(json.loads(clock.iloc[0]))
    result, kept = session.finish(table, job.smooth, job.forecast)
    positions = part[_POSITION].to_numpy()[kept]
    if job.forecast and len(kept):
        series = read_keys(table.take(kept), by).series
        first_rows = np.unique(series, return_index=True)[1]
        future = _FORECAST + positions[first_rows].repeat(job.forecast)
        positions = np.concatenate([positions, future])
    return _placed(result, positions)


def _own_rows(part: Any) -> IndexedFrame:
    return _Partition(part.drop(columns=[_POSITION, _BUCKET]))


def _placed(result: Any, positions: Any) -> Any:
    """The result with its index and its positions as columns, for the shuffle back."""
    columns = {_LABEL: result.index, _POSITION: positions, _RANK: np.arange(len(result))}
    return result.reset_index(drop=True).assign(**columns)


def _restore_index(part: Any, name: Any, is_counted: bool) -> Any:
    """The forecast rows of one series share a position, so their rank sorts them."""
    part = part.iloc[np.lexsort((part[_RANK].to_numpy(), part.index.to_numpy()))]
    labels = pd.Index(part[_LABEL]).rename(name)
    is_forecast = part.index.to_numpy() >= _FORECAST
    if is_counted and is_forecast.any():
        recorded = labels.to_numpy()[~is_forecast]
        future = recorded.max(initial=-1) + 1 + np.arange(is_forecast.sum())
        labels = pd.Index(np.concatenate([recorded, future]), name=name)
    return part.drop(columns=[_LABEL, _RANK]).set_axis(labels)
