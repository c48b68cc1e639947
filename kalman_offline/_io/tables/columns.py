"""A run of cells from one column, in whichever form its file holds them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import orjson

from kalman_offline._io.tables import cells
from kalman_online._core.record import Array

_JSON_NUMBER = re.compile(r"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?", re.ASCII)


class Column(ABC):
    """Every column can be text. A subclass adds what its own form does faster or better."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def texts(self) -> list[str]:
        """The cells in the plain form, unquoted."""

    @cached_property
    def array(self) -> Array | None:
        """The cells as numbers, if it is quick to see that all are numbers or NaN."""
        return cells.quick_numbers(self.texts())

    def numbers(self, missing: Collection[str] = ()) -> Array:
        """The cells as real or complex numbers: NaN if missing, and inf if they are neither."""
        values = self.array
        if values is None:
            values = np.array([_to_number(cell.strip(), missing) for cell in self.texts()])
        sentinels = [number for number in map(cells.to_number, missing) if number is not None]
        for number in sentinels:  # compared at the column's precision, which may be float32
            values = np.where(values == number, np.nan, values)
        return values

    def json(self) -> list[str]:
        """The cells as JSON values."""
        if self.array is not None and np.isrealobj(self.array) and not np.isinf(self.array).any():
            return list(map(cells.NULLS.get, texts := self.texts(), texts))
        return [_to_json(cell) for cell in self.texts()]

    def arrow(self, pyarrow: Any) -> Any:
        """The cells as a typed Arrow array, or None if only their text can tell the type."""
        return None


class Text(Column):
    def __init__(self, texts: list[str]) -> None:
        self._texts = texts

    def __len__(self) -> int:
        return len(self._texts)

    def texts(self) -> list[str]:
        return self._texts


class Numbers(Column):
    def __init__(self, values: Array) -> None:
        self.array = self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def texts(self) -> list[str]:
        return cells.spell(self._values)

    def arrow(self, pyarrow: Any) -> Any:
        if self._values.dtype.kind == "c":  # Parquet has no complex type
            return None
        native = self._values.astype(self._values.dtype.newbyteorder("="))
        return pyarrow.array(native, from_pandas=True)


class Labels(Text):
    """Codes that are written as words, except where only numbers fit."""

    def __init__(self, codes: Array, words: list[str]) -> None:
        super().__init__(np.array(words, object)[codes].tolist())
        self._codes = codes

    def numbers(self, missing: Collection[str] = ()) -> Array:
        return self._codes


class Values(Column):
    """Cells that came from JSON, and go back to it as they were."""

    def __init__(self, values: list[Any]) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def texts(self) -> list[str]:
        return self._texts

    def json(self) -> list[str]:
        texts = orjson.dumps(self._values).decode()[1:-1].split(",")
        if len(texts) == len(self._values):  # so no value holds a comma
            return texts
        return [orjson.dumps(value).decode() for value in self._values]

    @cached_property
    def _texts(self) -> list[str]:
        pairs = zip(self._values, self.json(), strict=True)
        return [v if isinstance(v, str) else "" if v is None else text for v, text in pairs]


def column_of(values: Array) -> Column:
    """The column for a one-dimensional array of any type."""
    return Numbers(values) if values.dtype.kind in "iufc" else Text(values.astype(str).tolist())


def _to_number(cell: str, missing: Collection[str]) -> float | complex:
    number = cells.to_number(cell)
    if number is not None:
        return number
    return np.nan if cells.is_missing(cell, missing) else np.inf


def _to_json(cell: str) -> str:
    if _JSON_NUMBER.fullmatch(cell):
        return cell
    return cells.NULLS.get(cell) or orjson.dumps(cell).decode()
