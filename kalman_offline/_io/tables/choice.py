"""Find the columns that hold a model's measurements and inputs."""

import difflib
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from kalman_offline._io.tables.cells import closest, fold
from kalman_offline._io.tables.source import HEAD_ROWS
from kalman_offline._io.tables.table import Table
from kalman_online import DataError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


@dataclass(frozen=True)
class Choice:
    outputs: list[int]
    inputs: list[int]
    note: str = ""  # what the user should know, if the columns have other names


def find_column(table: Table, name: str) -> int:
    """The column with that name, in any letter case, or with that number, from 1."""
    found = closest(table.names, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(
            f"{table.source.name}: {len(found)} columns are named {name!r}. "
            "Rename one, or give its number."
        )
    if name.isdecimal() and 0 < int(name) <= len(table.names):
        return int(name) - 1
    remedy = "Give one's name or number."
    for near in difflib.get_close_matches(name, table.names, 1):
        remedy = f"Did you mean {near!r}?"
    raise DataError(f"{table.source.name}: There is no column {name!r}. {_listing(table)} {remedy}")


def only_column(table: Table) -> int:
    """The one column that holds numbers."""
    if len(table.names) == 1:
        return 0
    numeric = [j for j in range(len(table.names)) if np.isfinite(_head(table, j)).any()]
    if len(numeric) != 1:
        raise DataError(f"{table.source.name}: {_listing(table)} Name one with --columns.")
    return numeric[0]


def choose(
    table: Table, model: StateSpace, columns: Sequence[str] | None, reserved: Collection[int] = ()
) -> Choice:
    """By `columns`, by the model's names, or else the numeric columns if there are just enough.

    `columns` names the outputs, and may go on to the inputs. `reserved` ones hold something else.
    """
    names = (*model.outputs, *model.inputs)
    note = ""
    if columns is not None:
        found = _by_option(table, model, columns)
    elif all(closest(table.names, name) for name in names):
        found = [find_column(table, name) for name in names]
    else:
        found = _by_count(table, model, reserved)
    if not table.named:
        for name, column in zip(names, found, strict=True):
            table.names[column] = name
    elif columns is None:
        note = _note_on_other_names(table, model, found)
    table.mark_quantities(found)
    m = len(model.outputs)
    return Choice(found[:m], found[m:], note)


def _by_option(table: Table, model: StateSpace, columns: Sequence[str]) -> list[int]:
    names = (*model.outputs, *model.inputs)
    if len(columns) not in (len(model.outputs), len(names)):
        raise DataError(
            f"--columns names {len(columns)}, but the model needs {_needs(model)}. "
            "Name one column for each, in that order."
        )
    return [find_column(table, name) for name in (*columns, *names[len(columns) :])]


def _by_count(table: Table, model: StateSpace, reserved: Collection[int]) -> list[int]:
    names = (*model.outputs, *model.inputs)
    numeric = _numeric_columns(table, reserved, len(names))
    if len(numeric) == len(names) and not _contradicts_names(table, names, numeric):
        return numeric
    absent = next(name for name in names if not closest(table.names, name))
    remedy = f"The model needs {_needs(model)}: name the columns with --columns."
    if not table.named and len(numeric) == 2 * len(names):
        remedy += " If the commas are decimal commas, give --decimal comma."
    if table.head and len(table.names) > len(table.head[0]) == len(names):
        remedy += " If each row is a series, transpose the data."
    raise DataError(
        f"{table.source.name}: There is no column {absent!r}. {_listing(table)} "
        f"{len(numeric)} of them could be read as numbers. {remedy}"
    )


def _numeric_columns(table: Table, reserved: Collection[int], needed: int) -> list[int]:
    """The columns that hold numbers, judged more leniently while there are too few."""
    free = [j for j in range(len(table.names)) if j not in reserved]
    heads = {j: _head(table, j) for j in free}
    numeric = [j for j in free if np.isfinite(heads[j]).any()]
    if len(numeric) >= needed:
        return numeric
    if len(free) == needed:  # then the cells are at fault, and will be named
        return free
    not_yet_reported = [j for j in free if np.isnan(heads[j]).all()]
    return sorted(numeric + not_yet_reported)


def _contradicts_names(table: Table, names: Sequence[str], columns: list[int]) -> bool:
    """Whether a column that has one of the model's names would stand for another of them."""
    pairs = zip(names, columns, strict=True)
    return any(closest(table.names, name) not in ([], [column]) for name, column in pairs)


def _note_on_other_names(table: Table, model: StateSpace, found: list[int]) -> str:
    names = (*model.outputs, *model.inputs)
    pairs = [(name, table.names[column]) for name, column in zip(names, found, strict=True)]
    if all(fold(name) == fold(header) for name, header in pairs):
        return ""
    if len(set(found)) < len(found):
        raise DataError(
            f"{table.source.name}: One column matches several of the model's names. "
            f"{_listing(table)} The model needs {_needs(model)}: name them with --columns."
        )
    readings = ", ".join(f"{name} from {header!r}" for name, header in pairs)
    return f"Reading {readings}."


def _head(table: Table, column: int) -> Array:
    missing = table.missing_in(column)
    parts = [chunk.columns[column].numbers(missing) for chunk in table.head]
    return np.concatenate([np.empty(0), *parts])[:HEAD_ROWS]


def _listing(table: Table) -> str:
    if not table.named:
        return f"The data has no header, and its columns are 1 to {len(table.names)}."
    shown = list(map(repr, table.names[:20]))
    if len(table.names) > len(shown):
        shown.append("...")
    return f"The columns are {', '.join(shown)}."


def _needs(model: StateSpace) -> str:
    needs = ", ".join(model.outputs)
    if model.inputs:
        needs += f" and then the inputs {', '.join(model.inputs)}"
    return needs
