"""Entries of C and R that the data gives, row by row."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from kalman_offline._linalg.covariance import outer, variances
from kalman_online import DataError, ModelError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


@dataclass(frozen=True, repr=False)
class Column:
    """An entry of C, or a variance on R's diagonal, that a column of the data gives.

    The entry is `scale` times the row's value, plus `offset`. An empty cell makes that output
    missing. The gains of such a model depend on the data, so filter it with `estimate`.

    Args:
        name: The column's name in the data.
        std: Whether the column holds standard deviations, which are squared. For R only.
        scale: A factor on the entry. `fit` can find it, where a sensor misjudges its accuracy.
        offset: A constant that is added to the entry, such as a floor under a variance.

    Raises:
        ModelError: If an argument is of the wrong kind.

    Example:
        >>> from kalman_offline import Model
        >>> line = Model(A=[[1, 0], [0, 1]], C=[Column("x"), 1], Q=0, R=Column("sigma", std=True))
        >>> line.columns
        ('x', 'sigma')
    """

    name: str
    std: bool = False
    _: KW_ONLY
    scale: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ModelError(f"A column's name is {self.name!r}. Give it as text, as in the data.")
        if not isinstance(self.std, bool | np.bool_):
            raise ModelError(f"std of column {self.name!r} is {self.std!r}. Give true or false.")
        vars(self)["std"] = bool(self.std)
        for key in ("scale", "offset"):
            value = getattr(self, key)
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise ModelError(f"{key} of column {self.name!r} is {value!r}. Give a number.")
            vars(self)[key] = float(value)

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in column_options(self).items())
        return f"Column({self.name!r}{options})"


class Entry(NamedTuple):
    """The place of a Column in a model."""

    matrix: str  # "C" or "R"
    output: int
    position: int  # along the row: a state in C, the output again in R
    column: Column


class ColumnMatrices(NamedTuple):
    """C and R for some rows of data. A matrix that holds no Column is None."""

    C: Array | None
    R: Array | None
    missing: Array  # rows × outputs: True where an empty cell takes that output away


def column_options(column: Column) -> dict[str, Any]:
    """Return the options that differ from their defaults."""
    default = vars(Column(column.name))
    return {key: value for key, value in vars(column).items() if value != default[key]}


def column_entries(model: StateSpace) -> tuple[Entry, ...]:
    """Return where the model has Columns. Its C and R hold NaN there. A schedule has none."""
    return getattr(model, "_column_entries", ())


def column_names(model: StateSpace) -> tuple[str, ...]:
    """Return the names of the columns that the model's matrices need, each once."""
    return tuple(dict.fromkeys(entry.column.name for entry in column_entries(model)))


def with_entries(name: str, matrix: Array, entries: tuple[Entry, ...]) -> Array:
    """Return C or R as a user would write it, with its Columns in their places."""
    own = [entry for entry in entries if entry.matrix == name]
    if not own:
        return matrix
    written = matrix.astype(object)
    for entry in own:
        written[entry.output, entry.position] = entry.column
    return written


def column_matrices(model: StateSpace, values: Mapping[str, Array]) -> ColumnMatrices:
    """Return the stacks of C and R, given one array for each of `column_names`.

    An empty cell is NaN. The stacks stay finite and valid there, and `missing` marks the output.
    Raises DataError, whose `row` is an index into those arrays, for a value that cannot be used.
    """
    entries = column_entries(model)
    rows = len(values[entries[0].column.name])
    stacks = {entry.matrix: getattr(model, entry.matrix) for entry in entries}
    stacks = {name: np.repeat(matrix[None], rows, axis=0) for name, matrix in stacks.items()}
    missing = np.zeros((rows, len(model.outputs)), dtype=bool)
    faults: list[tuple[int, str]] = []
    for entry in entries:
        cells = np.asarray(values[entry.column.name])
        is_empty = np.isnan(cells)
        numbers = _entry_values(entry.column, np.where(is_empty, 1, cells))
        faults += _first_fault(model, entry, cells, numbers)
        if not np.iscomplexobj(stacks[entry.matrix]):
            numbers = numbers.real
        stacks[entry.matrix][:, entry.output, entry.position] = numbers
        missing[:, entry.output] |= is_empty
    if faults:
        row, message = min(faults)
        raise DataError(message, row=row)
    if "R" in stacks:
        stacks["R"] = _uncoupled(stacks["R"], missing)
        _require_covariances(model, stacks["R"])
    return ColumnMatrices(stacks.get("C"), stacks.get("R"), missing)


@np.errstate(over="ignore", invalid="ignore")
def _entry_values(column: Column, cells: Array) -> Array:
    if column.std:
        cells = np.square(cells, dtype=np.result_type(cells, float))
    return np.asarray(column.scale * cells + column.offset)


def _first_fault(
    model: StateSpace, entry: Entry, cells: Array, numbers: Array
) -> list[tuple[int, str]]:
    """The row and the message of the first cell that cannot be used, if there is one."""
    is_variance = entry.matrix == "R"
    is_bad = ~np.isfinite(numbers)
    if is_variance or not np.iscomplexobj(model.C):
        is_bad |= numbers.imag != 0
    wanted = "a finite number of the model's kind, real or complex"
    if is_variance:
        is_bad |= (cells.real < 0) | (numbers.real < 0)
        wanted = _wanted_variance(entry.column)
    rows = np.flatnonzero(is_bad & ~np.isnan(cells))
    if not len(rows):
        return []
    message = (
        f"Column {entry.column.name!r} holds {cells[rows[0]]:g}, but the model needs {wanted}. "
        f"Mend the cell, or leave it empty to make {model.outputs[entry.output]!r} missing."
    )
    return [(int(rows[0]), message)]


def _wanted_variance(column: Column) -> str:
    noun = "standard deviation" if column.std else "variance"
    if not column.offset < 0 < column.scale:
        return f"a {noun}, which is finite and not negative"
    least = -column.offset / column.scale
    if column.std:
        least = np.sqrt(least)
    return f"a finite {noun} of at least {least:g}, since its noise is partly shared"


def _uncoupled(R: Array, missing: Array) -> Array:
    """Give each missing output a unit variance and no covariances, which changes no estimate."""
    if not missing.any():
        return R
    return np.where(outer(~missing), R, np.eye(R.shape[-1]) * missing[:, None, :])


def _require_covariances(model: StateSpace, R: Array) -> None:
    """Refuse a row whose variances are too small for the constant covariances beside them."""
    if not np.triu(model.R, 1).any():
        return
    deviations = np.sqrt(variances(R))
    scales = np.where(deviations > 0, deviations, np.finfo(float).tiny ** 0.25)
    least = np.linalg.eigvalsh(R / outer(scales))[:, 0]
    rows = np.flatnonzero(least < -1e-10)
    if len(rows):
        names = [repr(each.column.name) for each in column_entries(model) if each.matrix == "R"]
        message = (
            f"The variance from {' or '.join(dict.fromkeys(names))} is too small for the "
            "covariances beside it, so R is not positive semidefinite. Make those smaller."
        )
        raise DataError(message, row=int(rows[0]))
