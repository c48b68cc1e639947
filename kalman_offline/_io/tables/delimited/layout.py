"""Find the delimiter, the header and the first row of data in the first lines of a file."""

import contextlib
import csv
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from kalman_offline._io.tables.cells import is_missing, quoted, split_unit
from kalman_offline._io.tables.delimited import units
from kalman_offline._io.tables.delimited.decimals import is_number
from kalman_offline._io.tables.source import ReadOptions, Source

LAYOUT_LINES = 200  # how many are looked at

_DELIMITERS = "\t;,| "  # in order of preference; a space stands for any run of blanks
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    """One of the first rows of a file."""

    cells: list[str]
    start: int  # the lines before it
    end: int
    comment: bool = False

    @cached_property
    def numeric(self) -> frozenset[int]:
        """The columns in which it has a number."""
        if self.comment:
            return frozenset()
        return frozenset(j for j, cell in enumerate(self.cells) if is_number(cell))

    @cached_property
    def filled(self) -> int:
        """The width without empty cells at the end."""
        return max((j + 1 for j, cell in enumerate(self.cells) if cell), default=0)

    def has_values(self, columns: Iterable[int]) -> bool:
        """Whether each of these columns has a number or a missing sample."""
        return not self.comment and all(map(self._has_value, columns))

    def is_title(self, columns: Iterable[int]) -> bool:
        """Whether it has no number, and nothing at all in these columns."""
        return not self.numeric and not any(self.cells[j] for j in columns if j < len(self.cells))

    def has_only_values(self) -> bool:
        return self.has_values(range(len(self.cells)))

    def fits(self, other: "Row") -> bool:
        """Whether the two are equally wide, but for empty cells at the end."""
        return self.filled <= len(other.cells) and other.filled <= len(self.cells)

    def _has_value(self, column: int) -> bool:
        if column >= len(self.cells):
            return False
        return column in self.numeric or is_missing(self.cells[column])


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: Sequence[str | None]
    skip: int  # the lines before the data
    units: Sequence[Row] = ()  # rows among those that were taken for units

    def announce_units(self, source: Source) -> None:
        for row in self.units:
            if not units.are_bracketed(row.cells):
                shown = quoted(self.delimiter.join(row.cells))
                note = f"The row {shown} is taken for units, and skipped."
                warnings.warn(str(source.error(row.start + 1, note)), stacklevel=1)


def split_rows(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    """A `csv.reader` of the lines."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def is_comment(line: str) -> bool:
    """Whether a line among the data is a comment. #N/A and #DIV/0! are cells."""
    return line.startswith(("# ", "#\t", "#\n", "## "))


def find_layout(
    lines: list[str], wanted: Sequence[str], options: ReadOptions, final: bool
) -> Layout | None:
    """The layout that explains the lines best; None if it takes more lines to tell."""
    declared = _DECLARATION.fullmatch(lines[0]) if lines else None
    delimiters = _DELIMITERS
    first = 0
    if declared:
        delimiters = declared[1]
        first = 1
    if options.header_line:
        first = options.header_line - 1
    readings = [
        Reading(_rows(lines, delimiter, first), delimiter, wanted, options)
        for delimiter in _worth_trying(options.delimiter or delimiters, "".join(lines))
    ]
    best = max(readings, key=Reading.merit)
    if best.rows and (final or best.is_convincing()):
        return best.layout()
    return None


def _worth_trying(delimiters: str, text: str) -> list[str]:
    """All that are not in the text read it alike, as one column, so the first stands for them."""
    absent = [delimiter for delimiter in delimiters if delimiter not in text and delimiter != " "]
    return [delimiter for delimiter in delimiters if delimiter not in absent[1:]]


class Merit(NamedTuple):
    """How well a reading explains the file. Earlier fields count for more."""

    names_found: int
    splits_numbers: bool
    digits_in_numbers: int
    has_header: bool
    splits: bool


class Reading:
    """The first rows, as one delimiter splits them."""

    def __init__(
        self, rows: Iterable[Row], delimiter: str, wanted: Sequence[str], options: ReadOptions
    ) -> None:
        self._delimiter = delimiter
        self._options = options
        self._names = {split_unit(name)[0] for name in wanted if not is_number(name)}
        self.rows = [row for row in rows if row.filled or len(row.cells) > 1]
        self._data = [row for row in self.rows if row.numeric]
        self._typical = _typical(self._data)
        self._header = self._find_header()

    def merit(self) -> Merit:
        row = self._typical or self._header
        splits = row is not None and len(row.cells) > 1
        if self._delimiter == self._options.decimal and not self._header:
            splits = False
        numbers = "".join(row.cells[j] for row in self._data for j in row.numeric)
        digits = sum(map(str.isdigit, numbers))
        names_found = self._names_in(self._header)
        return Merit(names_found, splits and digits > 0, digits, bool(self._header), splits)

    def is_convincing(self) -> bool:
        """Whether a pipe can be answered now, or these lines may all be a preamble."""
        if self._header and self._names_in(self._header):
            return not all(map(self._holds_units, self._body(self._header)))
        if self._typical is None:
            return False
        knows_of_header = bool(self._header) or self._options.header_line == 0
        return knows_of_header or self._typical.has_only_values() or len(self._data) > 2

    def layout(self) -> Layout:
        skip_at_least = (self._options.data_line or 1) - 1
        header = self._header
        if header is None:
            first = next(filter(self._is_data, self.rows), self.rows[0])
            width = len((self._typical or first).cells)
            return Layout(self._delimiter, [None] * width, max(first.start, skip_at_least))
        widths = [row.filled for row in (header, *self._body(header))]
        width = max(each for each in widths if each <= len(header.cells))
        unit_rows = self._unit_rows(header)
        skip = max((header, *unit_rows)[-1].end, skip_at_least)
        unasked = [row for row in unit_rows if row.end > skip_at_least]
        return Layout(self._delimiter, header.cells[:width], skip, unasked)

    def _body(self, header: Row) -> list[Row]:
        return [row for row in self.rows if row.start > header.start and not row.comment]

    def _unit_rows(self, header: Row) -> list[Row]:
        """The rows of units that come straight after the header."""
        found = []
        for row in self.rows[self.rows.index(header) + 1 :]:
            if self._holds_units(row):
                found.append(row)
            elif not row.comment:
                break
        return found

    def _holds_units(self, row: Row) -> bool:
        if row.numeric:
            return False
        numeric = self._typical.numeric if self._typical else range(len(row.cells))
        return units.are_bracketed(row.cells) or units.are_units(row.cells, numeric)

    def _find_header(self) -> Row | None:
        if self._options.header_line == 0 or not self.rows:
            return None
        if self._options.header_line:
            return self.rows[0]
        typical = self._typical
        if typical is None:  # no numbers: a header alone, or above cells that are all bad
            return max(self.rows, key=lambda row: (self._names_in(row), not row.comment))
        fitting = [row for row in self.rows if row.filled and row.fits(typical)]
        return (
            self._header_by_names(fitting, typical)
            or self._header_by_words(fitting, typical)
            or self._misfit_header()
        )

    def _header_by_names(self, fitting: list[Row], typical: Row) -> Row | None:
        """The row above the data with the most wanted names; of equals, the last."""
        named = [row for row in fitting if row.start < typical.start and self._names_in(row)]
        return max(reversed(named), key=self._names_in, default=None)

    def _header_by_words(self, fitting: list[Row], typical: Row) -> Row | None:
        """The last row of words above the data, unless it holds the units of the one before."""
        header = None
        # A spreadsheet pads a title to the table's width, so that it looks like missing samples.
        for row in itertools.dropwhile(lambda row: row.is_title(typical.numeric), fitting):
            if row.has_values(typical.numeric):
                break  # words below a row of data are a bad row, to be reported
            if row.numeric or row.comment or units.are_bracketed(row.cells):
                continue
            follows_header = header is not None and header.end == row.start
            if not (follows_header and self._holds_units(row)):
                header = row
        return header

    def _misfit_header(self) -> Row | None:
        """Names above rows of another width. Then the rows are at fault, and will be refused."""
        if self._delimiter == " ":  # any title would do
            return None
        for row in self.rows:
            if row.filled > 1 and self._names_in(row) and not row.comment:
                return row
        return None

    def _is_data(self, row: Row) -> bool:
        fits = self._typical is not None and row.fits(self._typical)
        return (fits and bool(row.numeric)) or row.has_only_values()

    def _names_in(self, row: Row | None) -> int:
        """How many of the wanted names the row has."""
        if row is None:
            return 0
        return len(self._names & {split_unit(cell)[0] for cell in row.cells})


def _typical(data: list[Row]) -> Row | None:
    """The first row with the commonest width and numeric columns. Later shapes win a tie."""
    shapes = [(len(row.cells), row.numeric) for row in data]
    for shape, _ in Counter(reversed(shapes)).most_common(1):
        return data[shapes.index(shape)]
    return None


def _rows(lines: list[str], delimiter: str, first: int) -> Iterator[Row]:
    comments = [line[0] in "#%" and not line.upper().startswith("#N/A") for line in lines]
    bare = list(lines)
    for place, comment in enumerate(comments):
        if comment:  # numpy.savetxt writes its header as a comment, so comments are split too
            bare[place] = lines[place].lstrip("#% ").replace('"', "")
    reader = split_rows(bare[first:], delimiter)
    start = first
    with contextlib.suppress(csv.Error):  # reported with its line when the rows are read
        for cells in reader:
            end = first + reader.line_num
            yield Row([cell.strip() for cell in cells], start, end, comments[start])
            start = end
