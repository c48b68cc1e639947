"""MATLAB and CSV have no numbers or flat lists, only matrices: find which ones were meant."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalman_online import ModelError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


@dataclass(frozen=True)
class Grid:
    """An array with two axes or more, whatever it stands for."""

    array: Array
    time_last: bool = False
    labels: tuple[tuple[str, ...], ...] = ()  # of its columns and rows, where the file has them


def check_labels(values: dict[str, Any], model: StateSpace) -> None:
    """Refuse a grid that is labelled with the model's names, but in another order."""
    orders = (model.states, model.outputs, model.inputs)
    grids = {key: value for key, value in values.items() if isinstance(value, Grid)}
    for key, grid in grids.items():
        for labels, names in itertools.product(grid.labels, orders):
            if labels not in orders and sorted(labels) == sorted(names):
                raise ModelError(
                    f"{key} is labelled {', '.join(labels)}, but the model's order is "
                    f"{', '.join(names)}. Put its rows and columns in that order."
                )


def with_vectors(values: dict[str, Any]) -> dict[str, Any]:
    """Give each grid the shape that Model takes for its key."""
    # A tells the number of states, and C of outputs. They are unknown where a builder makes both.
    states = _rows(_shaped("A", values.get("A"), None))
    outputs = _rows(_shaped("C", values.get("C"), states))
    return {
        key: _shaped(key, value, outputs if key in ("d", "observed") else states)
        for key, value in values.items()
    }


def _rows(matrix: object) -> int | None:
    if matrix is None:
        return None
    shape = np.asarray(matrix, object if isinstance(matrix, list) else None).shape
    return shape[-2] if len(shape) > 1 else 1


def _shaped(key: str, value: Any, length: int | None) -> Any:
    """The value, or what it stands for if it is a grid. `length` is that of the key's vectors."""
    if not isinstance(value, Grid):
        return value
    array = value.array
    if array.size == 1:
        return [array.item()] if key == "observed" else array.item()
    if array.ndim > 2:
        return _time_first(value)
    if key in ("A", "D"):
        return array
    return _vector_or_matrix(key, value, length)


def _vector_or_matrix(key: str, grid: Grid, length: int | None) -> Array:
    array = grid.array
    is_line = 1 in array.shape
    if is_line and length in (None, array.size):
        return array.ravel()
    if key in ("B", "C", "G"):
        return array
    if key in ("b", "d", "observed"):  # one vector a step
        if is_line and length == 1:
            return array.reshape(-1, 1)
        return _time_first(grid)
    return array.ravel() if is_line else array


def _time_first(grid: Grid) -> Array:
    if grid.time_last:
        return np.moveaxis(grid.array, -1, 0)
    return grid.array
