"""Find the delimiter, the header and the first row of data in the first lines of a file."""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from kalman_offline._io.tables.cells import is_missing, split_unit
from kalman_offline._io.tables.decimals import is_number
from kalman_offline._io.tables.source import ReadOptions

_DELIMITERS = "\t;,| "  # in order of preference; a space stands for any run of blanks
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_UNIT = re.compile(r"\[.*\]|\(\D.*\)")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: Sequence[str | None]
    skip: int  # the lines before the data


def split_rows(lines: Iterable[str], delimiter: str) -> Any:
    """A `csv.reader` of the lines."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def is_comment(line: str) -> bool:
    """Whether a line among the data is a comment. #N/A and #DIV/0! are cells."""
    return line.startswith(("# ", "#\t", "#\n", "## "))


def find_layout(
    lines: list[str], wanted: Sequence[str], options: ReadOptions, final: bool
) -> Layout | None:
    """The layout that explains the lines best; None if it takes more lines to tell."""
    declared = _DECLARATION.fullmatch(lines[0]) if lines else None
    delimiters = options.delimiter or (declared and declared[1]) or _DELIMITERS
    names = {split_unit(name)[0] for name in wanted if not is_number(name)}
    readings = [_Reading(lines, each, names, options, bool(declared)) for each in delimiters]
    best = max(readings, key=_Reading.merit)
    return best.layout() if best.rows and (final or best.is_convincing()) else None


@dataclass(frozen=True)
class _Row:
    cells: list[str]
    start: int  # the lines before it
    end: int
    comment: bool

    @cached_property
    def numeric(self) -> frozenset[int]:
        found = (j for j, cell in enumerate(self.cells) if is_number(cell))
        return frozenset(() if self.comment else found)

    @cached_property
    def filled(self) -> int:
        """The width without empty cells at the end."""
        return max((j + 1 for j, cell in enumerate(self.cells) if cell), default=0)

    def has_values(self, columns: Iterable[int]) -> bool:
        return not self.comment and all(
            j in self.numeric or (j < len(self.cells) and is_missing(self.cells[j]))
            for j in columns
        )

    def holds_units(self) -> bool:
        units = [cell for cell in self.cells if cell not in ("", "-")]
        return bool(units) and all(map(_UNIT.fullmatch, units))

    def fits(self, other: "_Row") -> bool:
        return self.filled <= len(other.cells) and other.filled <= len(self.cells)


class _Reading:
    """The lines as one delimiter splits them."""

    def __init__(
        self, lines: list[str], delimiter: str, names: set[str], options: ReadOptions, skip: int
    ) -> None:
        self._delimiter, self._names, self._options = delimiter, names, options
        first = options.header_line - 1 if options.header_line else skip
        self.rows = [row for row in _rows(lines, delimiter, first) if row.filled or row.cells[1:]]
        self._data = [row for row in self.rows if row.numeric]
        shapes = Counter((len(row.cells), row.numeric) for row in reversed(self._data))
        shape = max(shapes, key=lambda each: shapes[each], default=None)
        self._typical = next((r for r in self._data if (len(r.cells), r.numeric) == shape), None)
        self._header = self._find_header()

    def merit(self) -> tuple[int, bool, float, bool, int]:
        row = self._typical or self._header
        splits = row is not None and len(row.cells) > 1
        if self._delimiter == self._options.decimal and not self._header:
            splits = False
        digits = sum(sum(map(str.isdigit, r.cells[j])) for r in self._data for j in r.numeric)
        return (
            self._matches(self._header),
            splits and digits > 0,
            digits,
            bool(self._header),
            splits,
        )

    def is_convincing(self) -> bool:
        """Whether a pipe can be answered now, or these lines may all be a preamble."""
        if self._header and self._matches(self._header):
            return any(row.start > self._header.start and not row.comment for row in self.rows)
        if self._typical is None:
            return False
        bare = self._typical.has_values(range(len(self._typical.cells)))
        return bare or bool(self._header) or self._options.header_line == 0 or len(self._data) > 2

    def layout(self) -> Layout:
        if self._header is None:
            first = next((row for row in self.rows if self._is_data(row)), self.rows[0])
            return Layout(
                self._delimiter, [None] * len((self._typical or first).cells), first.start
            )
        header = self._header
        body = [row for row in self.rows if row.start > header.start and not row.comment]
        width = max(row.filled for row in (header, *body) if row.filled <= len(header.cells))
        units = body and body[0].holds_units()
        return Layout(self._delimiter, header.cells[:width], (body[0] if units else header).end)

    def _find_header(self) -> _Row | None:
        if self._options.header_line is not None:
            return self.rows[0] if self._options.header_line and self.rows else None
        if self._typical is None:  # no numbers: a header alone, or above cells that are all bad
            return max(self.rows, key=lambda r: (self._matches(r), not r.comment), default=None)
        typical = self._typical
        fitting = [row for row in self.rows if row.filled and row.fits(typical)]
        above = [row for row in fitting if row.start < typical.start]
        if named := [row for row in above if self._matches(row)]:
            return max(reversed(named), key=self._matches)
        # Words below a row of data are a bad row, which must be reported and not taken as names.
        end = next(row.start for row in fitting if row.has_values(typical.numeric))
        words = [row for row in above if row.start < end and not row.numeric]
        words = [row for row in words if not row.holds_units() and not row.comment]
        return words[-1] if words else self._misfit_header()

    def _misfit_header(self) -> _Row | None:
        """Names above rows of another width. Then the rows are at fault, and will be refused."""
        named = (row for row in self.rows if row.filled > 1 and self._matches(row))
        usable = self._delimiter != " " and self._names
        return next((row for row in named if usable and not row.comment), None)

    def _is_data(self, row: _Row) -> bool:
        fits = self._typical is not None and row.fits(self._typical)
        return (fits and bool(row.numeric)) or row.has_values(range(len(row.cells)))

    def _matches(self, row: _Row | None) -> int:
        return len(self._names & {split_unit(cell)[0] for cell in row.cells}) if row else 0


def _rows(lines: list[str], delimiter: str, first: int) -> Iterator[_Row]:
    # numpy.savetxt writes its header as a comment, so comments are split too.
    comments = [line[0] in "#%" and not line.upper().startswith("#N/A") for line in lines]
    bare = [
        line.lstrip("#% ").replace('"', "") if comment else line
        for line, comment in zip(lines, comments, strict=True)
    ]
    reader, start = split_rows(bare[first:], delimiter), first
    with contextlib.suppress(csv.Error):  # reported with its line when the rows are read
        for cells in reader:
            end = first + reader.line_num
            yield _Row([cell.strip() for cell in cells], start, end, comments[start])
            start = end
