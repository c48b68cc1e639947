"""A data file as the commands see it, whatever its format."""

import contextlib
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from kalman_offline._io.tables.columns import Column
from kalman_offline._io.tables.source import HEAD_ROWS, Source
from kalman_online import DataError, KalmanError
from kalman_online._core.record import Array


@dataclass(frozen=True)
class Chunk:
    """Some consecutive rows, at least one."""

    columns: Sequence[Column]
    lines: Sequence[int]  # where each row stands in the file, from 1

    def __len__(self) -> int:
        return len(self.lines)


class Table:
    """The names of a file's columns, and its rows, which can be read once."""

    def __init__(
        self,
        source: Source,
        names: Sequence[str | None],
        chunks: Iterator[Chunk],
        unit: str = "line",
    ) -> None:
        self.source = source
        self.named = any(names)
        self.names = [name or f"column{number}" for number, name in enumerate(names, 1)]
        self.missing: tuple[str, ...] = ()
        self.head = take_head(chunks, source)
        self._chunks, self._unit = chunks, unit

    def chunks(self, measured: Collection[int]) -> Iterator[Chunk]:
        """The rows. Whether an empty one counts depends on which columns are `measured`."""
        return itertools.chain(self.head, self._chunks)

    def numbers(
        self, chunk: Chunk, columns: Sequence[int], dtype: DTypeLike, required: bool = False
    ) -> Array:
        """The columns as a matrix, with NaN for a missing cell unless all are `required`."""
        matrix = np.empty((len(chunk), len(columns)), dtype)
        faults = np.empty(matrix.shape, bool)
        for place, column in enumerate(columns):
            values = chunk.columns[column].numbers(self.missing)
            faults[:, place] = ~np.isfinite(values) if required else np.isinf(values)
            if np.iscomplexobj(values) and not np.iscomplexobj(matrix):
                faults[:, place] |= abs(values.imag) > 0
                values = np.where(np.isnan(values), np.nan, values.real)
            matrix[:, place] = values
        if faults.any():
            row, place = np.argwhere(faults)[0]
            column = chunk.columns[columns[place]]
            fault = _fault(column.texts()[row], column.numbers(self.missing)[row])
            raise self.error(chunk.lines[row], fault, columns[place])
        return matrix

    @contextlib.contextmanager
    def located(self, lines: Sequence[int] | Array, column: int | None = None) -> Iterator[None]:
        """Within this, an error about one of these rows comes to name the file and the line."""
        try:
            yield
        except KalmanError as error:
            if (row := getattr(error, "row", None)) is None:
                raise
            raise self.error(lines[row], str(error), column) from None

    def error(self, line: int, fault: str, column: int | None = None) -> DataError:
        where = "" if column is None else f", column {self.names[column]!r}"
        return DataError(f"{self.source.name}, {self._unit} {line}{where}: {fault}")


def take_head(chunks: Iterator[Chunk], source: Source) -> list[Chunk]:
    """Enough chunks to judge the columns by; from a pipe, only the first."""
    head, rows = [], 0
    for chunk in chunks:
        head.append(chunk)
        rows += len(chunk)
        if source.live or rows >= HEAD_ROWS:
            break
    return head


def quoted(cell: str) -> str:
    """A cell for a message."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def _fault(cell: str, value: complex) -> str:
    shown = quoted(cell)
    if np.isnan(value):
        return f"The value is missing ({shown}). Only measurements may be: fill it in."
    if np.isfinite(value):
        return f"{shown} is complex, where a real number is needed. Use a complex model."
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
        return (
            f"{shown} is ambiguous: its comma may mark decimals or thousands. "
            "Give --decimal comma or --decimal point."
        )
    if re.fullmatch(r"[+-]?[\d.]*,\d+", cell):
        return (
            f"{shown} has a decimal comma, where a decimal point is expected. "
            "Correct the cell, or give --decimal comma."
        )
    return (
        f"{shown} is not a finite number. Correct it, or leave the cell empty if the sample is "
        "missing (--missing names another spelling for that)."
    )
