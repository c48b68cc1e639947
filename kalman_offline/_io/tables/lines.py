"""Spell rows as lines of CSV or of JSON."""

import itertools
import re
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import orjson

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.columns import Column, Numbers, Text
from kalman_offline._io.tables.inference import Inference

# A line that starts with "# " would be read back as a comment.
_NEEDS_QUOTES = re.compile(r'[",\r\n]|^##?(?:\s|$)')
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_HARMLESS = re.compile(r"[+-](inf|nan)?", re.IGNORECASE)
_SUSPECT_START = re.compile(r"\0[\s=+\-@＝＋－＠#']")  # in cells that each follow a NUL


class Lines(Protocol):
    def header(self) -> bytes:
        """What comes before the first row."""

    def spell(self, columns: Sequence[Column]) -> bytes:
        """One whole line for each row."""


class CsvLines:
    def __init__(self, names: Sequence[str], verbatim: bool) -> None:
        self._names = names
        self._verbatim = verbatim

    def header(self) -> bytes:
        return self.spell([Text([name]) for name in self._names])

    def spell(self, columns: Sequence[Column]) -> bytes:
        parts: list[list[str]] = []
        for are_floats, group in itertools.groupby(columns, _holds_floats):
            if are_floats:
                matrix = np.column_stack([column.numbers() for column in group])
                parts.append(cells.spell_rows(matrix))
            else:
                parts += map(self._cells, group)
        if len(columns) == 1:  # an empty line would be taken for spacing
            parts = [[cell or "NaN" for cell in parts[0]]]
        prefixes = [""] + [","] * (len(parts) - 1)
        return _join(parts, prefixes, "\n")

    def _cells(self, column: Column) -> list[str]:
        texts = column.texts()
        if column.array is not None:
            return texts
        joined = "\0" + "\0".join(texts)
        if any(mark in joined for mark in '",\r\n') or _SUSPECT_START.search(joined):
            return list(map(self._escape, texts))
        return texts

    def _escape(self, cell: str) -> str:
        # '=A1 gets a second apostrophe, to stay apart from what =A1 becomes.
        if not self._verbatim and _is_formula(cell.lstrip("'")):
            cell = "'" + cell
        if _NEEDS_QUOTES.search(cell):
            return '"' + cell.replace('"', '""') + '"'
        return cell


class JsonLines:
    def __init__(self, names: Sequence[str]) -> None:
        keys = [orjson.dumps(name).decode() for name in names]
        self._prefixes = ["{" + keys[0] + ":"] + [f",{key}:" for key in keys[1:]]
        self._inferences = [Inference() for _ in names]

    def header(self) -> bytes:
        return b""

    def spell(self, columns: Sequence[Column]) -> bytes:
        values = list(map(Inference.json, self._inferences, columns))
        return _join(values, self._prefixes, "}\n")


def _holds_floats(column: Column) -> bool:
    if not isinstance(column, Numbers):
        return False
    values = column.numbers()
    return values.dtype.kind == "f" and not np.isinf(values).any()


def _is_formula(cell: str) -> bool:
    if not _FORMULA.match(cell):
        return False
    return not _HARMLESS.fullmatch(cell) and cells.to_number(cell) is None


def _join(columns: list[list[str]], prefixes: list[str], end: str) -> bytes:
    """The rows, each cell after its column's prefix. One join is quicker than one a row."""
    row = []
    for prefix in prefixes:
        row += [prefix, ""]
    row.append(end)
    pieces = row * len(columns[0])
    for place, column in enumerate(columns):
        pieces[2 * place + 1 :: len(row)] = column
    return "".join(pieces).encode()
