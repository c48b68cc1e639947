"""Filter pandas and Dask frames, through their own methods and without importing either."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from kalman_online._core import arrays
from kalman_online._core.errors import DataError, KalmanError, KalmanWarning, warn
from kalman_online._core.record import Array
from kalman_online._core.statespace import last_step
from kalman_online._filters.bank import FilterBank
from kalman_online._filters.engine import Source
from kalman_online._schedule.schedule import Schedule

Columns = Hashable | list[Hashable]

_POSITION = "__kalman_position__"
_NOT_A_TIME = np.iinfo(np.int64).min
_LONG_INTERVAL = 1.5  # times the usual one; months and days of summer time differ by less


class _Roles(NamedTuple):
    """What the frame's columns are for."""

    by: list[Hashable]
    order: list[Hashable]
    data: list[Hashable]


def filter_frame(
    schedule: Source,
    frame: Any,
    by: Columns = None,
    order: Columns = None,
    *,
    columns: Columns = None,
    **options: Any,
) -> Any:
    """Filter a pandas or Dask frame, one row a step.

    It warns if the frame's dates run backwards or some are left out. `kalman_offline.estimate`
    takes such frames as they are.

    Args:
        schedule: A `Schedule`, or the path of one.
        frame: The data. A Dask frame gives a lazy result, whose rows are regrouped by key.
        by: The columns whose values each have a filter of their own.
        order: The columns that sort each filter's rows. By default they are taken as they stand.
        columns: The measurements and then the inputs; by default, the model's own names.
        **options: Those of `FilterBank`.

    Returns:
        The frame with one more column for each state. `_est` is added to a name that is taken.

    Raises:
        DataError: If a column is lacking, or a row cannot be used.

    Example:
        >>> import pandas as pd
        >>> from kalman_offline import Model, design
        >>> schedule = design(Model(A=1, C=1, Q=1, R=1, states=["level"], outputs=["y"]))
        >>> filter_frame(schedule, pd.DataFrame({"y": [3, 6]}))
           y  level
        0  3    3.0
        1  6    5.0
    """
    if not hasattr(frame, "columns") or not hasattr(frame, "assign"):
        raise DataError(f"frame is a {type(frame).__name__}. Give a pandas or Dask DataFrame.")
    bank = FilterBank(schedule, **options)  # so that bad options are refused now
    roles = _roles(bank.schedule, frame, _listed(by), _listed(order), _listed(columns))
    apply = functools.partial(_filter, bank, roles)
    if not hasattr(frame, "map_partitions"):
        return apply(frame)
    # A shuffle brings each key's rows together but loses their order, so they carry it along.
    numbered = frame.map_partitions(_number_rows, meta=_number_rows(frame._meta))
    grouped = numbered.shuffle(on=roles.by) if roles.by else numbered.repartition(npartitions=1)
    return grouped.map_partitions(_in_position, apply, meta=apply(frame._meta))


def _listed(columns: Columns) -> list[Hashable]:
    if columns is None:
        return []
    return list(columns) if isinstance(columns, list) else [columns]


def _roles(
    schedule: Schedule, frame: Any, by: list[Hashable], order: list[Hashable], data: list[Hashable]
) -> _Roles:
    data = data or _data_columns(schedule, frame, by + order)
    if len(data) != len(schedule.outputs + schedule.inputs):
        wanted = ", ".join(schedule.outputs + schedule.inputs)
        raise DataError(f"columns is {data}. Name one column for each of: {wanted}.")
    for name in by + order + data:
        found = list(frame.columns).count(name)
        if found != 1:
            raise DataError(
                f"The frame has {found or 'no'} columns named {name!r}; its columns are "
                f"{list(frame.columns)}. Rename them, or choose with columns=, by= or order=."
            )
    return _Roles(by, order, data)


def _data_columns(schedule: Schedule, frame: Any, others: list[Hashable]) -> list[Hashable]:
    """The model's names; if the frame has none of them, its numeric columns if they are as many."""
    names: list[Hashable] = [*schedule.outputs, *schedule.inputs]
    numeric = [k for k, dtype in frame.dtypes.items() if dtype.kind in "iufc" and k not in others]
    has_no_name = not set(names) & set(frame.columns)
    return numeric if has_no_name and len(numeric) == len(names) else names


def _number_rows(part: Any, partition_info: dict[str, Any] | None = None) -> Any:
    start = partition_info["number"] << 36 if partition_info else 0
    return part.assign(**{_POSITION: start + np.arange(len(part), dtype=np.int64)})


def _in_position(part: Any, apply: Any) -> Any:
    return apply(part.sort_values(_POSITION).drop(columns=_POSITION))


def _filter(empty_bank: FilterBank, roles: _Roles, frame: Any) -> Any:
    schedule = empty_bank.schedule
    _check_filled(frame, roles.by + roles.order)
    rows = _sorted_rows(frame, roles.order)
    keys = _numbered_groups(frame, roles.by)[rows]
    m = len(schedule.outputs)
    Y = arrays.measurements(schedule, _unlabelled(frame[roles.data[:m]]), (None,))
    U = arrays.inputs(schedule, _unlabelled(frame[roles.data[m:]]), Y.shape[:1])
    try:
        outcome = empty_bank.select([]).feed(keys, Y[rows], U[rows], details=False)
    except KalmanError as error:
        raise _in_frame(error, frame, rows) from None
    for warning in (_date_warning(schedule, frame, roles, rows, keys), outcome.gap, *outcome.notes):
        if warning:
            warn(_in_frame(warning, frame, rows))

    X = np.empty_like(outcome.x)
    X[rows] = outcome.x
    result = frame.copy(deep=False)
    for name, estimate in zip(schedule.states, X.T, strict=True):
        while name in result.columns:
            name += "_est"
        result[name] = estimate
    return result


def _in_frame(notice: Any, frame: Any, rows: Array) -> Any:
    """The same error or warning, placed by the frame's own label for the row."""
    if notice.row is None:
        return notice
    row = int(rows[notice.row])
    fault = notice.fault[0].lower() + notice.fault[1:]
    return type(notice)(f"The frame's row {frame.index[row]}: {fault}", row=row, fault=notice.fault)


def _check_filled(frame: Any, names: list[Hashable]) -> None:
    for name in names:
        empty = np.flatnonzero(frame[name].isna())
        if empty.size:
            row = int(empty[0])
            remedy = "Fill it, or drop the row."
            raise DataError(
                f"Column {name!r} is empty in row {frame.index[row]}. {remedy}",
                row=row,
                fault=f"Column {name!r} is empty. {remedy}",
            )


def _sorted_rows(frame: Any, order: list[Hashable]) -> Array:
    if not order:
        return np.arange(len(frame))
    columns = frame[order].reset_index(drop=True)
    rows: Array = columns.sort_values(order, kind="stable", key=_by_value).index.to_numpy()
    return rows


def _by_value(column: Any) -> Any:
    """An unordered categorical would sort by its codes, which Dask deals out as values come."""
    if column.dtype == "category" and not column.cat.ordered:
        return column.astype(column.cat.categories.dtype)
    return column


def _numbered_groups(frame: Any, by: list[Hashable]) -> Array:
    if not by or not len(frame):
        return np.zeros(len(frame), np.int64)
    groups = frame[by].reset_index(drop=True).groupby(by, sort=False, observed=True)
    numbers: Array = groups.ngroup().to_numpy()
    return numbers


def _date_warning(
    schedule: Schedule, frame: Any, roles: _Roles, rows: Array, keys: Array
) -> KalmanWarning | None:
    """Look at the frame's dates, if it has any, as each filter will meet them."""
    dates = _dates(frame, roles.order)
    if dates is None:
        return None
    intervals, ends = _intervals(dates.asi8[rows], keys)

    remedy = "Use kalman_offline.estimate, which reads the dates"
    if (intervals < 0).any():
        fault = f"Its date is before that of the row taken last. {remedy}, or sort the frame."
        return KalmanWarning(fault, row=int(ends[intervals < 0].min()))
    has_frequency = dates.dtype.kind in "mM" and getattr(dates, "freq", None) and not roles.by
    has_model_for_each_row = last_step(schedule) is not None
    if has_frequency or has_model_for_each_row or not intervals.any():
        return None
    is_long = intervals > _LONG_INTERVAL * np.quantile(intervals[intervals > 0], 0.25)
    if not is_long.any():
        return None
    fault = f"Dates are left out before it, but each row is one step. {remedy}, or add empty rows."
    return KalmanWarning(fault, row=int(ends[is_long].min()))


def _dates(frame: Any, order: list[Hashable]) -> Any:
    """The column that sorts the rows, or else the index; None unless that holds dates."""
    if len(order) > 1:
        return None
    dates = frame[order[0]].array if order else frame.index
    is_dated = dates.dtype.kind in "mM" or dates.dtype.name.startswith("period")
    return dates if is_dated and hasattr(dates, "asi8") else None


def _intervals(times: Array, keys: Array) -> tuple[Array, Array]:
    """The intervals between each key's known times, and the row at which each one ends."""
    by_key = np.argsort(keys, kind="stable")
    by_key = by_key[times[by_key] != _NOT_A_TIME]
    is_same_key = np.diff(keys[by_key]) == 0
    return np.diff(times[by_key])[is_same_key], by_key[1:][is_same_key]


def _unlabelled(frame: Any) -> Any:
    """The columns are in the order that was asked for, whatever their names suggest."""
    return frame.set_axis(range(frame.shape[1]), axis=1)
