"""Split lines into cells: a quick path for plain rows, and a careful one for the rest."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence

from kalman_offline._io.tables.cells import quoted
from kalman_offline._io.tables.columns import Spanned, Text
from kalman_offline._io.tables.delimited.layout import Layout, is_comment, split_rows
from kalman_offline._io.tables.source import BadRow, Source
from kalman_offline._io.tables.spans import split_delimited
from kalman_offline._io.tables.table import Chunk, screened
from kalman_offline._io.text import MAX_LINE_BYTES

_WIDE_BLANK = re.compile(r"[^\S\0-\x7f]")  # which the quick path would not trim
# Where bad rows are skipped, a stray quote must not hold up or swallow the rows after it.
_MOST_LINES_WHEN_SKIPPING = 20


def lines_of(block: str) -> list[str]:
    return [line + "\n" for line in block[:-1].split("\n")]


def chunk_of(rows: Sequence[Sequence[str]], lines: Sequence[int]) -> Chunk:
    return Chunk([Text(list(column)) for column in zip(*rows, strict=True)], lines)


def _kept(error: BadRow) -> BadRow:
    """A traceback would keep the whole block in memory, until the garbage collector came."""
    error.__context__ = None
    return error.with_traceback(None)


class Splitter:
    """Splits blocks of lines into columns of trimmed cells."""

    def __init__(self, source: Source, layout: Layout, blocks: Iterator[str]) -> None:
        self._source = source
        self._blocks = blocks
        self._delimiter = layout.delimiter
        self._width = len(layout.names)
        self._line = layout.skip + 1  # of the next row
        self._pending: deque[str] = deque()  # lines that the careful path has yet to split
        self._taken: list[str] = []  # the lines of the row that it is splitting

    def chunks(self) -> Iterator[Chunk]:
        for block in self._blocks:
            rows = self._split_quickly(block) or self._split_carefully(block)
            yield from screened(self._source, *rows)

    def _split_quickly(self, block: str) -> tuple[Chunk, list[BadRow]] | None:
        """Split a block whose rows are all plain. Comments and bad lines may stand between them."""
        if not block.isascii() and _WIDE_BLANK.search(block):
            return None
        split = split_delimited(block.encode(), self._delimiter, self._width)
        if split is None:
            return None
        errors = []
        for place, line in split.others.items():
            if '"' in line:  # which may open a cell of several lines
                return None
            try:
                if self._cells_of(line, self._line + place):
                    return None
            except BadRow as error:
                errors.append(_kept(error))
        chunk = Chunk(list(map(Spanned, split.columns)), split.plain_lines(self._line))
        self._line += len(split.is_plain)
        return chunk, errors

    def _cells_of(self, line: str, number: int) -> list[str] | None:
        """The cells of a line without quotes, or None for a comment or a blank line."""
        if is_comment(line):
            return None
        return self._fit(next(split_rows([line], self._delimiter)), number)

    def _split_carefully(self, block: str) -> tuple[Chunk, list[BadRow]]:
        self._pending.extend(lines_of(block))
        reader = split_rows(self._feed(), self._delimiter)
        rows = []
        lines = []
        errors = []
        while self._pending:
            self._taken.clear()
            try:
                cells = self._next_row(reader)
            except BadRow as error:
                errors.append(_kept(error))
                if not self._source.skips_bad_rows:
                    break
                # Only its first line is known to be bad. The others get a fresh start.
                self._pending.extendleft(reversed(self._taken[1:]))
                reader = split_rows(self._feed(), self._delimiter)
                self._line += 1
                continue
            if cells:
                rows.append(cells)
                lines.append(self._line)
            self._line += len(self._taken)
        return chunk_of(rows, lines), errors

    def _next_row(self, reader: Iterator[list[str]]) -> list[str] | None:
        """The cells of the next row, or None for a comment or a blank line."""
        if is_comment(self._pending[0]):
            self._taken.append(self._pending.popleft())
            return None
        if self._width == 1 and self._pending[0] == '""\n':  # how pandas writes a lone NaN
            self._pending[0] = "NaN\n"
        try:
            cells = next(reader)
            if len(self._taken) > 1 and self._source.skips_bad_rows:
                # A second stray quote does not close the first, since its cell goes on after it.
                next(split_rows(self._taken, self._delimiter, strict=True))
        except csv.Error:
            raise self._unclosed() from None
        return self._fit(cells, self._line)

    def _feed(self) -> Iterator[str]:
        """The pending lines, and more only while a quoted cell is still open."""
        while True:
            if len(self._taken) >= _MOST_LINES_WHEN_SKIPPING and self._source.skips_bad_rows:
                raise self._unclosed()
            if not self._pending:
                block = next(self._blocks, None)
                if block is None:
                    raise self._unclosed()
                self._pending.extend(lines_of(block))
            self._taken.append(self._pending.popleft())
            yield self._taken[-1]

    def _fit(self, cells: list[str], line: int) -> list[str] | None:
        """The cells trimmed, one for each column; or None for a blank line."""
        cells = list(map(str.strip, cells))
        is_blank_line = len(cells) <= 1 and not any(cells)
        if is_blank_line and self._width > 1:
            return None
        if len(cells) == self._width:
            return cells
        if not any(cells):
            return [""] * self._width
        if len(cells) > self._width and not any(cells[self._width :]):
            return cells[: self._width]
        count = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
        raise self._source.error(
            line,
            f"The row has {count}, but the table has {self._width}: "
            f"{quoted(self._delimiter.join(cells))}. Give every row one cell a column, quoted if "
            "it holds the delimiter. If the file was misread, give --delimiter or --header-line.",
        )

    def _unclosed(self) -> BadRow:
        limit = f"{MAX_LINE_BYTES >> 20} MiB"
        if self._source.skips_bad_rows:
            limit = f"{_MOST_LINES_WHEN_SKIPPING} lines"
        return self._source.error(
            self._line,
            f"A quote is not closed within the file, or the limit of {limit}. "
            "Close it, and double any quote within a cell.",
        )
