"""Columns in Arrow arrays, as Parquet is read.

They are read through their buffers, because pyarrow's own conversions first import pandas.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import orjson
from numpy.typing import DTypeLike

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.columns import Column, json_strings
from kalman_offline._io.tables.spans import Spans
from kalman_offline._support.extras import import_extra
from kalman_online._core.record import Array

_NUMERIC_KINDS = {"signed_integer": "i", "unsigned_integer": "u", "floating": "f", "duration": "i"}


def import_pyarrow() -> Any:
    import_extra("pyarrow.parquet", "parquet", "Parquet")
    return import_extra("pyarrow", "parquet", "Parquet")


class Arrow(Column):
    """Cells of an Arrow array, which keep its type."""

    def __init__(self, values: Any) -> None:
        self._pa = import_pyarrow()
        if self._pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        self._values = values
        if self._is("duration"):
            self.time_unit = values.type.unit

    def __len__(self) -> int:
        return len(self._values)

    @cached_property
    def array(self) -> Array | None:
        for kind, letter in _NUMERIC_KINDS.items():
            if self._is(kind):
                return self._filled(f"{letter}{self._values.type.bit_width // 8}", np.nan)
        return cells.quick_numbers(self.texts())

    @cached_property
    def spans(self) -> Spans:
        if not self._is("string", "large_string") or self._values.null_count or not len(self):
            return Spans.of(self._spelt())
        offset_type = np.int32 if self._is("string") else np.int64
        offsets = self._items(offset_type, len(self) + 1).astype(np.int64)
        text = self._values.buffers()[2] or b""
        return Spans(bytes(text), offsets[:-1], offsets[1:])

    def texts(self) -> list[str]:
        return self._texts

    def instants(self) -> tuple[Array, str | None] | None:
        if not self._is("timestamp"):
            return None
        kind = self._values.type
        return self._filled(f"datetime64[{kind.unit}]", np.datetime64("NaT", kind.unit)), kind.tz

    def holds_strings(self) -> bool:
        return self._is("string", "large_string", "binary", "large_binary", "fixed_size_binary")

    def json(self) -> Spans | None:
        if self._is("integer", "boolean", "nested"):
            return self.spans.replaced(self.spans.lengths == 0, b"null")
        if self._is("timestamp", "date", "time"):
            return json_strings(self.texts())
        return None

    def arrow(self, pyarrow: Any) -> Any:
        return self._values

    def _take(self, rows: Array) -> Column:
        if len(rows) and (np.diff(rows) == 1).all():  # which needs no pyarrow.compute
            return Arrow(self._values.slice(rows[0], len(rows)))
        return Arrow(self._values.take(rows))

    def _followed_by(self, others: Sequence["Arrow"]) -> Column:
        return Arrow(self._pa.concat_arrays([column._values for column in (self, *others)]))

    def _is(self, *kinds: str) -> bool:
        return any(getattr(self._pa.types, f"is_{kind}")(self._values.type) for kind in kinds)

    def _items(self, dtype: DTypeLike, count: int) -> Array:
        """The values, or for text the offsets."""
        start = self._values.offset
        return np.frombuffer(self._values.buffers()[1] or b"", dtype, start + count)[start:]

    def _filled(self, dtype: DTypeLike, null: Any) -> Array:
        values = self._items(dtype, len(self))
        if not self._values.null_count:
            return values
        bits = np.frombuffer(self._values.buffers()[0], np.uint8)
        is_valid = np.unpackbits(bits, bitorder="little")[self._values.offset :][: len(self)]
        return np.where(is_valid, values, null)

    @cached_property
    def _texts(self) -> list[str]:
        return self.spans.texts()

    def _spelt(self) -> list[str]:
        if self._is("floating"):
            return cells.spell(self.numbers())
        values = self._values
        if self._is("duration"):
            values = values.cast("int64")
        try:
            return [text or "" for text in values.cast("string").to_pylist()]
        except self._pa.ArrowException:  # lists, records and raw bytes
            return list(map(_as_text, values.to_pylist()))


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return orjson.dumps(value, default=str).decode()
