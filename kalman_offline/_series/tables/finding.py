"""Find a model's columns in a table."""

import difflib
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from kalman_offline._model.column import column_names
from kalman_offline._series.angles import angle_outputs
from kalman_offline._series.tables.base import Table
from kalman_online import DataError
from kalman_online._core.statespace import StateSpace

Labels = Hashable | Sequence[Hashable]  # one column's name, or several

_LISTED_NAMES = 20


@dataclass(frozen=True)
class Wanted:
    """The columns as the caller named them."""

    time: Hashable | None = None  # a tuple is several columns, unless one has it as its name
    by: tuple[Hashable, ...] = ()
    columns: tuple[Hashable, ...] = ()
    missing: tuple[tuple[Hashable | None, object], ...] = ()  # markers, and the column of each
    angles: tuple[Hashable, ...] = ()


@dataclass(frozen=True)
class Found:
    """The columns as the table names them."""

    time: list[Hashable]
    by: list[Hashable]
    outputs: list[Hashable] = field(default_factory=list)
    inputs: list[Hashable] = field(default_factory=list)
    entries: list[Hashable] = field(default_factory=list)  # for the model's Columns
    missing: list[tuple[Hashable | None, object]] = field(default_factory=list)
    angles: tuple[int, ...] = ()  # among the outputs


def listed(labels: object) -> tuple[Any, ...]:
    if labels is None:
        return ()
    if isinstance(labels, Iterable) and not isinstance(labels, str | bytes):
        return tuple(labels)
    return (labels,)


def find_columns(table: Table, wanted: Wanted, model: StateSpace, has_inputs: bool = True) -> Found:
    time = _find_time(table, wanted.time)
    by = [_find(table, name, "by=") for name in wanted.by]
    entries = _find_entries(table, column_names(model))
    names = [*model.outputs, *model.inputs] if has_inputs else [*model.outputs]
    m = len(model.outputs)
    if wanted.columns:
        found = _by_keyword(table, wanted.columns, names, m)
    else:
        found = _by_name_or_count(table, names, reserved=[*time, *by, *entries])

    def find(name: Hashable, keyword: str) -> Hashable:
        """The model's name for a column serves too."""
        if name in names and not _matches(table, name):
            return found[names.index(str(name))]
        return _find(table, name, keyword)

    missing = [
        (None if name is None else find(name, "missing="), marker)
        for name, marker in wanted.missing
    ]
    angles = angle_outputs([find(name, "angle=") for name in wanted.angles], found[:m])
    return Found(time, by, found[:m], found[m:], entries, missing, angles)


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
    shown = ", ".join(map(repr, table.names[:_LISTED_NAMES])) or "none"
    if len(table.names) > _LISTED_NAMES:
        shown += ", ..."
    remedy = f"Rename the right one, or name it with {keyword}."
    for near in difflib.get_close_matches(str(name), list(map(str, table.names)), 1):
        remedy = f"Did you mean {near!r}? {remedy}"
    raise DataError(f"There is no column {name!r}. The columns are {shown}. {remedy}")


def _find_time(table: Table, time: Hashable | None) -> list[Hashable]:
    if time is not None and _matches(table, time):
        return [_find(table, time, "time=")]
    return [_find(table, name, "time=") for name in listed(time)]


def _find_entries(table: Table, names: Sequence[str]) -> list[Hashable]:
    """An array has no names, so there they are its last columns."""
    if names and not table.has_names and len(table.names) > len(names):
        return table.names[-len(names) :]
    return [_find(table, name, "the model's Column") for name in names]


def _by_keyword(
    table: Table, columns: Sequence[Hashable], names: list[str], outputs: int
) -> list[Hashable]:
    """`columns` names the outputs, and may go on to the inputs."""
    if len(columns) not in (outputs, len(names)):
        raise DataError(
            f"columns names {len(columns)}, but the model needs {', '.join(names)}. "
            "Name one column for each, in that order."
        )
    return [_find(table, name, "columns=") for name in (*columns, *names[len(columns) :])]


def _by_name_or_count(table: Table, names: list[str], reserved: list[Hashable]) -> list[Hashable]:
    """By the model's names. A table that has none of them may have just enough other columns."""
    if not any(_matches(table, name) for name in names):
        others = [label for label in table.names if label not in reserved]
        if len(others) > len(names):
            others = [label for label in others if table.cells(label).values.dtype.kind in "iufc"]
        if len(others) == len(set(others)) == len(names):
            return others
    return [_find(table, name, "columns=") for name in names]
