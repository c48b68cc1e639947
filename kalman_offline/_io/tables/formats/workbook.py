"""Read one sheet of an Excel workbook, with the `xlsx` extra."""

import contextlib
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

from kalman_offline._io.arrays.numpy_files import explaining_damage
from kalman_offline._io.tables.delimited.decimals import plain, with_evident_numbers
from kalman_offline._io.tables.delimited.layout import Layout, Reading, Row, is_comment
from kalman_offline._io.tables.delimited.read import SheetTable, lines_for_layout
from kalman_offline._io.tables.delimited.splitter import chunk_of
from kalman_offline._io.tables.source import HEAD_ROWS, ReadOptions, Source
from kalman_offline._io.tables.table import Chunk, Table, screened
from kalman_offline._support.extras import import_extra
from kalman_online import DataError, KalmanError

_MOST_BYTES = 2**28  # unpacked
_MOST_ROWS = 2**20  # as in Excel
_FORMULA_WITHOUT_VALUE = re.compile(rb'(?<!t="str")><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


@contextlib.contextmanager
def open_workbook(
    source: Source, file: IO[bytes], wanted: Sequence[str], options: ReadOptions
) -> Iterator[Table]:
    """The first visible sheet with the most of the wanted names, read as a CSV file would be."""
    openpyxl = import_extra("openpyxl", "xlsx", "An .xlsx workbook")
    with _explaining(source):
        _check_archive(source, file)
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with contextlib.closing(workbook):
        sheet, layout = _choose_sheet(source, workbook, wanted, options)
        layout.announce_units(source)
        rows = _rows(source, sheet, options.decimal)
        yield SheetTable(source, layout.names, _chunks(source, rows, layout))


@contextlib.contextmanager
def _explaining(source: Source) -> Iterator[None]:
    try:
        with explaining_damage("an .xlsx workbook", "Save it again, or as CSV."):
            yield
    except KalmanError as error:
        raise DataError(f"{source.name}: {error}") from None


def _check_archive(source: Source, file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        # No member is unpacked beyond the size that it declares.
        size = sum(member.file_size for member in archive.infolist())
        if size > _MOST_BYTES:
            raise KalmanError(
                f"The workbook unpacks to {size >> 20:,} MiB, which passes the limit of "
                f"{_MOST_BYTES >> 20} MiB. Save the sheet as CSV."
            )
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        if any(_FORMULA_WITHOUT_VALUE.search(archive.read(name)) for name in sheets):
            warnings.warn(
                f"{source.name}: Some formulas have never been calculated, and count as empty "
                "cells. Open the workbook in a spreadsheet program, and save it.",
                stacklevel=1,
            )


def _choose_sheet(
    source: Source, workbook: Any, wanted: Sequence[str], options: ReadOptions
) -> tuple[Any, Layout]:
    readings = {}
    for sheet in workbook.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # some programs state too few rows
        first = (options.header_line or 1) - 1
        head = itertools.islice(_rows(source, sheet), first, lines_for_layout(options))
        reading = Reading(_of_equal_width(list(head)), "\t", wanted, options)
        if reading.rows:
            readings[sheet] = reading
    if not readings:
        raise DataError(f"{source.name}: There is no data. Give a header, then one row a step.")
    chosen = max(readings, key=lambda sheet: _merit(readings[sheet]))
    if len(readings) > 1:
        warnings.warn(
            f"{source.name}: Of {len(readings)} sheets, {chosen.title!r} is read. "
            "To read another, move it to the front.",
            stacklevel=1,
        )
    return chosen, readings[chosen].layout()


def _merit(reading: Reading) -> tuple[int, bool]:
    merit = reading.merit()
    return merit.names_found, merit.digits_in_numbers > 0


def _of_equal_width(rows: list[Row]) -> list[Row]:
    """A sheet stores no empty cells at the end of a row, where CSV would have delimiters."""
    width = max((row.filled for row in rows), default=0)
    return [Row(_padded(row, width), row.start, row.end, row.comment) for row in rows]


def _padded(row: Row, width: int) -> list[str]:
    return row.cells[:width] + [""] * (width - len(row.cells))


def _rows(source: Source, sheet: Any, decimal: str | None = None) -> Iterator[Row]:
    with _explaining(source):
        for start, cells in enumerate(sheet.iter_rows()):
            if start == _MOST_ROWS:
                raise KalmanError(f"The sheet passes the limit of {_MOST_ROWS:,} rows.")
            texts = [_text(cell, decimal) for cell in cells]
            yield Row(texts, start, start + 1, comment=bool(texts) and is_comment(texts[0]))


def _text(cell: Any, decimal: str | None) -> str:
    """The cell in the plain form. Dates and times are in ISO 8601, and durations in seconds."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        value = value.strip()
        return (decimal and plain(value, decimal)) or value
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, datetime.datetime) and _is_whole_day(value, cell.number_format):
        return value.date().isoformat()
    return str(value)


def _is_whole_day(value: datetime.datetime, number_format: str) -> bool:
    shows_time = re.search("[hs]", re.sub(r'\[.*?\]|".*?"', "", number_format.lower()))
    return value.time() == datetime.time() and not shows_time


def _chunks(source: Source, rows: Iterator[Row], layout: Layout) -> Iterator[Chunk]:
    width = len(layout.names)
    body = (row for row in rows if row.start >= layout.skip and not row.comment)
    fault = "The row has a cell beyond the table's last column. Remove it, or give it a header."
    while True:
        batch = list(itertools.islice(body, HEAD_ROWS))
        if not batch:
            return
        chunk = chunk_of([_padded(row, width) for row in batch], [row.end for row in batch])
        chunk = Chunk(list(map(with_evident_numbers, chunk.columns)), chunk.lines)
        errors = [source.error(row.end, fault) for row in batch if any(row.cells[width:])]
        yield from screened(source, chunk, errors)
