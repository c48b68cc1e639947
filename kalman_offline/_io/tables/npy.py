"""Read and write NumPy's .npy files, a few rows at a time."""

import io
import math
import tokenize
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from kalman_offline._io.tables.columns import Column, column_of
from kalman_offline._io.tables.source import BLOCK_BYTES, Source
from kalman_offline._io.tables.table import Chunk, Table
from kalman_online import DataError


def read_npy(source: Source, file: IO[bytes]) -> Table:
    """A vector, a matrix with one row a step, or a vector of records, whose fields have names."""
    try:
        old = npy_format.read_magic(file) == (1, 0)
        header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        shape, by_column, dtype = header(file)
    except (ValueError, SyntaxError, tokenize.TokenError) as error:
        raise DataError(f"{source.name}: This is no .npy file ({error}). Save it again.") from None
    kinds = [dtype[name].kind for name in dtype.names] if dtype.names else [dtype.kind]
    axes = (1,) if dtype.names else (1, 2)
    if (
        len(shape) not in axes
        or not set(kinds) <= set("biufcUM")
        or 0 in (dtype.itemsize, *shape[1:])
    ):
        raise DataError(
            f"{source.name}: The array has shape {shape} and type {dtype}. "
            "Save numbers, with one row a step and one column a quantity."
        )
    rows, width, start = shape[0], math.prod(shape[1:]), file.tell()
    if min(shape) < 0 or file.seek(0, io.SEEK_END) < start + rows * width * dtype.itemsize:
        raise DataError(f"{source.name}: The file is cut short. Copy or save it again.")

    def read(offset: int, count: int) -> Any:
        file.seek(start + offset * dtype.itemsize)
        source.position += count * dtype.itemsize
        return np.frombuffer(file.read(count * dtype.itemsize), dtype)

    def chunks() -> Iterator[Chunk]:
        step = max(BLOCK_BYTES // (width * dtype.itemsize), 1)
        for first in range(0, rows, step):
            count = min(step, rows - first)
            if dtype.names:
                records = read(first, count)
                columns = [records[name] for name in dtype.names]
            elif by_column:
                columns = [read(j * rows + first, count) for j in range(width)]
            else:
                columns = read(first * width, count * width).reshape(count, width).T
            yield Chunk([column_of(c) for c in columns], range(first + 1, first + count + 1))

    return Table(source, dtype.names or [None] * width, chunks(), unit="row")


class NpyWriter:
    """Writes one matrix of the columns that hold numbers. Only the last row tells its shape."""

    def __init__(self, stream: IO[bytes], names: Sequence[str], spool: IO[bytes]) -> None:
        self._stream, self._names, self._spool = stream, names, spool
        self._numeric = np.ones(len(names), bool)
        self._dtype = np.dtype(np.float64)
        self._lengths: list[int] = []

    def write(self, columns: Sequence[Column]) -> None:
        block = np.full((len(columns[0]), len(columns)), np.nan)
        for j in np.flatnonzero(self._numeric).tolist():
            values = columns[j].numbers()
            # In a column of text, inf stands for a cell that is no number.
            self._numeric[j] = columns[j].array is not None or not np.isinf(values).any()
            block = block.astype(np.result_type(block, values), copy=False)
            block[:, j] = values
        self._dtype = np.result_type(self._dtype, block)
        self._lengths.append(len(block))
        np.save(self._spool, block)

    def finish(self) -> None:
        if left_out := [n for n, kept in zip(self._names, self._numeric, strict=True) if not kept]:
            warnings.warn(
                f"A .npy file holds only numbers, so it leaves out {', '.join(left_out)}.",
                stacklevel=1,
            )
        shape = (sum(self._lengths), int(self._numeric.sum()))
        header = {"descr": self._dtype.str, "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(self._stream, header)
        self._spool.seek(0)
        for _ in self._lengths:
            self._stream.write(np.load(self._spool)[:, self._numeric].astype(self._dtype).tobytes())
