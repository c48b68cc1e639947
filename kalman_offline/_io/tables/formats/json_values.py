"""JSON values, read without loss, and the columns that hold them."""

import json
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import orjson

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.columns import Column
from kalman_offline._io.tables.spans import Spans, byte_set, join
from kalman_online._core.record import Array

# orjson rounds an integer beyond 64 bits to a float. With every digit as 0, one is quick to find.
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789:,[\t\n", b"0" * 9 + b" " * 5)
_LONG_INTEGERS = (b" " + b"0" * 20, b" -" + b"0" * 19)
_QUOTE = byte_set('"')


class Values(Column):
    """Cells that came from JSON, and go back to it as they were."""

    def __init__(self, values: list[Any]) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def texts(self) -> list[str]:
        return self._texts

    def holds_strings(self) -> bool:
        return str in set(map(type, self._values))

    def json(self) -> Spans:
        return Spans.of(self._dumped())

    def _dumped(self) -> list[str]:
        texts = _dump(self._values)[1:-1].split(",")
        if self._values and len(texts) == len(self._values):  # so no value holds a comma
            return texts
        return list(map(_dump, self._values))

    @cached_property
    def _texts(self) -> list[str]:
        if set(map(type, self._values)) == {str}:
            return self._values
        texts = self._dumped()
        for row, value in enumerate(self._values):
            if value is None:
                texts[row] = ""
            elif isinstance(value, str):
                texts[row] = value
        return texts

    def _take(self, rows: Array) -> Column:
        return Values([self._values[row] for row in rows.tolist()])

    def _followed_by(self, others: Sequence["Values | SpannedValues"]) -> Column:
        return _joined([self, *others])


class SpannedValues(Column):
    """As `Values`, but they stay in the bytes of their file until they are asked for."""

    def __init__(self, values: Spans) -> None:
        self._json = values.replaced(values.lengths == 0, b"null")

    def __len__(self) -> int:
        return len(self._json.starts)

    def texts(self) -> list[str]:
        return self._parsed.texts()

    @cached_property
    def array(self) -> Array | None:
        values = self._json.numbers(["null"])
        if np.isinf(values).any():  # strings may hold numbers
            return cells.quick_numbers(self.texts())
        return values

    def holds_strings(self) -> bool:
        return bool(self._json.starting(_QUOTE).any())

    def json(self) -> Spans:
        return self._json

    @cached_property
    def _parsed(self) -> Values:
        text = "[" + join([self._json], ["", ","])[:-1].decode() + "]"
        return Values(loader_for(text)(text))

    def _take(self, rows: Array) -> Column:
        return SpannedValues(self._json.take(rows))

    def _followed_by(self, others: Sequence["Values | SpannedValues"]) -> Column:
        return _joined([self, *others])


def _joined(columns: Sequence[Values | SpannedValues]) -> Column:
    return SpannedValues(Spans.of([cell for column in columns for cell in column.json().texts()]))


def loader_for(text: str) -> Callable[[str], Any]:
    """The quickest parser that loses no digit of this text's integers."""
    shapes = b" " + text.encode().translate(_DIGITS_AS_ZEROS)
    if any(integer in shapes for integer in _LONG_INTEGERS):
        return load_exactly
    return orjson.loads


def load_exactly(text: str) -> Any:
    """Slower than orjson, but it keeps long integers, and knows the NaN that Python writes."""
    try:
        value = json.loads(text, parse_constant=_constant, parse_float=_finite_float)
        if "\\u" in text:
            json.dumps(value, ensure_ascii=False).encode()  # half a surrogate pair is no text
    except RecursionError:
        raise ValueError(text) from None
    return value


def _constant(word: str) -> str | None:
    return None if word == "NaN" else word


def _finite_float(text: str) -> float:
    value = float(text)
    if math.isinf(value):
        raise ValueError(text)
    return value


def _dump(value: Any) -> str:
    try:
        return orjson.dumps(value).decode()
    except orjson.JSONEncodeError:  # it has no integers beyond 64 bits
        return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
