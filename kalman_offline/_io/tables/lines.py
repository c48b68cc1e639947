"""Spell rows as lines of CSV or of JSON."""

import itertools
import re
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import orjson

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.columns import Column, Numbers, Text, respelt
from kalman_offline._io.tables.inference import Inference
from kalman_offline._io.tables.spans import Spans, byte_set, join

# A line that starts with "# " would be read back as a comment.
_NEEDS_QUOTES = re.compile(r'[",\r\n]|^##?(?:\s|$)')
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_HARMLESS = re.compile(r"[+-](inf|nan)?", re.IGNORECASE)

# A cell with none of these needs no closer look.
_SPECIAL = byte_set('",\r\n')
_SUSPECT_STARTS = byte_set("=+-@#' \t\v\f\x1c\x1d\x1e\x1f", beyond_ascii=True)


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
        parts: list[Spans] = []
        for are_floats, group in itertools.groupby(columns, _holds_floats):
            if are_floats:
                matrix = np.column_stack([column.numbers() for column in group])
                parts.append(cells.spell_rows(matrix))
            else:
                parts += map(self._cells, group)
        if len(columns) == 1:  # an empty line would be taken for spacing
            parts = [parts[0].replaced(parts[0].lengths == 0, b"NaN")]
        commas = [","] * (len(parts) - 1)
        return join(parts, ["", *commas, "\n"])

    def _cells(self, column: Column) -> Spans:
        spans = column.spans
        if column.array is not None:
            return spans
        is_suspect = spans.having(_SPECIAL) | spans.starting(_SUSPECT_STARTS)
        if not is_suspect.any():
            return spans
        is_suspect &= np.isinf(spans.numbers(()))  # -1.5 is no formula
        return spans.spliced(is_suspect, respelt(spans.take(is_suspect).texts(), self._escape))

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
        later = [f",{key}:" for key in keys[1:]]
        self._separators = ["{" + keys[0] + ":", *later, "}\n"]
        self._inferences = [Inference() for _ in names]

    def header(self) -> bytes:
        return b""

    def spell(self, columns: Sequence[Column]) -> bytes:
        values = list(map(Inference.json, self._inferences, columns))
        return join(values, self._separators)


def _holds_floats(column: Column) -> bool:
    if not isinstance(column, Numbers):
        return False
    values = column.numbers()
    return values.dtype.kind == "f" and not np.isinf(values).any()


def _is_formula(cell: str) -> bool:
    if not _FORMULA.match(cell):
        return False
    return not _HARMLESS.fullmatch(cell) and cells.to_number(cell) is None
