"""Read and write NumPy's .npy files, a few rows at a time."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from kalman_offline._io.arrays.numpy_files import Header, read_header
from kalman_offline._io.tables.columns import Column, column_of
from kalman_offline._io.tables.source import BLOCK_BYTES, Source
from kalman_offline._io.tables.table import Chunk, Table
from kalman_online import DataError
from kalman_online._core.record import Array

CELL_KINDS = frozenset("biufcSUMm")  # the types whose values can be cells
MOST_COLUMNS = 2**16


def read_npy(source: Source, file: IO[bytes]) -> Table:
    """A vector, a matrix with one row a step, or a vector of records, whose fields have names."""
    try:
        header = read_header(file)
    except ValueError as error:
        raise DataError(f"{source.name}: This is no .npy file ({error}). Save it again.") from None
    if not _is_table(header):
        raise DataError(
            f"{source.name}: The array has shape {header.shape} and type {header.dtype}. "
            "Save numbers, with one row a step and one column a quantity."
        )
    reader = _Reader(source, file, header)
    blank = reader.columns(0, 0)
    return Table(source, header.dtype.names or [None] * len(blank), reader.chunks(), blank)


def _is_table(header: Header) -> bool:
    dtype = header.dtype
    if dtype.names:
        kinds = {dtype[name].kind for name in dtype.names}
        return len(header.shape) == 1 and kinds <= CELL_KINDS and dtype.itemsize > 0
    has_columns = 0 < math.prod(header.shape[1:]) <= MOST_COLUMNS and dtype.itemsize > 0
    return len(header.shape) in (1, 2) and dtype.kind in CELL_KINDS and has_columns


class _Reader:
    def __init__(self, source: Source, file: IO[bytes], header: Header) -> None:
        self._source = source
        self._file = file
        self._header = header
        self._rows = header.shape[0]
        self._width = math.prod(header.shape[1:])
        self._row_bytes = self._width * header.dtype.itemsize
        self._start = file.tell()
        if file.seek(0, io.SEEK_END) < self._start + self._rows * self._row_bytes:
            raise DataError(f"{source.name}: The file is cut short. Copy or save it again.")

    def chunks(self) -> Iterator[Chunk]:
        step = max(BLOCK_BYTES // self._row_bytes, 1)
        for first in range(0, self._rows, step):
            end = min(first + step, self._rows)
            self._source.reach(end / self._rows)
            yield Chunk(self.columns(first, end - first), range(first + 1, end + 1))

    def columns(self, first: int, count: int) -> list[Column]:
        """So many rows, from the row `first`."""
        if self._header.dtype.names:
            records = self._read(first, count)
            return [column_of(records[name]) for name in self._header.dtype.names]
        if self._header.by_column:
            starts = [column * self._rows + first for column in range(self._width)]
            return [column_of(self._read(start, count)) for start in starts]
        matrix = self._read(first * self._width, count * self._width).reshape(count, self._width)
        return list(map(column_of, matrix.T))

    def _read(self, offset: int, count: int) -> Array:
        dtype = self._header.dtype
        self._file.seek(self._start + offset * dtype.itemsize)
        return np.frombuffer(self._file.read(count * dtype.itemsize), dtype)


class NpyWriter:
    """Writes one matrix of the columns that hold numbers. Only the last row tells its shape."""

    def __init__(self, stream: IO[bytes], names: Sequence[str], spool: IO[bytes]) -> None:
        self._stream = stream
        self._names = np.array(names, object)
        self._spool = spool
        self._is_numeric = np.ones(len(names), bool)
        self._is_rounded = np.zeros(len(names), bool)
        self._dtype = np.dtype(np.float64)
        self._lengths: list[int] = []

    def write(self, columns: Sequence[Column]) -> None:
        block = np.full((len(columns[0]), len(columns)), np.nan)
        for j in np.flatnonzero(self._is_numeric).tolist():
            values = columns[j].numbers()
            # In a column of text, inf stands for a cell that is no number.
            self._is_numeric[j] = columns[j].array is not None or not np.isinf(values).any()
            self._is_rounded[j] |= _loses_digits(columns[j], values)
            block = block.astype(np.result_type(block, values), copy=False)
            block[:, j] = values
        self._dtype = np.result_type(self._dtype, block)
        self._lengths.append(len(block))
        np.save(self._spool, block)

    def finish(self) -> None:
        left_out = ", ".join(self._names[~self._is_numeric])
        if left_out:
            message = f"A .npy file holds only numbers, so it leaves out {left_out}."
            warnings.warn(message, stacklevel=1)
        rounded = ", ".join(self._names[self._is_numeric & self._is_rounded])
        if rounded:
            message = f"A .npy file holds floats, which round the long integers of {rounded}."
            warnings.warn(f"{message} Write Parquet to keep them.", stacklevel=1)
        shape = (sum(self._lengths), int(self._is_numeric.sum()))
        header = {"descr": self._dtype.str, "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(self._stream, header)
        self._spool.seek(0)
        for _ in self._lengths:
            block = np.load(self._spool)[:, self._is_numeric]
            self._stream.write(block.astype(self._dtype).tobytes())


def _loses_digits(column: Column, values: Array) -> bool:
    large = np.flatnonzero(np.isfinite(values) & (abs(values.astype(complex)) >= 2**53))
    if not len(large):
        return False
    digits = [cell.lstrip("-") for cell in column.take(large).texts()]
    return any(cell.isdecimal() and int(cell) != float(cell) for cell in digits)
