"""Read CSV and its relatives: a quick path for clean blocks, and a careful one for the rest."""

import csv
import dataclasses
import itertools
import re
import warnings
from collections import deque
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from kalman_offline._io.tables.columns import Text
from kalman_offline._io.tables.decimals import with_plain_numbers
from kalman_offline._io.tables.layout import Layout, find_layout, is_comment, split_rows
from kalman_offline._io.tables.source import ReadOptions, Source
from kalman_offline._io.tables.table import Chunk, Table, quoted
from kalman_offline._io.tables.text import MAX_LINE_BYTES
from kalman_online import DataError

_LAYOUT_LINES = 200
_BLANKS = " \t\v\f\x1c\x1d\x1e\x1f"
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|average|mean", re.IGNORECASE)


def read_delimited(
    source: Source, blocks: Iterator[str], wanted: Sequence[str], options: ReadOptions
) -> Table:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    layout, lines = _read_layout(source, blocks, wanted, options)
    layout = dataclasses.replace(layout, skip=max(layout.skip, (options.data_line or 1) - 1))
    body = itertools.chain(filter(None, ["".join(lines[layout.skip :])]), blocks)
    chunks = _Splitter(source, layout, body).chunks()
    chunks = with_plain_numbers(chunks, source, options.decimal, layout.delimiter)
    return _DelimitedTable(source, layout.names, chunks)


def _read_layout(
    source: Source, blocks: Iterator[str], wanted: Sequence[str], options: ReadOptions
) -> tuple[Layout, list[str]]:
    lines: list[str] = []
    enough = _LAYOUT_LINES + max(options.header_line or 0, options.data_line or 0)
    for block in blocks:
        lines += _lines(block)
        if len(lines) >= enough:
            break
        is_ready = source.live and len(lines) >= (options.data_line or 0)
        if is_ready and (layout := find_layout(lines, wanted, options, final=False)):
            return layout, lines
    if layout := find_layout(lines[:enough], wanted, options, final=True):
        return layout, lines
    raise DataError(f"{source.name}: There is no data. Give a header, then one row a step.")


def _lines(block: str) -> list[str]:
    return [line + "\n" for line in block[:-1].split("\n")]


class _Splitter:
    """Splits blocks of lines into columns of trimmed cells."""

    def __init__(self, source: Source, layout: Layout, blocks: Iterator[str]) -> None:
        self._source, self._blocks = source, blocks
        self._delimiter, self._width = layout.delimiter, len(layout.names)
        self._line = layout.skip + 1  # of the next row
        separators = self._delimiter.encode() + b"\n"
        self._not_separators = bytes(set(range(256)) - set(separators))
        self._skeleton = self._delimiter.encode() * (self._width - 1) + b"\n"

    def chunks(self) -> Iterator[Chunk]:
        for block in self._blocks:
            if chunk := self._split_clean(block) or self._split_carefully(block):
                yield chunk

    def _split_clean(self, block: str) -> Chunk | None:
        """Split a block without quotes or comments, if every line has the full width."""
        rows = block.count("\n")
        skeleton = block.encode().translate(None, self._not_separators)
        if '"' in block or "#" in block or skeleton != self._skeleton * rows:
            return None
        cells = block[:-1].replace("\n", self._delimiter).split(self._delimiter)
        if self._delimiter == " " and ("\t" in block or "" in cells):
            return None
        if not block.isascii() or any(c in block for c in _BLANKS if c != self._delimiter):
            cells = list(map(str.strip, cells))
        self._line += rows
        columns = [Text(cells[j :: self._width]) for j in range(self._width)]
        return Chunk(columns, range(self._line - rows, self._line))

    def _split_carefully(self, block: str) -> Chunk:
        pending = deque(_lines(block))
        reader = split_rows(self._feed(pending), self._delimiter)
        rows, lines = [], []
        while pending:
            if is_comment(pending[0]):
                pending.popleft()
                self._line += 1
                continue
            if self._width == 1 and pending[0] == '""\n':  # how pandas writes a lone NaN
                pending[0] = "NaN\n"
            before = reader.line_num
            try:
                cells = list(map(str.strip, next(reader)))
            except csv.Error:
                raise self._unclosed() from None
            if self._width == 1 or len(cells) > 1 or any(cells):
                rows.append(cells if len(cells) == self._width else self._fit(cells))
                lines.append(self._line)
            self._line += reader.line_num - before
        return Chunk([Text(list(column)) for column in zip(*rows, strict=True)], lines)

    def _feed(self, pending: deque[str]) -> Iterator[str]:
        """The pending lines, and more only while a quoted cell is still open."""
        while True:
            while pending:
                yield pending.popleft()
            if (block := next(self._blocks, None)) is None:
                raise self._unclosed()
            pending += _lines(block)

    def _fit(self, cells: list[str]) -> list[str]:
        if not any(cells):
            return [""] * self._width
        if len(cells) > self._width and not any(cells[self._width :]):
            return cells[: self._width]
        raise self._source.error(
            self._line,
            f"The row has {len(cells)} cell{'s' * (len(cells) != 1)}, but the table has "
            f"{self._width}: {quoted(self._delimiter.join(cells))}. Give every row one cell a "
            "column, quoted if it holds the delimiter. If the file was misread, give --delimiter "
            "or --header-line.",
        )

    def _unclosed(self) -> DataError:
        return self._source.error(
            self._line,
            f"A quote is not closed within the file, or the limit of {MAX_LINE_BYTES >> 20} MiB. "
            "Close it, and double any quote within a cell.",
        )


class _DelimitedTable(Table):
    """Tells the empty rows that are missing samples from those that are only spacing."""

    def error(self, line: int, fault: str, column: int | None = None) -> DataError:
        if column is not None and self.head:
            first = self.head[0]
            numeric = np.isfinite([each.numbers() for each in first.columns]).any(axis=0)
            start = first.lines[int(numeric.argmax())] if numeric.any() else first.lines[0] + 1
            if line < start:
                fault += f" If the row holds units, skip it with --data-line {start}."
        return super().error(line, fault, column)

    def chunks(self, measured: Collection[int]) -> Iterator[Chunk]:
        only_samples = len(set(measured)) == len(self.names)
        empty: list[int] = []  # lines that are missing samples if another sample follows
        last: Chunk | None = None
        for chunk in super().chunks(measured):
            texts = [column.texts() for column in chunk.columns]
            if not empty and any(all(column) for column in texts):
                yield (last := chunk)
                continue
            rows: list[tuple[str, ...]] = []
            lines: list[int] = []
            for line, row in zip(chunk.lines, zip(*texts, strict=True), strict=True):
                if any(row):
                    rows += [("",) * len(row)] * len(empty) + [row]
                    lines += [*empty, line]
                    empty.clear()
                elif only_samples:
                    empty.append(line)
            if rows:
                yield (last := Chunk([Text(list(c)) for c in zip(*rows, strict=True)], lines))
        if empty and len(self.names) > 1:
            fault = "Empty rows at the end are left out. If they are missing samples, write NaN."
            warnings.warn(str(self.error(empty[0], fault)), stacklevel=1)
        if last and _SUMMARY.fullmatch(label := last.columns[0].texts()[-1]):
            fault = f"The last row, {label!r}, was read as data. Remove it if it is a summary."
            warnings.warn(str(self.error(last.lines[-1], fault)), stacklevel=1)
