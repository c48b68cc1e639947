"""Write a table in any format, to standard output or to a file that appears only when whole."""

import contextlib
import itertools
import os
import re
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol

import numpy as np
import orjson

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.columns import Column, Numbers, Text
from kalman_offline._io.tables.npy import NpyWriter
from kalman_offline._io.tables.parquet import ParquetWriter
from kalman_offline._io.tables.source import SUFFIXES, format_of, is_standard
from kalman_offline._support.atomic import replacing
from kalman_online import KalmanError

_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_HARMLESS = re.compile(r"[+-](inf|nan)?", re.IGNORECASE)
_SUSPECT = re.compile(r"\0[\s=+\-@＝＋－＠]")

# The suffixes that plainly name a format, as .txt and .out do not.
_TELLING = re.compile(
    r"\.(csv|tsv|jsonl?|ndjson|np[yz]|parquet|pq|h5|hdf5?|toml|mat|xls[xmb]?|ods|xml|html?|ya?ml"
    r"|feather|arrow|avro|orc|nc|pkl|pickle|sqlite3?|wav|gz|bz2|xz|zst|zip|tar|7z"
    r"|png|svg|pdf|jpe?g|docx?|py|[ch]|[ch]pp)"
)


def check_name(path: Path | None, suffixes: Collection[str], remedy: str) -> None:
    """Refuse to write under the name of any format but that of these suffixes."""
    if path and _TELLING.fullmatch(suffix := path.suffix.lower()) and suffix not in suffixes:
        raise KalmanError(f"{path}: The suffix {suffix} names another format. {remedy}")


@dataclass(frozen=True)
class WriteOptions:
    output: Path | None = None
    output_format: str | None = None  # by default the suffix tells, and failing that it is CSV
    verbatim: bool = False

    def __post_init__(self) -> None:
        if not self.output_format:
            remedy = "End it in .csv, .jsonl, .npy or .parquet, the formats that can be written."
            check_name(self.output, SUFFIXES, remedy)


class Writer(Protocol):
    def write(self, columns: Sequence[Column]) -> None:
        """Add at least one row."""


@contextlib.contextmanager
def open_writer(
    names: Sequence[str], options: WriteOptions, durable: bool = False
) -> Iterator[Writer]:
    """Give a writer for columns with these names. Text formats pass each chunk on at once.

    With `durable`, standard output too is synced at the end, if it leads to a file.
    """
    path = options.output
    kind = options.output_format or format_of(path) or "csv"
    with contextlib.ExitStack() as stack:
        to_file = path is not None and not is_standard(path)
        stream = stack.enter_context(replacing(path)) if path and to_file else sys.stdout.buffer
        if kind == "csv":
            yield _CsvWriter(stream, names, options.verbatim)
        elif kind == "jsonl":
            yield _JsonlWriter(stream, distinct(names))
        elif stream.isatty():
            raise KalmanError(f"The {kind} format is not for a terminal. Name a file with -o.")
        else:
            # Beside the output, because the system's temporary folder may be held in memory.
            folder = path.resolve().parent if path and to_file and stream.seekable() else None
            spool = stack.enter_context(tempfile.TemporaryFile(dir=folder))
            writer = (NpyWriter if kind == "npy" else ParquetWriter)(stream, distinct(names), spool)
            yield writer
            writer.finish()
        stream.flush()
        if durable:
            with contextlib.suppress(OSError):
                os.fsync(stream.fileno())


def distinct(names: Iterable[str], taken: Iterable[str] = (), suffix: str = "_") -> list[str]:
    """The names, each with the suffix added until it is not taken."""
    used, result = set(taken), []
    for name in names:
        while name in used:
            name += suffix
        used.add(name)
        result.append(name)
    return result


class _CsvWriter:
    def __init__(self, stream: IO[bytes], names: Sequence[str], verbatim: bool) -> None:
        self._stream, self._verbatim = stream, verbatim
        self.write([Text([name]) for name in names])

    def write(self, columns: Sequence[Column]) -> None:
        parts: list[list[str]] = []
        for are_floats, group in itertools.groupby(columns, _holds_floats):
            if are_floats:
                parts.append(cells.spell_rows(np.column_stack([c.numbers() for c in group])))
            else:
                parts += map(self._cells, group)
        if len(columns) == 1:  # an empty line would be taken for spacing
            parts = [[cell or "NaN" for cell in parts[0]]]
        _send(self._stream, parts, ["", *[","] * (len(parts) - 1)], "\n")

    def _cells(self, column: Column) -> list[str]:
        texts = column.texts()
        if column.array is not None:
            return texts
        joined = "\0" + "\0".join(texts)
        if any(mark in joined for mark in '",\r\n') or _SUSPECT.search(joined):
            return list(map(self._escape, texts))
        return texts

    def _escape(self, cell: str) -> str:
        if not self._verbatim and _is_formula(cell):
            cell = "'" + cell
        return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


class _JsonlWriter:
    def __init__(self, stream: IO[bytes], names: Sequence[str]) -> None:
        self._stream = stream
        keys = enumerate(orjson.dumps(name).decode() for name in names)
        self._prefixes = [f"{',' if place else '{'}{key}:" for place, key in keys]

    def write(self, columns: Sequence[Column]) -> None:
        _send(self._stream, [column.json() for column in columns], self._prefixes, "}\n")


def _holds_floats(column: Column) -> bool:
    if not isinstance(column, Numbers):
        return False
    return column.numbers().dtype.kind == "f" and not np.isinf(column.numbers()).any()


def _is_formula(cell: str) -> bool:
    return bool(_FORMULA.match(cell)) and not (
        _HARMLESS.fullmatch(cell) or cells.to_number(cell) is not None
    )


def _send(stream: IO[bytes], columns: list[list[str]], prefixes: list[str], end: str) -> None:
    """Write rows, each cell after its column's prefix. One join is quicker than one a row."""
    row = [*itertools.chain.from_iterable((prefix, "") for prefix in prefixes), end]
    pieces = row * len(columns[0])
    for place, column in enumerate(columns):
        pieces[2 * place + 1 :: len(row)] = column
    stream.write("".join(pieces).encode())
    stream.flush()
