"""A matrix in a CSV file: one row a line, perhaps below a title, perhaps with labels."""

import io
import re
from pathlib import Path

import numpy as np

from kalman_offline._io.model_files import text
from kalman_offline._io.model_files.grids import Grid
from kalman_offline._io.tables.cells import is_missing, quoted, to_number
from kalman_offline._io.tables.columns import Text
from kalman_offline._io.tables.delimited.read import read_delimited
from kalman_offline._io.tables.source import BadRow, ReadOptions, Source
from kalman_online import ModelError
from kalman_online._core.record import Array

INFINITY = re.compile(r"\+?inf(inity)?(\+0j)?", re.IGNORECASE)

_SPREADSHEET_ERROR = re.compile(r'"?(#[A-Z/0]+[!?]|#N/A)')
_CODE_FENCE = re.compile("^```.*", re.MULTILINE)
_SEPARATOR = re.compile("[,;|\t]")
_NO_NUMBERS = "It has no numbers. Give one row of the matrix on each line."


def read_csv(path: Path) -> Grid:
    """The matrix, with the labels of its columns and rows."""
    content = _CODE_FENCE.sub("", text.read(path))
    try:
        names, columns, lines = _read_cells(str(path), content)
    except BadRow as error:  # whose own advice names the options of data files
        line = quoted(content.split("\n")[error.line - 1])
        raise ModelError(
            f"Line {error.line}, {line}, is not a row like the others. Give one row of the matrix "
            "on each line, all of one length."
        ) from None
    _check_preamble(content.split("\n")[: lines[0] - 1])
    row_labels: tuple[str, ...] = ()
    first = 0
    has_header = lines[0] > 1
    if has_header and len(columns) > 1 and all(map(_is_label, columns[0])):
        row_labels = tuple(columns[0])
        first = 1
    end = len(columns)
    while end > first + 1 and not any(columns[end - 1]):  # each line ends in a separator
        end -= 1
    array = _numbers(columns[first:end], lines, first)
    if all(map(INFINITY.fullmatch, names)):  # a row of inf looks like a header
        array = np.vstack([np.full(end - first, np.inf), array])
    return Grid(array, labels=(tuple(names[first:end]), row_labels))


def _read_cells(name: str, content: str) -> tuple[list[str], list[list[str]], list[int]]:
    """The header's names, the cells of each column, and the line of each row."""
    if not content.strip():
        raise ModelError(_NO_NUMBERS)
    source = Source(io.BytesIO(), name)  # the text has been decoded already
    table = read_delimited(source, iter([content]), (), ReadOptions())
    columns: list[list[str]] = [[] for _ in table.names]
    lines: list[int] = []
    for chunk in table.chunks(measured=()):
        lines += chunk.lines
        for cells, column in zip(columns, chunk.columns, strict=True):
            cells += column.texts()
    if not lines:
        raise ModelError(_NO_NUMBERS)
    return table.names, columns, lines


def _numbers(columns: list[list[str]], lines: list[int], columns_before: int) -> Array:
    array = np.column_stack([Text(cells).numbers() for cells in columns])
    for row, place in np.argwhere(~np.isfinite(array)):
        cell = columns[place][row]
        if not INFINITY.fullmatch(cell):
            raise ModelError(
                f"Line {lines[row]}, column {columns_before + place + 1} holds {quoted(cell)}, "
                "which is no number. Give a plain number in every cell, such as 0 or -1.5."
            )
    return np.where(np.isfinite(array), array, np.inf)


def _is_label(cell: str) -> bool:
    return cell[:1].isalpha() and not is_missing(cell) and not INFINITY.fullmatch(cell)


def _check_preamble(lines: list[str]) -> None:
    """A faulty first row looks like a title, and a matrix without it might still fit the model."""
    for number, line in enumerate(map(str.strip, lines), 1):
        if _looks_like_a_row(line):
            raise ModelError(
                f"Line {number}, {quoted(line)}, is not a full row of numbers like those below it. "
                "Mend the row or, if it is a title, start it with #."
            )


def _looks_like_a_row(line: str) -> bool:
    if _SPREADSHEET_ERROR.match(line):
        return True
    if not line or line[0] in "#%":
        return False
    if _SEPARATOR.search(line):
        return any(map(_is_number, _SEPARATOR.split(line)))
    words = line.split()
    return 2 * sum(map(_is_number, words)) >= len(words)


def _is_number(cell: str) -> bool:
    return to_number(cell.strip(' "')) is not None
