"""Which type the untyped cells of a column get in JSON Lines and Parquet.

Text that looks like a number becomes one, unless two different cells would then be one value.
"""

import re

import numpy as np

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.columns import Column, Role, json_string, json_strings, respelt
from kalman_offline._io.tables.spans import Spans
from kalman_online._core.record import Array

_MOST_REMEMBERED = 2**16  # values of one column
_AS_READ = dict.fromkeys(cells.NULLS, "nan") | {"-0": "0"}  # an integer has only one zero
_JSON_NUMBER = re.compile(r"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?", re.ASCII)
_INTEGERS = re.compile(r"(?:(?:0|-?[1-9]\d{0,18}|NaN|nan|NA)?,)*+", re.ASCII)
_INTEGER = re.compile(r"0|-?[1-9]\d{0,18}", re.ASCII)


class Inference:
    """What the cells of one column have shown so far."""

    def __init__(self) -> None:
        self._role = Role.PASSED_THROUGH
        self._is_text = False  # even where it looks like a number
        self._has_words = False
        self._has_fractions = False
        self._has_long_integers = False  # which floats would round
        self._has_rows = False
        self._spellings: dict[int, str] = {}  # of the values so far, by their bits

    def json(self, column: Column) -> Spans:
        """The cells as JSON values. A line cannot be taken back, so each is typed on its own."""
        typed = column.json()
        self._note_role(column)
        if typed is not None:
            return typed
        self._observe(column)
        if self._is_text:
            return json_strings(column.texts())
        if self._role is Role.KEY:
            return respelt(column.texts(), _key_as_json)
        if self._has_words or self._has_long_integers:
            return respelt(column.texts(), self._cell_as_json)
        return column.spans.replaced(np.isnan(column.numbers()), b"null")

    def learn(self, column: Column) -> None:
        """Take in more cells, for `arrow_type`."""
        self._note_role(column)
        self._observe(column)
        if self._has_words or self._is_text or not len(column):
            return
        texts = column.texts()
        if self._role is Role.KEY:
            self._is_text = not all(map(_is_int64, filter(None, set(texts))))
        elif not self._has_fractions:
            are_whole = _INTEGERS.fullmatch(",".join(texts) + ",")
            self._has_fractions = not are_whole or not all(map(_is_int64, _long_integers(column)))

    def arrow_type(self) -> str:
        """The one type that holds all the cells that were learnt."""
        if self._is_text or self._has_words:
            return "string"
        if not self._has_rows:
            return "float64" if self._role is Role.QUANTITY else "string"
        if not self._has_fractions:
            return "int64"
        return "string" if self._has_long_integers else "float64"

    def _note_role(self, column: Column) -> None:
        """Forecast rows come without one, and go on as the rows before them."""
        if column.role is not Role.PASSED_THROUGH:
            self._role = column.role
        if column.holds_strings() and self._role is not Role.QUANTITY:
            self._is_text = True

    def _observe(self, column: Column) -> None:
        if self._is_text or not len(column):
            return
        self._has_rows = True
        if _real_numbers(column) is None:
            self._has_words = True
        if self._role is Role.PASSED_THROUGH:
            self._has_long_integers |= bool(_long_integers(column))
            self._is_text = self._has_two_spellings(column)

    def _has_two_spellings(self, column: Column) -> bool:
        """Whether two cells, such as 1.10 and 1.1, or NA and an empty one, have one value."""
        texts = set(column.texts())
        if self._has_words:  # then NA is a word too
            texts = set(filter(_JSON_NUMBER.fullmatch, texts))
        if self._has_long_integers:  # which stay apart as integers or as text
            texts = {cell for cell in texts if not _is_long_integer(cell)}
        spellings = list(texts)
        values = np.array(list(map(_AS_READ.get, spellings, spellings)), float)
        found = dict(zip(values.view(np.int64).tolist(), spellings, strict=True))
        if len(found) < len(spellings):
            return True
        for bits in found.keys() & self._spellings.keys():
            if found[bits] != self._spellings[bits]:
                return True
        if len(self._spellings) < _MOST_REMEMBERED:
            self._spellings |= found
        return False

    def _cell_as_json(self, cell: str) -> str:
        if cell in cells.NULLS and (self._role is Role.QUANTITY or not self._has_words):
            return "null"
        if not _JSON_NUMBER.fullmatch(cell):
            return json_string(cell)
        # Most readers of JSON round an integer beyond 64 bits.
        if self._role is not Role.QUANTITY and _is_long_integer(cell) and not _is_int64(cell):
            return json_string(cell)
        return cell


def _key_as_json(cell: str) -> str:
    return cell if _is_int64(cell) else json_string(cell)


def _real_numbers(column: Column) -> Array | None:
    values = column.array
    if values is None or np.iscomplexobj(values) or np.isinf(values).any():
        return None
    return values


def _is_int64(cell: str) -> bool:
    return bool(_INTEGER.fullmatch(cell)) and -(2**63) <= int(cell) < 2**63


def _is_long_integer(cell: str) -> bool:
    """Whether it is an integer with more digits than a float is sure to keep."""
    digits = cell.removeprefix("-")
    return len(digits) > 15 and digits.isdecimal()


def _long_integers(column: Column) -> list[str]:
    values = _real_numbers(column)
    if values is not None and not (abs(values) >= 1e15).any():
        return []
    return list(filter(_is_long_integer, column.texts()))
