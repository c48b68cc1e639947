"""Find the columns that hold a model's measurements and inputs."""

import difflib
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from kalman_offline._io.tables.cells import alike, fold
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
    found = _matches(table, name)
    if not found and name.isdecimal() and 0 < int(name) <= len(table.names):
        return int(name) - 1
    if len(found) == 1:
        return found[0]
    if found:
        fault = f"{len(found)} columns are named {name!r}. Rename one, or give its number."
    else:
        near = difflib.get_close_matches(name, table.names, 1)
        fault = f"There is no column {name!r}. {_listing(table)}"
        fault += f" Did you mean {near[0]!r}?" if near else " Give one's name or number."
    raise DataError(f"{table.source.name}: {fault}")


def only_column(table: Table) -> int:
    """The one column that holds numbers."""
    numeric = [j for j in range(len(table.names)) if np.isfinite(_head(table, j)).any()]
    if len(numeric) != 1 and len(table.names) != 1:
        raise DataError(f"{table.source.name}: {_listing(table)} Name one with --columns.")
    return numeric[0] if numeric else 0


def choose(
    table: Table, model: StateSpace, columns: Sequence[str] | None, reserved: Collection[int] = ()
) -> Choice:
    """By `columns`, by the model's names, or else the numeric columns if there are just enough.

    `columns` names the outputs, and may go on to the inputs. `reserved` ones hold something else.
    """
    names, m = (*model.outputs, *model.inputs), len(model.outputs)
    if columns is not None:
        if len(columns) not in (m, len(names)):
            raise DataError(
                f"--columns names {len(columns)}, but the model needs {_needs(model)}. "
                "Name one column for each, in that order."
            )
        found = [find_column(table, name) for name in (*columns, *names[len(columns) :])]
    elif all(_matches(table, name) for name in names):
        found = [find_column(table, name) for name in names]
    else:
        found = _by_count(table, model, reserved)
    pairs = [(name, table.names[j]) for name, j in zip(names, found, strict=True)]
    note = ""
    if columns is None and table.named and any(fold(name) != fold(its) for name, its in pairs):
        note = f"Reading {', '.join(f'{name} from {its!r}' for name, its in pairs)}."
        if len(set(found)) < len(found):
            raise DataError(
                f"{table.source.name}: One column matches several of the model's names. "
                f"{_listing(table)} The model needs {_needs(model)}: name them with --columns."
            )
    if not table.named:
        for name, column in zip(names, found, strict=True):
            table.names[column] = name
    return Choice(found[:m], found[m:], note)


def _by_count(table: Table, model: StateSpace, reserved: Collection[int]) -> list[int]:
    names = (*model.outputs, *model.inputs)
    heads = {j: _head(table, j) for j in range(len(table.names)) if j not in reserved}
    numeric = [j for j, values in heads.items() if np.isfinite(values).any()]
    if len(numeric) < len(names):  # a sensor may not have reported yet
        numeric = [j for j, values in heads.items() if j in numeric or np.isnan(values).all()]
    if len(numeric) < len(names) == len(heads):  # then the cells are at fault, and will be named
        numeric = list(heads)
    # A column that has one of the model's names cannot stand for another of them.
    if len(numeric) == len(names) and all(
        _matches(table, name) in ([], [j]) for name, j in zip(names, numeric, strict=True)
    ):
        return numeric
    absent = next(name for name in names if not _matches(table, name))
    remedy = f"The model needs {_needs(model)}: name the columns with --columns."
    if not table.named and len(numeric) == 2 * len(names):
        remedy += " If the commas are decimal commas, give --decimal comma."
    if table.head and len(table.names) > len(table.head[0]) == len(names):
        remedy += " If each row is a series, transpose the data."
    raise DataError(
        f"{table.source.name}: There is no column {absent!r}. {_listing(table)} "
        f"{len(numeric)} of them could be read as numbers. {remedy}"
    )


def _head(table: Table, column: int) -> Array:
    parts = [chunk.columns[column].numbers(table.missing) for chunk in table.head]
    return np.concatenate([np.empty(0), *parts])[:HEAD_ROWS]


def _matches(table: Table, name: str) -> list[int]:
    """The columns that match the name most closely, if any does."""
    tests = (str.__eq__, lambda one, other: fold(one) == fold(other), alike)
    found = ([j for j, each in enumerate(table.names) if same(each, name)] for same in tests)
    return next(filter(None, found), [])


def _listing(table: Table) -> str:
    if not table.named:
        return f"The data has no header, and its columns are 1 to {len(table.names)}."
    more = ", ..." if len(table.names) > 20 else ""
    return f"The columns are {', '.join(map(repr, table.names[:20]))}{more}."


def _needs(model: StateSpace) -> str:
    inputs = f" and then the inputs {', '.join(model.inputs)}" if model.inputs else ""
    return ", ".join(model.outputs) + inputs
