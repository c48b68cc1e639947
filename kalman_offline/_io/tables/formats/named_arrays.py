"""Read .npz, .mat and HDF5 files as data: each array of the table's length gives columns."""

import contextlib
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from kalman_offline._io.arrays.hdf5 import open_hdf5
from kalman_offline._io.arrays.matlab import read_mat
from kalman_offline._io.arrays.numpy_files import explaining_damage, read_npz
from kalman_offline._io.tables.cells import closest
from kalman_offline._io.tables.columns import Column, column_of
from kalman_offline._io.tables.formats.npy import CELL_KINDS, MOST_COLUMNS
from kalman_offline._io.tables.source import Source
from kalman_offline._io.tables.table import Chunk, Table
from kalman_online import DataError, KalmanError
from kalman_online._core.record import Array

_MOST_BYTES = 2**30  # of a file that is read whole, unpacked
_CELLS_AT_ONCE = 2**16


@dataclass(frozen=True)
class _Variable:
    """A vector or a matrix, in memory or in an HDF5 dataset."""

    name: str
    values: Any
    time_axis: int = 0

    @property
    def rows(self) -> int:
        return int(self.values.shape[self.time_axis])

    @property
    def width(self) -> int:
        return math.prod(self.values.shape) // self.rows if self.rows else 1

    @property
    def names(self) -> list[str]:
        """Of its columns. Those of a matrix Y are Y1, Y2 and so on."""
        if self.values.dtype.names:
            return list(self.values.dtype.names)
        if self.width == 1:
            return [self.name]
        return [f"{self.name}{number}" for number in range(1, self.width + 1)]

    def columns(self, rows: slice) -> list[Column]:
        block = self.values[:, rows].T if self.time_axis else self.values[rows]
        if block.dtype.names:
            return [_column(block[name]) for name in block.dtype.names]
        return list(map(_column, block.reshape(len(block), self.width).T))


def _column(values: Array) -> Column:
    if values.dtype.kind == "O":  # HDF5's text of any length
        values = values.astype(bytes)
    return column_of(values)


@contextlib.contextmanager
def open_arrays(
    source: Source, file: IO[bytes], kind: str, wanted: Sequence[str]
) -> Iterator[Table]:
    with contextlib.ExitStack() as stack:
        with _naming(source):
            time_axis = 0
            if kind == "npz":
                arrays: dict[str, Any] = read_npz(file, _MOST_BYTES)
            elif kind == "mat":
                arrays = dict(_matlab_arrays(read_mat(file, _MOST_BYTES)))
            else:
                arrays, time_axis = stack.enter_context(open_hdf5(file, _MOST_BYTES))
            variables = _of_one_length(source, _variables(arrays, time_axis), wanted)
            names = [name for variable in variables for name in variable.names]
            blank = _read(variables, slice(0, 0))
        yield Table(source, names, _chunks(source, variables, len(names)), blank)


@contextlib.contextmanager
def _naming(source: Source) -> Iterator[None]:
    try:
        yield
    except KalmanError as error:
        raise DataError(f"{source.name}: {error}") from None


def _chunks(source: Source, variables: list[_Variable], width: int) -> Iterator[Chunk]:
    rows = variables[0].rows
    step = max(_CELLS_AT_ONCE // width, 1)
    for first in range(0, rows, step):
        end = min(first + step, rows)
        with _naming(source):
            columns = _read(variables, slice(first, end))
        source.reach(end / rows)
        yield Chunk(columns, range(first + 1, end + 1))


def _read(variables: list[_Variable], rows: slice) -> list[Column]:
    with explaining_damage("a file of arrays", "Write it again."):
        return [column for variable in variables for column in variable.columns(rows)]


def _variables(arrays: dict[str, Any], time_axis: int) -> list[_Variable]:
    """The vectors and matrices. Each goes by the last part of its path, if no other has that."""
    series = {path: array for path, array in arrays.items() if _is_series(array)}
    last_parts = {path: path.rpartition("/")[2] for path in series}
    uses = Counter(last_parts.values())
    variables = []
    for path, array in series.items():
        name = last_parts[path] if uses[last_parts[path]] == 1 else path
        axis = time_axis
        if array.ndim == 1 or 1 in array.shape:
            axis = int(np.argmax(array.shape))
        variables.append(_Variable(name, array, axis))
    return variables


def _is_series(array: Any) -> bool:
    dtype = array.dtype
    if dtype.names:
        return array.ndim == 1 and all(_holds_cells(dtype[name]) for name in dtype.names)
    return array.ndim in (1, 2) and _holds_cells(dtype)


def _holds_cells(dtype: np.dtype[Any]) -> bool:
    is_hdf5_text = dtype.metadata is not None and dtype.metadata.get("vlen") in (str, bytes)
    return dtype.kind in CELL_KINDS or is_hdf5_text


def _of_one_length(
    source: Source, variables: list[_Variable], wanted: Sequence[str]
) -> list[_Variable]:
    """The variables that make up the table, each turned so that it has one row a step."""
    if not variables:
        raise KalmanError(
            "It has no vectors or matrices. Save one vector for each column. In MATLAB, "
            "table2struct(T, 'ToScalar', true) makes such a struct of a table."
        )
    rows = _length(variables, wanted)
    kept = []
    left_out = []
    for variable in variables:
        if rows in variable.values.shape:
            if variable.rows != rows:
                variable = replace(variable, time_axis=variable.values.shape.index(rows))
            kept.append(variable)
        elif math.prod(variable.values.shape) > 1:
            left_out.append(variable.name)
    if sum(variable.width for variable in kept) > MOST_COLUMNS:
        raise KalmanError(f"It has more than {MOST_COLUMNS:,} columns. Save one row a step.")
    if left_out:
        warnings.warn(
            f"{source.name}: The table has {rows:,} rows, so these arrays of other lengths are "
            f"left out: {', '.join(left_out[:20])}.",
            stacklevel=1,
        )
    return kept


def _length(variables: list[_Variable], wanted: Sequence[str]) -> int:
    """That of the wanted vectors; failing those, of a wanted matrix or of the longest array."""
    named = [variable for variable in variables if _is_wanted(variable, wanted)]
    vectors = {variable.name: variable.rows for variable in named if variable.width == 1}
    if len(set(vectors.values())) > 1:
        lengths = ", ".join(f"{name} has {rows:,}" for name, rows in vectors.items())
        raise KalmanError(f"The arrays differ in length: {lengths}. Give each one value a step.")
    return max(vectors.values(), default=max(variable.rows for variable in named or variables))


def _is_wanted(variable: _Variable, wanted: Sequence[str]) -> bool:
    if variable.width > MOST_COLUMNS:
        return False
    names = variable.names
    return any(closest(names, name) for name in wanted)


def _matlab_arrays(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """The numbers, text and cells of text, by their paths through any structs."""
    for name, array in variables.items():
        if array is None or not array.size:
            continue
        if array.dtype.names and array.size == 1:
            fields = dict(zip(array.dtype.names, array.item(), strict=True))
            yield from _matlab_arrays(fields, f"{prefix}{name}/")
        elif array.dtype.kind == "O" and all(map(_is_one_line, array.flat)):
            texts = ["".join(cell) for cell in array.flat]
            yield prefix + name, np.reshape(texts, array.shape)
        elif array.dtype.kind == "U":
            yield prefix + name, np.char.rstrip(array)  # the rows of a char matrix are padded
        else:
            yield prefix + name, array


def _is_one_line(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size <= 1
