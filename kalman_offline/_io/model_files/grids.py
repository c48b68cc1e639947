"""MATLAB and CSV have no numbers or flat lists, only matrices: find which ones were meant."""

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
    for key, value in values.items():
        for labels in value.labels if isinstance(value, Grid) else ():
            for names in orders:
                if labels not in orders and sorted(labels) == sorted(names):
                    raise ModelError(
                        f"{key} is labelled {', '.join(labels)}, but the model's order is "
                        f"{', '.join(names)}. Put its rows and columns in that order."
                    )


def with_vectors(values: dict[str, Any]) -> dict[str, Any]:
    """Give each grid the shape that Model takes for its key."""
    values = dict(values)
    n = m = None  # unknown where a builder makes A and C
    for key in sorted(values, key=lambda key: (key != "A", key != "C")):
        if isinstance(values[key], Grid):
            values[key] = _shaped(key, values[key], m if key in ("d", "observed") else n)
        if key == "A":
            n = _rows(values[key])
        elif key == "C":
            m = _rows(values[key])
    return values


def _rows(matrix: object) -> int:
    shape = np.asarray(matrix, object if isinstance(matrix, list) else None).shape
    return shape[-2] if len(shape) > 1 else 1


def _shaped(key: str, grid: Grid, size: int | None) -> Any:
    array = grid.array
    if array.size == 1:
        return [array.item()] if key == "observed" else array.item()
    if array.ndim > 2:
        return np.moveaxis(array, -1, 0) if grid.time_last else array
    is_line = 1 in array.shape
    fits = is_line and size in (None, array.size)
    if key in ("A", "D"):
        return array
    if key in ("B", "C", "G"):
        return array.ravel() if fits else array
    if key in ("b", "d", "observed") and not fits:  # one vector a step
        return (
            array.reshape(-1, 1) if is_line and size == 1 else array.T if grid.time_last else array
        )
    return array.ravel() if is_line else array
