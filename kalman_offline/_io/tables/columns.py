"""A run of cells from one column, in whichever form its file holds them."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import orjson

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.spans import Spans, byte_set, join
from kalman_online._core.record import Array

_TIME_UNITS = ("s", "ms", "us", "ns")
_NEVER_IN_NUMBERS = ~byte_set("0123456789+-.eEnNaA")


class Role(enum.Enum):
    """What a column is used for, which tells whether 1.10 and 1.1 are the same in it."""

    PASSED_THROUGH = enum.auto()
    QUANTITY = enum.auto()
    KEY = enum.auto()


class Column(ABC):
    """Every column can be text. A subclass adds what its own form does faster or better."""

    role = Role.PASSED_THROUGH
    time_unit: str | None = None  # "s", "ms", "us" or "ns" if the cells are counts of that

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def texts(self) -> list[str]:
        """The cells in the plain form, unquoted."""

    @abstractmethod
    def _take(self, rows: Array) -> "Column": ...

    def _followed_by(self, others: Sequence[Any]) -> "Column":
        texts = [cell for column in (self, *others) for cell in column.texts()]
        return Strings(texts) if self.holds_strings() else Text(texts)

    def take(self, rows: Array) -> "Column":
        """The cells at these places."""
        return self._passing_on(self._take(rows))

    def followed_by(self, others: Sequence["Column"]) -> "Column":
        """These cells, and then those of later runs from the same column of the same file."""
        if not others:
            return self
        return self._passing_on(self._followed_by(others))

    def _passing_on(self, column: "Column") -> "Column":
        column.role = self.role
        column.time_unit = self.time_unit
        return column

    @cached_property
    def spans(self) -> Spans:
        """The same cells as `texts`."""
        return Spans.of(self.texts())

    @cached_property
    def array(self) -> Array | None:
        """The cells as numbers, if it is quick to see that all are numbers or NaN."""
        return cells.quick_numbers(self.texts())

    def numbers(self, missing: Collection[str] = ()) -> Array:
        """The cells as real or complex numbers: NaN if missing, and inf if they are neither."""
        values = self.array
        if values is None:
            values = self._read_each(missing)
        sentinels = [number for number in map(cells.to_number, missing) if number is not None]
        for number in sentinels:  # compared at the column's precision, which may be float32
            values = np.where(values == number, np.nan, values)
        return values

    def _read_each(self, missing: Collection[str]) -> Array:
        return np.array([_to_number(cell.strip(), missing) for cell in self.texts()])

    def fixed_width(self) -> Array | None:
        """The cells' bytes, (rows, width), if all are equally long."""
        return self.spans.fixed_width()

    def instants(self) -> tuple[Array, str | None] | None:
        """The cells as datetime64, if the file holds them so: in UTC, with their zone's name."""
        return None

    def as_written(self) -> "Column":
        """The column before its numbers were put in the plain form."""
        return self

    def holds_strings(self) -> bool:
        """Whether the file itself says that these cells are text, however they look."""
        return False

    def json(self) -> Spans | None:
        """The cells as JSON values, or None if only their text can tell their type."""
        return None

    def arrow(self, pyarrow: Any) -> Any:
        """The cells as a typed Arrow array, or None if only their text can tell the type."""
        return None


class Text(Column):
    """Cells of no stated type, as CSV has them. `written` is what they were rewritten from."""

    def __init__(self, texts: list[str], written: Column | None = None) -> None:
        self._texts = texts
        self._written = written

    def __len__(self) -> int:
        return len(self._texts)

    def texts(self) -> list[str]:
        return self._texts

    def as_written(self) -> Column:
        if self._written is None:
            return self
        return self._written

    def _take(self, rows: Array) -> Column:
        texts = [self._texts[row] for row in rows.tolist()]
        if self._written is None:
            return type(self)(texts)
        return type(self)(texts, self._written.take(rows))


class Spanned(Column):
    """Cells of no stated type, which stay in the bytes of their file until text is asked for."""

    def __init__(self, spans: Spans) -> None:
        self.spans = spans

    def __len__(self) -> int:
        return len(self.spans.starts)

    def texts(self) -> list[str]:
        return self._texts

    @cached_property
    def array(self) -> Array | None:
        if self.spans.take(slice(1)).having(_NEVER_IN_NUMBERS).any():
            return None
        is_left = np.isinf(self._plain_numbers)
        if not is_left.any():
            return self._plain_numbers
        rest = cells.quick_numbers(self.spans.take(is_left).texts())  # which also takes 1e-300
        if rest is None:
            return None
        return self._with_rest(rest)

    def _read_each(self, missing: Collection[str]) -> Array:
        left = self.spans.take(np.isinf(self._plain_numbers))
        return self._with_rest(Text(left.texts()).numbers(missing))

    def _with_rest(self, rest: Array) -> Array:
        """The plain numbers, with these for the cells that are not plain."""
        values = self._plain_numbers.astype(np.result_type(float, rest))
        values[np.isinf(values)] = rest
        return values

    @cached_property
    def _plain_numbers(self) -> Array:
        return self.spans.numbers(cells.NULLS)

    @cached_property
    def _texts(self) -> list[str]:
        return self.spans.texts()

    def _take(self, rows: Array) -> Column:
        return Spanned(self.spans.take(rows))


class Strings(Text):
    """Cells that are known to be text."""

    def holds_strings(self) -> bool:
        return True


class Labels(Column):
    """Codes that are written as words, except where only numbers fit."""

    def __init__(self, codes: Array, words: list[str]) -> None:
        self._codes = codes
        self._words = words
        self.array = None
        self.spans = Spans.of(words).take(codes)

    def __len__(self) -> int:
        return len(self._codes)

    def texts(self) -> list[str]:
        return self.spans.texts()

    def holds_strings(self) -> bool:
        return True

    def json(self) -> Spans:
        return json_strings(self._words).take(self._codes)

    def arrow(self, pyarrow: Any) -> Any:
        return arrow_strings(pyarrow, self.spans)

    def numbers(self, missing: Collection[str] = ()) -> Array:
        return self._codes

    def _take(self, rows: Array) -> Column:
        return Labels(self._codes[rows], self._words)


class Numbers(Column):
    def __init__(self, values: Array) -> None:
        self._values = values
        self.array = values

    def __len__(self) -> int:
        return len(self._values)

    def texts(self) -> list[str]:
        return cells.spell(self._values)

    def json(self) -> Spans:
        if np.iscomplexobj(self._values):
            return json_strings(self.texts())
        if not np.isinf(self._values).any():
            return cells.spell_as_json(self._values)
        texts = self.texts()
        for row in np.flatnonzero(~np.isfinite(self._values)).tolist():
            texts[row] = json_string(texts[row])  # JSON has no number for infinity
        return Spans.of(texts)

    def arrow(self, pyarrow: Any) -> Any:
        if np.iscomplexobj(self._values):  # Parquet has no complex type
            return None
        # From the buffers, because pyarrow.array would first import pandas.
        values = np.ascontiguousarray(self._values, self._values.dtype.newbyteorder("="))
        is_valid = np.packbits(~np.isnan(values), bitorder="little")
        buffers = [pyarrow.py_buffer(is_valid), pyarrow.py_buffer(values)]
        return pyarrow.Array.from_buffers(
            pyarrow.from_numpy_dtype(values.dtype), len(values), buffers
        )

    def _take(self, rows: Array) -> Column:
        return Numbers(self._values[rows])

    def _followed_by(self, others: Sequence["Numbers"]) -> Column:
        return Numbers(np.concatenate([column._values for column in (self, *others)]))


class Durations(Column):
    """NumPy's timedelta64, as counts of its unit."""

    def __init__(self, values: Array) -> None:
        unit, multiple = np.datetime_data(values.dtype)
        self.time_unit = unit if unit in _TIME_UNITS else "s"
        if multiple != 1 or unit not in _TIME_UNITS:
            values = values.astype(f"timedelta64[{self.time_unit}]")
        self._values = values.astype(values.dtype.newbyteorder("="))

    def __len__(self) -> int:
        return len(self._values)

    def texts(self) -> list[str]:
        texts = cells.spell(self._values.astype(np.int64))
        for row in np.flatnonzero(np.isnat(self._values)).tolist():
            texts[row] = ""
        return texts

    def arrow(self, pyarrow: Any) -> Any:
        return pyarrow.array(self._values, from_pandas=True)

    def _take(self, rows: Array) -> Column:
        return Durations(self._values[rows])

    def _followed_by(self, others: Sequence["Durations"]) -> Column:
        return Durations(np.concatenate([column._values for column in (self, *others)]))


def column_of(values: Array) -> Column:
    """The column for a one-dimensional array of any type."""
    kind = values.dtype.kind
    if kind in "iufc":
        return Numbers(values)
    if kind == "m":
        return Durations(values)
    if kind == "S":
        values = np.char.decode(values, "utf-8", "backslashreplace")
    texts = values.astype(str).tolist()
    if kind in "SU":
        return Strings(texts)
    return Text(texts)


def arrow_strings(pyarrow: Any, spans: Spans) -> Any:
    """An Arrow array in which an empty cell is null."""
    lengths = spans.lengths
    is_valid = np.packbits(lengths > 0, bitorder="little")
    offsets = np.cumsum(np.append(0, lengths)).astype(np.int32)
    buffers = map(pyarrow.py_buffer, (is_valid, offsets, join([spans], ["", ""])))
    return pyarrow.Array.from_buffers(pyarrow.string(), len(lengths), list(buffers))


def json_string(cell: str) -> str:
    """A cell as a JSON string, or as null if it is empty."""
    return orjson.dumps(cell or None).decode()


def json_strings(texts: list[str]) -> Spans:
    return respelt(texts, json_string)


def respelt(texts: list[str], spell: Callable[[str], str]) -> Spans:
    """Each distinct cell is spelt once."""
    spellings = {cell: spell(cell) for cell in set(texts)}
    return Spans.of(list(map(spellings.__getitem__, texts)))


def _to_number(cell: str, missing: Collection[str]) -> float | complex:
    number = cells.to_number(cell)
    if number is not None:
        return number
    if cells.is_missing(cell, missing):
        return np.nan
    return np.inf
