"""A matrix in a CSV file: one row a line, perhaps below a title, perhaps with labels."""

import re
from pathlib import Path

import numpy as np

from kalman_offline._io.model_files import text
from kalman_offline._io.model_files.grids import Grid
from kalman_offline._io.tables.cells import is_missing, to_number
from kalman_offline._io.tables.reading import open_table
from kalman_offline._io.tables.source import ReadOptions
from kalman_offline._io.tables.table import quoted
from kalman_online import ModelError

INFINITY = re.compile(r"\+?inf(inity)?(\+0j)?", re.IGNORECASE)

_SPREADSHEET_ERROR = re.compile(r'"?(#[A-Z/0]+[!?]|#N/A)')
_NO_NUMBERS = "It has no numbers. Give one row of the matrix on each line."


def read_csv(path: Path) -> Grid:
    source = text.read(path, warn=False).split("\n")
    if not any(map(str.strip, source)):
        raise ModelError(_NO_NUMBERS)
    with open_table(path, ReadOptions(input_format="csv"), ()) as table:
        chunks, names = list(table.chunks(measured=())), tuple(table.names)
    if not chunks:
        raise ModelError(_NO_NUMBERS)
    lines = [line for chunk in chunks for line in chunk.lines]
    _check_preamble(source[: lines[0] - 1])
    cells = [
        [cell for chunk in chunks for cell in chunk.columns[j].texts()] for j in range(len(names))
    ]
    array = np.vstack([np.column_stack([c.numbers() for c in chunk.columns]) for chunk in chunks])

    first, end = int(len(cells) > 1 and lines[0] > 1 and all(map(_is_label, cells[0]))), len(cells)
    while end > first + 1 and not any(cells[end - 1]):  # each line ends in a separator
        end -= 1
    for row, j in np.argwhere(~np.isfinite(array)):
        if first <= j < end and not INFINITY.fullmatch(cell := cells[j][row]):
            raise ModelError(
                f"Line {lines[row]}, column {j + 1} holds {quoted(cell)}, which is no number. "
                "Give a plain number in every cell, such as 0 or -1.5."
            )
    array = np.where(np.isfinite(array), array, np.inf)[:, first:end]
    if all(map(INFINITY.fullmatch, names)):  # a row of inf looks like a header
        array = np.vstack([np.full(end - first, np.inf), array])
    return Grid(array, labels=(names[first:end], tuple(cells[0]) if first else ()))


def _is_label(cell: str) -> bool:
    return cell[:1].isalpha() and not is_missing(cell) and not INFINITY.fullmatch(cell)


def _check_preamble(lines: list[str]) -> None:
    """A faulty first row looks like a title, and a matrix without it might still fit the model."""
    for number, line in enumerate(map(str.strip, lines), 1):
        is_error = _SPREADSHEET_ERROR.match(line)
        if not line or (line[0] in "#%" and not is_error):
            continue
        has_cells = re.search("[,;|\t]", line)
        cells = re.split("[,;|\t]", line) if has_cells else line.split()
        numbers = sum(to_number(cell.strip(' "')) is not None for cell in cells)
        if is_error or numbers >= (1 if has_cells else len(cells) / 2):
            raise ModelError(
                f"Line {number}, {quoted(line)}, is not a full row of numbers like those below it. "
                "Mend the row or, if it is a title, start it with #."
            )
