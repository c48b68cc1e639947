"""Read CSV and its relatives as a table."""

import csv
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np

from kalman_offline._io.tables.delimited.decimals import with_plain_numbers
from kalman_offline._io.tables.delimited.layout import LAYOUT_LINES, Layout, find_layout
from kalman_offline._io.tables.delimited.splitter import Splitter, chunk_of, lines_of
from kalman_offline._io.tables.source import BadRow, NoData, ReadOptions, Source
from kalman_offline._io.tables.table import Chunk, Table
from kalman_offline._io.text import MAX_LINE_BYTES

_SUMMARY = re.compile(r"(grand )?totals?:?|sum|average|mean", re.IGNORECASE)


def read_delimited(
    source: Source, blocks: Iterator[str], wanted: Sequence[str], options: ReadOptions
) -> Table:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    layout, lines = _read_layout(source, blocks, wanted, options)
    layout.announce_units(source)
    first_block = "".join(lines[layout.skip :])
    if first_block:
        blocks = itertools.chain([first_block], blocks)
    chunks = Splitter(source, layout, blocks).chunks()
    chunks = with_plain_numbers(chunks, source, options.decimal, layout.delimiter)
    return SheetTable(source, layout.names, chunks)


def lines_for_layout(options: ReadOptions) -> int:
    return LAYOUT_LINES + max(options.header_line or 0, options.data_line or 0)


def _read_layout(
    source: Source, blocks: Iterator[str], wanted: Sequence[str], options: ReadOptions
) -> tuple[Layout, list[str]]:
    """The layout, and the lines that were read to find it."""
    lines: list[str] = []
    enough = lines_for_layout(options)
    for block in blocks:
        lines += lines_of(block)
        if len(lines) >= enough:
            break
        if source.live and len(lines) >= (options.data_line or 0):
            layout = find_layout(lines, wanted, options, final=False)
            if layout:
                return layout, lines
    layout = find_layout(lines[:enough], wanted, options, final=True)
    if layout is None:
        raise NoData(f"{source.name}: There is no data. Give a header, then one row a step.")
    return layout, lines


class SheetTable(Table):
    """A table that a person may have laid out, with empty rows, units or a total."""

    def error(self, line: int, fault: str, column: int | None = None) -> BadRow:
        if column is not None and line < self._data_line:
            fault += f" If the row holds units, skip it with --data-line {self._data_line}."
        return super().error(line, fault, column)

    @cached_property
    def _data_line(self) -> int:
        """The first line with a number."""
        if not self.head:
            return 0
        first = self.head[0]
        has_number = np.isfinite([column.numbers() for column in first.columns]).any(axis=0)
        if not has_number.any():
            return first.lines[0] + 1
        return first.lines[int(has_number.argmax())]

    def _read(self, measured: Collection[int]) -> Iterator[Chunk]:
        """An empty row is a missing sample if all columns are measured and a sample follows."""
        has_only_samples = len(set(measured)) == len(self.names)
        empty_lines: list[int] = []
        last = None
        for chunk in super()._read(measured):
            has_full_column = any(column.spans.lengths.all() for column in chunk.columns)
            if empty_lines or not has_full_column:
                chunk = _settle_empty_rows(chunk, empty_lines, has_only_samples)
            if chunk:
                last = chunk
                yield chunk
        self._warn_of_ending(last, empty_lines)

    def _warn_of_ending(self, last: Chunk | None, empty_lines: list[int]) -> None:
        if empty_lines and len(self.names) > 1:
            fault = "Empty rows at the end are left out. If they are missing samples, write NaN."
            warnings.warn(str(self.error(empty_lines[0], fault)), stacklevel=1)
        if last is None:
            return
        label = last.columns[0].texts()[-1]
        if _SUMMARY.fullmatch(label):
            fault = f"The last row, {label!r}, was read as data. Remove it if it is a summary."
            warnings.warn(str(self.error(last.lines[-1], fault)), stacklevel=1)


def _settle_empty_rows(chunk: Chunk, waiting: list[int], are_samples: bool) -> Chunk:
    """Drop the empty rows, or else hold their lines in `waiting` until a sample follows."""
    rows = list(zip(*(column.texts() for column in chunk.columns), strict=True))
    if not are_samples:
        return chunk.take([place for place, row in enumerate(rows) if any(row)])
    kept: list[Sequence[str]] = []
    lines: list[int] = []
    for line, row in zip(chunk.lines, rows, strict=True):
        if any(row):
            kept += [[""] * len(row)] * len(waiting)
            kept.append(row)
            lines += [*waiting, line]
            waiting.clear()
        else:
            waiting.append(line)
    return chunk_of(kept, lines)
