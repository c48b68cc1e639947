"""Filter pandas and Dask frames, through their own methods and without importing either."""

import functools
import os
from collections.abc import Hashable
from typing import Any

import numpy as np

from kalman_online._core import arrays
from kalman_online._core.errors import DataError
from kalman_online._filters.bank import FilterBank
from kalman_online._schedule.schedule import Schedule

Columns = Hashable | list[Hashable]

_POSITION = "__kalman_position__"


def filter_frame(
    schedule: Schedule | str | os.PathLike[str],
    frame: Any,
    by: Columns = None,
    order: Columns = None,
    *,
    columns: Columns = None,
    **options: Any,
) -> Any:
    """Return the frame with one more column for each state (`_est` is added to a taken name).

    There is one filter for each value of `by`. It takes its rows sorted by `order`, or else as
    they stand. The measurements and then the inputs are in `columns`, by default the model's
    outputs and inputs. The options are those of Filter. A Dask frame gives a lazy result, whose
    rows are regrouped by key.
    """
    if not hasattr(frame, "columns") or not hasattr(frame, "assign"):
        raise DataError(f"frame is a {type(frame).__name__}. Give a pandas or Dask DataFrame.")
    schedule = FilterBank(schedule, **options).schedule  # so that bad options are refused now
    keys, sorts = _listed(by), _listed(order)
    data = _listed(columns) or _data_columns(schedule, frame, keys + sorts)
    if len(data) != len(schedule.outputs + schedule.inputs):
        wanted = ", ".join(schedule.outputs + schedule.inputs)
        raise DataError(f"columns is {data}. Name one column for each of: {wanted}.")
    for name in keys + sorts + data:
        if (found := list(frame.columns).count(name)) != 1:
            raise DataError(
                f"The frame has {found or 'no'} columns named {name!r}; its columns are "
                f"{list(frame.columns)}. Rename them, or choose with columns=, by= or order=."
            )
    apply = functools.partial(_filter, schedule, keys, sorts, data, options)
    if not hasattr(frame, "map_partitions"):
        return apply(frame)
    # A shuffle brings each key's rows together but loses their order, so they carry it along.
    numbered = frame.map_partitions(_number_rows, meta=_number_rows(frame._meta))
    grouped = numbered.shuffle(on=keys) if keys else numbered.repartition(npartitions=1)
    return grouped.map_partitions(_in_position, apply, meta=apply(frame._meta))


def _listed(columns: Columns) -> list[Hashable]:
    return [] if columns is None else list(columns) if isinstance(columns, list) else [columns]


def _data_columns(schedule: Schedule, frame: Any, others: list[Hashable]) -> list[Hashable]:
    """The model's names; if the frame has none of them, its numeric columns if they are as many."""
    names: list[Hashable] = [*schedule.outputs, *schedule.inputs]
    numeric = [k for k, dtype in frame.dtypes.items() if dtype.kind in "iufc" and k not in others]
    return numeric if len(numeric) == len(names) and not set(names) & set(frame.columns) else names


def _number_rows(part: Any, partition_info: dict[str, Any] | None = None) -> Any:
    start = partition_info["number"] << 36 if partition_info else 0
    return part.assign(**{_POSITION: start + np.arange(len(part), dtype=np.int64)})


def _in_position(part: Any, apply: Any) -> Any:
    return apply(part.sort_values(_POSITION).drop(columns=_POSITION))


def _filter(
    schedule: Schedule,
    by: list[Hashable],
    order: list[Hashable],
    data: list[Hashable],
    options: dict[str, Any],
    frame: Any,
) -> Any:
    rows, m = np.arange(len(frame)), len(schedule.outputs)
    for name in by + order:
        if (lacking := np.flatnonzero(frame[name].isna())).size:
            label = frame.index[lacking[0]]
            raise DataError(f"Column {name!r} is empty in row {label}. Fill it, or drop the row.")
    if order:
        rows = (
            frame[order].reset_index(drop=True).sort_values(order, kind="stable").index.to_numpy()
        )
    keys = np.zeros(len(frame), np.int64)
    if by and len(frame):
        groups = frame[by].reset_index(drop=True).groupby(by, sort=False, observed=True)
        keys = groups.ngroup().to_numpy()
    Y = arrays.measurements(schedule, _unlabelled(frame[data[:m]]), (None,))
    U = arrays.inputs(schedule, _unlabelled(frame[data[m:]]), Y.shape[:1])
    X = np.empty((len(frame), len(schedule.states)), Y.dtype)
    try:
        X[rows] = FilterBank(schedule, **options).run(keys[rows], Y[rows], U[rows])
    except ValueError as error:
        if getattr(error, "row", None) is None:
            raise
        fault = str(error).partition(")")[2]  # after the bank's own name for the row
        raise type(error)(f"The frame's row {frame.index[rows[error.row]]}{fault}") from None
    result = frame.copy(deep=False)
    for name, estimate in zip(schedule.states, X.T, strict=True):
        while name in result.columns:
            name += "_est"
        result[name] = estimate
    return result


def _unlabelled(frame: Any) -> Any:
    """The columns are in the order that was asked for, whatever their names suggest."""
    return frame.set_axis(range(frame.shape[1]), axis=1)
