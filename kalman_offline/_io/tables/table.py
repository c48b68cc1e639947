"""A data file as the commands see it, whatever its format."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kalman_offline._io.tables.cells import closest, quoted, to_number
from kalman_offline._io.tables.columns import Column, Role, Text
from kalman_offline._io.tables.source import HEAD_ROWS, BadRow, Source
from kalman_online import KalmanError
from kalman_online._core.record import Array


@dataclass(frozen=True)
class Chunk:
    """Some rows in the file's order. A table gives no chunk without rows."""

    columns: Sequence[Column]
    lines: Sequence[int]  # where each row stands in the file, from 1

    def __len__(self) -> int:
        return len(self.lines)

    @classmethod
    def joined(cls, chunks: Sequence["Chunk"]) -> "Chunk":
        """The rows of some chunks of one table, at least one, end to end."""
        runs = zip(*(chunk.columns for chunk in chunks), strict=True)
        lines = [line for chunk in chunks for line in chunk.lines]
        return cls([first.followed_by(others) for first, *others in runs], lines)

    def take(self, rows: ArrayLike) -> "Chunk":
        """The rows at these places."""
        places = np.asarray(rows, np.intp)
        lines = list(map(self.lines.__getitem__, places.tolist()))
        return Chunk([column.take(places) for column in self.columns], lines)


class Table:
    """The names of a file's columns, and its rows, which can be read once.

    `blank` has each column without rows, for a format that states their types.
    """

    has_fixed_columns = True  # if not, they are the keys that the first rows happen to have

    def __init__(
        self,
        source: Source,
        names: Sequence[str | None],
        chunks: Iterator[Chunk],
        blank: Sequence[Column] | None = None,
    ) -> None:
        self.source = source
        self.named = any(names)
        self.names = [name or f"column{number}" for number, name in enumerate(names, 1)]
        self.blank = blank or [Text([]) for _ in names]
        self.missing: tuple[str, ...] = ()  # the values of --missing
        self.head = take_head(chunks, source)
        self._rest = chunks

    def mark_keys(self, columns: Iterable[int]) -> None:
        """Say that these columns name things, so that each cell stays as it was written."""
        for column in columns:
            self.blank[column].role = Role.KEY

    def mark_quantities(self, columns: Iterable[int]) -> None:
        """Say that these columns are read as numbers or times, however they are spelt."""
        for column in columns:
            self.blank[column].role = Role.QUANTITY

    def time_unit(self, column: int) -> str | None:
        """The unit that a column of durations counts: "s", "ms", "us" or "ns"."""
        return self.blank[column].time_unit

    def missing_in(self, column: int) -> list[str]:
        """The further spellings of a missing sample that hold for this column."""
        rules = map(self._missing_rule, self.missing)
        return [text for columns, text in rules if not columns or column in columns]

    def chunks(self, measured: Collection[int]) -> Iterator[Chunk]:
        """The rows. Whether an empty one counts depends on which columns are `measured`."""
        self._warn_of_unknown_columns()
        return map(self._with_roles, self._read(measured))

    def usable_chunks(
        self,
        measured: Sequence[int],
        required: Sequence[int] = (),
        optional: Sequence[int] = (),
        dtype: DTypeLike = float,
    ) -> Iterator[Chunk]:
        """As `chunks`, but every row is one for which `numbers` succeeds; see `screened`."""
        for chunk in self.chunks(measured):
            errors = itertools.chain(
                self._convert(chunk, [*measured, *optional], dtype, required=False)[1],
                self._convert(chunk, required, dtype, required=True)[1],
            )
            yield from screened(self.source, chunk, errors)

    def numbers(
        self, chunk: Chunk, columns: Sequence[int], dtype: DTypeLike, required: bool = False
    ) -> Array:
        """The columns as a matrix, with NaN for a missing cell unless all are `required`."""
        matrix, errors = self._convert(chunk, columns, dtype, required)
        for error in errors:
            raise error
        return matrix

    @contextlib.contextmanager
    def located(self, lines: Sequence[int] | Array, column: int | None = None) -> Iterator[None]:
        """Within this, an error about one of these rows comes to name the file and the line."""
        try:
            yield
        except KalmanError as error:
            if error.row is None:
                raise
            raise self.error(lines[error.row], error.fault, column) from None

    def error(self, line: int, fault: str, column: int | None = None) -> BadRow:
        if column is None:
            return self.source.error(line, fault)
        return self.source.error(line, fault, self.names[column])

    def _read(self, measured: Collection[int]) -> Iterator[Chunk]:
        yield from self.head
        for chunk in self._rest:
            # Text ends by itself, after all that has been taken from its pipe.
            if not self.source.live and self.source.hooks.should_stop():
                return
            yield chunk

    def _with_roles(self, chunk: Chunk) -> Chunk:
        columns = []
        for column, blank in zip(chunk.columns, self.blank, strict=True):
            if blank.role is Role.KEY:
                column = column.as_written()
            column.role = blank.role
            columns.append(column)
        return Chunk(columns, chunk.lines)

    def _convert(
        self, chunk: Chunk, columns: Sequence[int], dtype: DTypeLike, required: bool
    ) -> tuple[Array, Iterator[BadRow]]:
        """The columns as a matrix, and an error for the first bad cell of each row."""
        matrix = np.empty((len(chunk), len(columns)), dtype)
        is_bad = np.empty(matrix.shape, bool)
        parsed = [chunk.columns[column].numbers(self.missing_in(column)) for column in columns]
        for place, values in enumerate(parsed):
            is_bad[:, place] = np.isinf(values)
            if required:
                is_bad[:, place] |= np.isnan(values)
            if np.iscomplexobj(values) and not np.iscomplexobj(matrix):
                is_bad[:, place] |= abs(values.imag) > 0
                values = np.where(np.isnan(values), np.nan, values.real)
            matrix[:, place] = values
        return matrix, self._cell_errors(chunk, columns, parsed, is_bad)

    def _cell_errors(
        self, chunk: Chunk, columns: Sequence[int], parsed: list[Array], is_bad: Array
    ) -> Iterator[BadRow]:
        if not is_bad.any():
            return
        texts = [chunk.columns[column].texts() for column in columns]
        for row in np.flatnonzero(is_bad.any(axis=1)).tolist():
            place = int(is_bad[row].argmax())
            fault = _fault(texts[place][row], parsed[place][row])
            yield self.error(chunk.lines[row], fault, columns[place])

    def _missing_rule(self, value: str) -> tuple[list[int], str]:
        """The columns that a value of --missing names, if any, and the spelling that it gives."""
        for sign in re.finditer("=", value):
            name = value[: sign.start()]
            columns = closest(self.names, name)
            if not columns and name.isdecimal() and 0 < int(name) <= len(self.names):
                columns = [int(name) - 1]
            if columns:
                return columns, value[sign.end() :].strip()
        return [], value

    def _warn_of_unknown_columns(self) -> None:
        """With a misspelt name in --missing speed=99, each 99 would be taken for a sample."""
        for value in self.missing:
            name, _, text = value.rpartition("=")
            looks_like_a_rule = name and to_number(text) is not None
            if looks_like_a_rule and not self._missing_rule(value)[0]:
                warnings.warn(
                    f"{self.source.name}: There is no column {name!r}, so --missing {value} "
                    f"matches only cells that read {value!r}. Check the name.",
                    stacklevel=1,
                )


def screened(source: Source, chunk: Chunk, errors: Iterable[BadRow]) -> Iterator[Chunk]:
    """The chunk without its bad rows, which go to the source's `on_bad_row`.

    Without that hook the first is raised: at once for a file, and for a pipe only after the rows
    before it have been given, since those cannot be read again.
    """
    by_line: dict[int, BadRow] = {}
    for error in errors:
        by_line.setdefault(error.line, error)
    if not by_line:
        yield from filter(len, [chunk])
        return
    lines = np.asarray(chunk.lines)
    if not source.skips_bad_rows and source.answers_early_rows:
        yield from filter(len, [chunk.take(np.flatnonzero(lines < min(by_line)))])
    for line in sorted(by_line):
        source.reject(by_line[line])
    is_good = ~np.isin(lines, list(by_line))
    yield from filter(len, [chunk.take(np.flatnonzero(is_good))])


def take_head(chunks: Iterator[Chunk], source: Source) -> list[Chunk]:
    """Enough chunks to judge the columns by; from a pipe, only the first."""
    head = []
    rows = 0
    for chunk in chunks:
        head.append(chunk)
        rows += len(chunk)
        if source.live or rows >= HEAD_ROWS:
            break
    return head


def _fault(cell: str, value: complex) -> str:
    shown = quoted(cell)
    if np.isnan(value):
        return f"The value is missing ({shown}). This column can have no gaps, so fill it in."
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
