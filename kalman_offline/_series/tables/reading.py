"""Find a model's columns in a table, and make a batch of them."""

import difflib
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalman_offline._model.column import column_names
from kalman_offline._series.batch import Batch, Key, Origin, TimeColumn, quoted
from kalman_offline._series.cells import Instants, Values
from kalman_offline._series.keys import number_series
from kalman_offline._series.tables.base import Table
from kalman_offline._series.times.clock import usual_step
from kalman_offline._support.dates import split_seconds
from kalman_online import DataError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

Labels = Hashable | Sequence[Hashable]  # one column's name, or several


@dataclass(frozen=True)
class Wanted:
    """The columns as the caller named them."""

    time: Hashable | None
    by: tuple[Hashable, ...]
    columns: tuple[Hashable, ...]
    missing: tuple[object, ...]  # further values that mean a missing sample


@dataclass(frozen=True)
class Found:
    """The columns as the table names them."""

    time: Hashable | None
    by: list[Hashable]
    outputs: list[Hashable]
    inputs: list[Hashable]
    entries: list[Hashable]  # for the model's Columns


def listed(labels: object) -> tuple[Any, ...]:
    if labels is None:
        return ()
    if isinstance(labels, Iterable) and not isinstance(labels, str | bytes):
        return tuple(labels)
    return (labels,)


def find_columns(table: Table, wanted: Wanted, model: StateSpace, has_inputs: bool = True) -> Found:
    time = None if wanted.time is None else _find(table, wanted.time, "time=")
    by = [_find(table, name, "by=") for name in wanted.by]
    entries = _find_entries(table, column_names(model))
    outputs = model.outputs
    names = [*outputs, *model.inputs] if has_inputs else [*outputs]
    if not wanted.columns:
        found = _by_name_or_count(table, names, reserved=[time, *by, *entries])
    elif len(wanted.columns) in (len(outputs), len(names)):
        chosen = [*wanted.columns, *names[len(wanted.columns) :]]
        found = [_find(table, name, "columns=") for name in chosen]
    else:
        raise DataError(
            f"columns names {len(wanted.columns)}, but the model needs {', '.join(names)}. "
            "Name one column for each, in that order."
        )
    return Found(time, by, found[: len(outputs)], found[len(outputs) :], entries)


def read_batch(table: Table, found: Found, model: StateSpace, missing: Sequence[object]) -> Batch:
    """The table must have a row."""
    origin = Origin(table.describe)
    Y = _matrix(table, found.outputs, model, missing, origin)
    u = _matrix(table, found.inputs, model, missing, origin)
    if np.isnan(u).any():
        row, place = np.argwhere(np.isnan(u))[0]
        fault = "The value is missing. Only measurements may be: fill it in."
        raise origin.error(row, fault, found.inputs[place])
    entries = _matrix(table, found.entries, model, missing, origin)
    keys, series = read_keys(table, found.by)
    time = None
    if found.time is not None:
        time = TimeColumn(found.time, table.cells(found.time), _stated_step(table, found.time))
    return Batch(keys, series, Y, u, entries, time, origin)


def read_keys(table: Table, by: list[Hashable]) -> tuple[list[Key], Array]:
    """The distinct keys in the order of their first rows, and each row's index in them."""
    columns = [(name, _key_cells(table, name)) for name in by]
    return number_series(columns, len(table), Origin(table.describe))


def _matches(table: Table, name: Hashable) -> list[Hashable]:
    """The columns with that name, or failing that with it in another letter case."""
    labels = [*table.names, *table.levels]
    exact = [label for label in labels if label == name]
    folded = str(name).strip().casefold()
    return exact or [label for label in labels if str(label).strip().casefold() == folded]


def _find(table: Table, name: Hashable, keyword: str) -> Hashable:
    found = _matches(table, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(f"{len(found)} columns are named {name!r}. Rename all but one.")
    shown = ", ".join(map(repr, table.names[:20])) or "none"
    if len(table.names) > 20:
        shown += ", ..."
    remedy = f"Rename the right one, or name it with {keyword}."
    for near in difflib.get_close_matches(str(name), list(map(str, table.names)), 1):
        remedy = f"Did you mean {near!r}? {remedy}"
    raise DataError(f"There is no column {name!r}. The columns are {shown}. {remedy}")


def _find_entries(table: Table, names: Sequence[str]) -> list[Hashable]:
    """An array has no names, so there they are its last columns."""
    if names and not table.has_names and len(table.names) > len(names):
        return table.names[-len(names) :]
    return [_find(table, name, "the model's Column") for name in names]


def _by_name_or_count(table: Table, names: list[str], reserved: list[Hashable]) -> list[Hashable]:
    """By the model's names. A table that has none of them may have just enough other columns."""
    if not any(_matches(table, name) for name in names):
        others = [label for label in table.names if label not in reserved]
        if len(others) > len(names):
            others = [label for label in others if table.cells(label).values.dtype.kind in "iufc"]
        if len(others) == len(set(others)) == len(names):
            return others
    return [_find(table, name, "columns=") for name in names]


def _matrix(
    table: Table,
    names: list[Hashable],
    model: StateSpace,
    missing: Sequence[object],
    origin: Origin,
) -> Array:
    matrix = np.empty((len(table), len(names)), model.A.dtype)
    for place, name in enumerate(names):
        cells = table.cells(name)
        values = _without_markers(cells, missing)
        is_bad = np.isinf(values)
        fault = "is not a finite number. Correct it, or give NaN if the sample is missing."
        if np.iscomplexobj(values) and not np.iscomplexobj(matrix) and not is_bad.any():
            is_bad = abs(values.imag) > 0
            fault = "is complex, where a real number is needed. Use a complex model."
            values = np.where(np.isnan(values), np.nan, values.real)
        if is_bad.any():
            row = int(is_bad.argmax())
            raise origin.error(row, f"{quoted(cells.texts()[row])} {fault}", name)
        matrix[:, place] = values
    return matrix


def _without_markers(cells: Values | Instants, missing: Sequence[object]) -> Array:
    """The numbers, with NaN for the values that mark a missing sample."""
    values = cells.numbers()
    for marker in missing:
        number = Values(np.array([marker], object)).numbers()[0].item()
        if np.isfinite(number):
            is_marked = values == number  # at the column's precision, which may be float32
        else:
            is_marked = np.array(cells.texts()) == str(marker)
        values = np.where(is_marked, np.nan, values)
    return values


def _key_cells(table: Table, name: Hashable) -> list[Any]:
    """Dates are kept as text, which a checkpoint can hold."""
    values = table.cells(name).values
    if values.dtype.kind == "M":
        texts = values.astype("datetime64[us]").astype(str)
        values = np.where(np.isnat(values), "", texts)
    cells: list[Any] = values.tolist()
    return cells


def _stated_step(table: Table, name: Hashable) -> float | None:
    regular = table.regular_times(name)
    if regular is None:
        return None
    times = split_seconds(regular)
    return usual_step(np.diff(times, axis=0).sum(axis=1), times)
