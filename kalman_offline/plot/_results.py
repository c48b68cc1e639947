"""Read the table that `estimate` returns, as the arrays of a picture."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kalman_offline._model.model import Model
from kalman_offline._series.batch import Origin
from kalman_offline._series.options import Options
from kalman_offline._series.source import read_source
from kalman_offline._series.tables.base import Table
from kalman_offline._series.tables.finding import Found, Wanted, find_columns, listed
from kalman_offline._series.tables.kinds import as_table
from kalman_offline._series.tables.reading import read_keys, time_column
from kalman_offline._series.times.calendar import as_datetimes
from kalman_offline._series.times.stamps import Stamps
from kalman_offline.plot._absent import with_absent_steps
from kalman_offline.plot._canvas import shown
from kalman_online import DataError, Status
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_OF_OUTPUTS = ("fit", "fit_std", "pred", "pred_std")
_NUMBERS = ("x", "std", *_OF_OUTPUTS)
_REMEDY = "Give the whole result of estimate() with its model, or give the arrays Y and x."
_RENAMED = re.compile(r"(_est)+$")  # what estimate adds to a name that the data already has
_NOT_SUMMED = re.compile(r"_(sin|past)\d+$")  # states of a component that no output sees

_Added = dict[str, list[Hashable]]


class Drawing(NamedTuple):
    model: StateSpace
    arrays: dict[str, Any]  # as `read_rows` takes them
    time_label: str
    note: str


def read_result(source: object, result: object, time: Any, by: object, columns: object) -> Drawing:
    """The rows of the first series, in time order. Without a `source`, the names must tell all."""
    if isinstance(result, StateSpace):
        raise DataError(
            "There is only a model to draw. Call estimates(model, result), in that order."
        )
    table = as_table(result)
    model = _model_of_names(table) if source is None else read_source(source)
    added = _added_columns(table, model)
    keys = listed(by)
    found = _given_columns(table, model, added, Wanted(time, keys, listed(columns)))
    rows, note = _first_series(table, found.by[: len(keys)])
    time, label = _time_axis(table, found.time)
    return Drawing(model, _arrays(table, rows, found, added, time), label, note)


def _given_columns(table: Table, model: StateSpace, added: _Added, wanted: Wanted) -> Found:
    """The columns that `estimate` was given. The wanted keys come first in `by`."""
    time = wanted.time
    if time is None:
        time = _default_time(table)
    if isinstance(time, list):
        time = tuple(time)
    # Named as keys, the added columns cannot be taken for the measurements.
    others = [name for names in added.values() for name in names]
    return find_columns(table, Wanted(time, (*wanted.by, *others), wanted.columns), model)


def _arrays(
    table: Table, rows: Array, found: Found, added: _Added, time: Array | None
) -> dict[str, Array]:
    """These rows of the table, in time order."""
    arrays = {name: _numbers(table, names) for name, names in added.items() if name in _NUMBERS}
    arrays |= {"Y": _numbers(table, found.outputs), "u": _numbers(table, found.inputs)}
    if time is not None:
        arrays["time"] = time
        rows = rows[np.argsort(time[rows], kind="stable")]
    arrays = {name: values[rows] for name, values in arrays.items()}
    if "status" in added:
        words = np.array(table.cells(added["status"][0]).texts())[rows]
        arrays |= _by_status(arrays["Y"], words)
    if time is not None:
        return with_absent_steps(arrays)
    return arrays


def _added_columns(table: Table, model: StateSpace) -> _Added:
    """The columns that `estimate` added, by the argument of `estimates` that they stand for."""
    groups = {
        "x": list(model.states),
        "std": [f"{state}_std" for state in model.states],
        "nis": ["nis"],
        "status": ["status"],
    }
    groups |= {kind: [f"{output}_{kind}" for output in model.outputs] for kind in _OF_OUTPUTS}
    for state in model.states:
        if state not in table.names:
            raise DataError(f"The table has no column for the state {state!r}. {_REMEDY}")
    return {
        group: [_last_named(table, name, model.states) for name in names]
        for group, names in groups.items()
        if set(names) <= set(table.names)
    }


def _last_named(table: Table, name: str, states: Sequence[str]) -> Hashable:
    while f"{name}_est" in table.names and f"{name}_est" not in states:
        name += "_est"
    return name


def _model_of_names(table: Table) -> Model:
    """A stand-in that has the result's states and outputs, and tells which of them are equal."""
    states, outputs = _states_and_outputs(table)
    nis = len(table.names) - 4 * len(outputs) - 2
    x = _numbers(table, table.names[nis - 2 * len(states) : nis - len(states)])
    fit = _numbers(table, table.names[nis + 2 : nis + 2 + len(outputs)])
    is_summed = np.array([not _NOT_SUMMED.search(state) for state in states])
    C = np.tile(1.0 * is_summed, (len(outputs), 1))
    d = np.ones(len(outputs))  # an offset keeps an output in a panel of its own
    for j, i in np.ndindex(C.shape):
        if np.array_equal(fit[:, j], x[:, i], equal_nan=True):
            C[j] = np.eye(len(states))[i]
            d[j] = 0
    A = np.eye(len(states), dtype=x.dtype)
    return Model(A=A, C=C, d=d, Q=0, R=1, states=states, outputs=outputs)


def _states_and_outputs(table: Table) -> tuple[list[str], list[str]]:
    """A result ends in the states, their deviations, nis, status and four columns an output."""
    names = [_RENAMED.sub("", str(name)) for name in table.names]
    outputs = [name.removesuffix("_pred_std") for name in names if name.endswith("_pred_std")]
    nis = len(names) - 4 * len(outputs) - 2
    deviations = _trailing(names[:nis], "_std")
    if not outputs or not deviations or names[nis] != "nis":
        raise DataError(f"The table's columns do not tell its states and outputs. {_REMEDY}")
    return [name.removesuffix("_std") for name in deviations], outputs


def _trailing(names: list[str], suffix: str) -> list[str]:
    """The names at the end that have this suffix."""
    others = [place for place, name in enumerate(names) if not name.endswith(suffix)]
    return names[max(others, default=-1) + 1 :]


def _default_time(table: Table) -> Hashable | None:
    """An index of dates, or else the first column of dates that never run backwards."""
    if table.time_index is not None:
        return table.time_index
    for name in table.names:
        values = table.cells(name).values
        if values.dtype.kind == "M" and (values[1:] >= values[:-1]).all():
            return name
    return None


def _numbers(table: Table, names: Sequence[Hashable]) -> Array:
    if not names:
        return np.empty((len(table), 0))
    return np.column_stack([table.cells(name).numbers() for name in names])


def _first_series(table: Table, by: list[Hashable]) -> tuple[Array, str]:
    """Its rows, and a note if there are others."""
    if not by or not len(table):
        return np.arange(len(table)), ""
    keys, series, _ = read_keys(table, by)
    note = f"The first of {len(keys):,} series: {shown(', '.join(map(str, keys[series[0]])))}"
    return np.flatnonzero(series == series[0]), note if len(keys) > 1 else ""


def _time_axis(table: Table, names: list[Hashable]) -> tuple[Array | None, str]:
    """Dates, or else numbers, and their label. Durations are in seconds."""
    if not names:
        return None, "step n"
    column = time_column(table, names)
    assert column is not None
    times, stamps, fault = Stamps().read(column, Origin(table.describe), Options())
    if len(fault.rows):
        raise fault.error(int(fault.rows[0]))
    label = "time" if names == ["index"] else ", ".join(map(str, names))
    if stamps.are_dates:
        return as_datetimes(times, "us"), stamps.axis_label(label)
    return np.asarray(times.sum(axis=1)), label


def _by_status(Y: Array, words: Array) -> dict[str, Array]:
    """The measurements before the forecast, without markers such as -999, and their flags."""
    is_recorded = words != "forecast"
    Y = np.where((words == "missing")[:, None], np.nan, Y)
    return {"Y": Y[is_recorded], "status": (words == "rejected") * int(Status.REJECTED)}
