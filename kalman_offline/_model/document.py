"""A model's arguments as plain data, in the form that a model file has.

A document holds numbers, text, arrays, lists and tables. Two kinds of table stand for one number:

    {column = "accuracy", std = true}                 a Column
    {fit = 0.5, min = -1, max = 1, name = "phi"}      a free parameter, at its starting value
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from kalman_offline._model.column import Column, column_options
from kalman_online import ModelError

Document: TypeAlias = dict[str, Any]
Place: TypeAlias = tuple[Any, ...]  # the keys and indices that lead to a value

_LONG = 100
_COLUMN_KEYS = ("column", "std", "scale", "offset")
_FREE_KEYS = ("fit", "min", "max", "name")
_NAMED_BY_USERS = ("regressors",)  # the place of a table whose keys may be any words


def to_document(value: Any) -> Any:
    """Return a copy of an argument, or of a dict of them, as plain data."""
    value = packed(value)
    if isinstance(value, Column):
        return {"column": value.name} | column_options(value)
    if isinstance(value, Mapping):
        return {key: to_document(each) for key, each in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [to_document(each) for each in value]
    if not hasattr(value, "__array__"):
        return value
    array = np.array(value)
    if array.dtype.kind not in "biufc":
        return to_document(array.tolist())
    return array if array.ndim else array.item()


def packed(value: Any) -> Any:
    """Return a long list of numbers as an array, which is small and quick to pass over."""
    if isinstance(value, list) and len(value) > _LONG:
        with contextlib.suppress(ValueError):  # its rows are ragged
            array = np.array(value)
            if array.dtype.kind in "biufc":
                return array
    return value


def from_document(value: Any, place: Place = ()) -> Any:
    """Return arguments, with Columns and starting values in the place of their tables."""
    if isinstance(value, list):
        return [from_document(each, (*place, i)) for i, each in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if is_free(value, place):
        return _starting_value(value, place)
    table = {key: from_document(each, (*place, key)) for key, each in value.items()}
    if not is_column(value, place):
        return table
    _check_keys(table, _COLUMN_KEYS, place)
    return Column(table.pop("column"), **table)


def is_free(value: Any, place: Place) -> bool:
    return _is_table_of(_FREE_KEYS[:3], value, place)


def is_column(value: Any, place: Place) -> bool:
    return _is_table_of(_COLUMN_KEYS[:2], value, place)


def walk(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Yield the value and all that its lists and tables hold, each with its place."""
    yield place, value
    if isinstance(value, dict):
        for key, each in value.items():
            yield from walk(each, (*place, key))
    elif isinstance(value, list):
        for index, each in enumerate(value):
            yield from walk(each, (*place, index))


def with_value(container: Any, place: Place, value: Any) -> Any:
    """Return a document with one value changed. It shares the rest with the old one."""
    key, *rest = place
    changed = container.copy()
    if rest:
        value = with_value(container[key], tuple(rest), value)
    changed[key] = value
    return changed


def describe_place(place: Place) -> str:
    """Return a place as in "Q[0, 1]" or "seasons[0].variance"."""
    text = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place)
    return text.replace("][", ", ").removeprefix(".")


def _is_table_of(keys: tuple[str, ...], value: Any, place: Place) -> bool:
    if not isinstance(value, dict) or place in ((), _NAMED_BY_USERS):
        return False
    return any(key in value for key in keys)


def _check_keys(table: Document, known: tuple[str, ...], place: Place) -> None:
    keys = f"Its keys are {', '.join(known)}, of which only the first is required."
    for key in table:
        if key not in known:
            raise ModelError(f"{describe_place(place)} has the unknown key {key!r}. {keys}")
    if known[0] not in table:
        raise ModelError(f"{describe_place(place)} lacks the key {known[0]!r}. {keys}")


def _starting_value(table: Document, place: Place) -> Any:
    _check_keys(table, _FREE_KEYS, place)
    label = describe_place(place)
    if not isinstance(table.get("name", label), str):
        raise ModelError(f"{label} has the name {table['name']!r}. Give it as text, in quotes.")
    numbers = {"min": -np.inf, "max": np.inf} | table
    for key in ("fit", "min", "max"):
        if not isinstance(numbers[key], Real) or isinstance(numbers[key], bool):
            raise ModelError(f"{label} has {key} = {numbers[key]!r}. Give one real number.")
    if not numbers["min"] <= numbers["fit"] <= numbers["max"]:
        raise ModelError(
            f"{table.get('name', label)} starts at {numbers['fit']}, outside its bounds of "
            f"{numbers['min']} and {numbers['max']}. Give a start between min and max."
        )
    return table["fit"]
