"""Add rows to a CSV or JSON Lines file as they are answered, in whole lines."""

import contextlib
import csv
import json
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Protocol

from kalman_offline._io.tables.columns import Column, Text
from kalman_offline._io.tables.lines import Lines
from kalman_offline._io.tables.writing import (
    StreamWriter,
    WriteOptions,
    Writer,
    distinct,
    lines_for,
    open_output_stream,
)
from kalman_offline._support.atomic import check_writable, explaining_refusal
from kalman_offline._support.system import naming, sync_file, sync_folder
from kalman_online import KalmanError

_TAIL_BYTES = 2**22  # a row that was cut short is looked for in so much of the file's end


class Appender(Writer, Protocol):
    def sync(self) -> None:
        """Return once the rows so far would survive a power cut."""


@contextlib.contextmanager
def open_appender(
    names: Sequence[str], options: WriteOptions, optional: int = 0
) -> Iterator[Appender]:
    """Give a writer whose rows stay in the output, however the process ends.

    A file that is already there must have these columns, and loses a last row that a crash cut
    short. It may have others in place of the first `optional` ones, and then keeps its own.
    Standard output, pipes and devices are sent the header and the rows.
    """
    lines = _lines_for(names, options)
    path = options.plain_file
    if path is None:
        with open_output_stream(options.output) as stream:
            yield StreamWriter(stream, lines, options.output)
        return
    check_writable(path)
    with explaining_refusal(path):
        file = path.open("a+b", buffering=0)
    with file:
        kept = _names_to_keep(file, names, optional, options.format)
        if kept != list(names):
            lines = _Rearranged(_lines_for(kept, options), names, kept, path)
        appender = _FileAppender(file, path, lines)
        appender.resume(kept)
        sync_folder(path.resolve().parent)
        yield appender
        appender.sync()


def _lines_for(names: Sequence[str], options: WriteOptions) -> Lines:
    lines = lines_for(names, options)
    if lines is None:
        raise KalmanError(
            f"Rows cannot be added to a file in the {options.format} format as they come. "
            "Write .csv or .jsonl."
        )
    return lines


def _names_to_keep(file: IO[bytes], names: Sequence[str], optional: int, form: str) -> list[str]:
    """The file's own, if they differ from `names` only in the optional ones."""
    if not optional:
        return list(names)
    file.seek(0)
    found = _names_in(file.read(_TAIL_BYTES), form)
    required = list(names[optional:])
    if found[-len(required) :] == required:
        return found
    return list(names)


def _names_in(start: bytes, form: str) -> list[str]:
    """The names on a file's first line, if that is whole and can be read."""
    first_line, feed, _ = start.partition(b"\n")
    if not feed:
        return []
    try:
        if form == "csv":
            return next(csv.reader([first_line.decode()]))
        return list(json.loads(first_line).keys())
    except (csv.Error, ValueError, AttributeError, RecursionError):
        return []


class _Rearranged:
    """Spells the columns `given` as the columns `kept`. One that is not given is empty."""

    def __init__(self, lines: Lines, given: Sequence[str], kept: Sequence[str], path: Path) -> None:
        self._lines = lines
        self._given = given
        self._kept = kept
        left_out = [name for name in given if name not in kept]
        if left_out:
            warnings.warn(
                f"{path}: The file has no column for {', '.join(left_out)}, which is left out. "
                "To have it, move the file away.",
                stacklevel=1,
            )

    def header(self) -> bytes:
        return self._lines.header()

    def spell(self, columns: Sequence[Column]) -> bytes:
        by_name = dict(zip(self._given, columns, strict=True))
        empty = Text([""] * len(columns[0]))
        return self._lines.spell([by_name.get(name, empty) for name in self._kept])


class _FileAppender:
    def __init__(self, file: IO[bytes], path: Path, lines: Lines) -> None:
        self._file = file
        self._path = path
        self._lines = lines

    def resume(self, names: Sequence[str]) -> None:
        """Check what the file holds, and leave it ready for the next row."""
        header = self._lines.header()
        start = self._read(0, _TAIL_BYTES)
        if not _starts_alike(start, header, names):
            raise KalmanError(
                f"{self._path}: The file's columns are not those of this run, which are "
                f"{', '.join(names)}. Name another file, or move this one away."
            )
        size = self._size()
        end = self._end_of_whole_rows(size, has_quotes=bool(header))
        if end < size:
            self._file.truncate(end)
            warnings.warn(
                f"{self._path}: Its last line was cut short, and is removed ({size - end} bytes).",
                stacklevel=1,
            )
        if end == 0:
            self._append(header)

    def write(self, columns: Sequence[Column]) -> None:
        text = self._lines.spell(columns)
        if self._size() == 0:  # it has been emptied, as logrotate's copytruncate does
            text = self._lines.header() + text
        self._append(text)

    def sync(self) -> None:
        with naming(str(self._path)):
            sync_file(self._file)

    def _append(self, text: bytes) -> None:
        """Write all of the text or, if the disk fills up or a signal interrupts, none of it."""
        size = self._size()
        rest = memoryview(text)
        try:
            with naming(str(self._path)):
                while rest:
                    rest = rest[self._file.write(rest) :]
        except BaseException:
            self._file.truncate(size)
            raise

    def _end_of_whole_rows(self, size: int, has_quotes: bool) -> int:
        """Where the last whole row ends. In CSV a line feed between quotes ends no row."""
        tail_start = max(size - _TAIL_BYTES, 0)
        tail = self._read(tail_start, _TAIL_BYTES)
        quotes = 0  # before the end of the tail
        if has_quotes:
            starts = range(0, size, _TAIL_BYTES)
            quotes = sum(self._read(start, _TAIL_BYTES).count(b'"') for start in starts)
        end = len(tail)
        while end:
            line_start = tail.rfind(b"\n", 0, end - 1) + 1
            if tail[end - 1 : end] == b"\n" and quotes % 2 == 0:
                return tail_start + end
            if has_quotes:
                quotes -= tail.count(b'"', line_start, end)
            end = line_start
        if tail_start:
            raise KalmanError(
                f"{self._path}: The file does not end in a whole row. Mend it, or move it away."
            )
        return 0

    def _read(self, start: int, count: int) -> bytes:
        self._file.seek(start)
        return self._file.read(count)

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size


def _starts_alike(start: bytes, header: bytes, names: Sequence[str]) -> bool:
    """Whether a file that starts so has these columns, or was cut short before it could tell."""
    if header:
        return start.startswith(header) or header.startswith(start)
    if b"\n" in start:
        return set(_names_in(start, "jsonl")) == set(distinct(names))
    opening = ("{" + json.dumps(names[0], ensure_ascii=False) + ":").encode()
    return opening.startswith(start[: len(opening)])
