"""Read JSON Lines: on each line an object, an array, or one number."""

import itertools
import json
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson

from kalman_offline._io.nesting import nests_deeper
from kalman_offline._io.tables.cells import alike, fold, quoted
from kalman_offline._io.tables.columns import Values
from kalman_offline._io.tables.source import HEAD_ROWS, BadRow, Source
from kalman_offline._io.tables.table import Chunk, Table, screened
from kalman_online import DataError

_MOST_DEPTH = 100
_MOST_LATE_KEYS = 100  # that are named, so that neither the log nor the memory fills up
_ONE_ARRAY = "This is one JSON array, not JSON Lines. Give one row a line, as `jq -c '.[]'` does."
_TOO_DEEP = f"The value nests more than {_MOST_DEPTH} levels deep. Flatten it, or leave it out."

# orjson rounds an integer beyond 64 bits to a float. With every digit as 0, one is quick to find.
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789:,[\t\n", b"0" * 9 + b" " * 5)
_LONG_INTEGERS = (b" " + b"0" * 20, b" -" + b"0" * 19)


@dataclass
class _Batch:
    """Parsed lines."""

    records: dict[int, Any] = field(default_factory=dict)  # by line
    errors: list[BadRow] = field(default_factory=list)


def read_jsonl(source: Source, blocks: Iterator[str], wanted: Sequence[str]) -> Table:
    batches = _parse_blocks(source, blocks)
    head = _take_head(source, batches)
    first_line = min(head.records)
    first = head.records[first_line]
    batches = itertools.chain([head], batches)
    if isinstance(first, dict):
        objects = _Objects(source, list(head.records.values())[:HEAD_ROWS], wanted)
        return Table(source, objects.names, objects.chunks(batches))
    if nests_deeper(first, 1):
        raise source.error(first_line, _ONE_ARRAY)
    width = len(_as_list(first))
    return Table(source, [None] * width, _array_chunks(source, batches, width))


def _take_head(source: Source, batches: Iterator[_Batch]) -> _Batch:
    """Enough records to learn the keys from; from a pipe, the first that come."""
    head = _Batch()
    for batch in batches:
        head.records |= batch.records
        head.errors += batch.errors
        if not head.records:
            for error in head.errors:
                source.reject(error)
            head.errors.clear()
        elif source.live or len(head.records) >= HEAD_ROWS:
            break
    if not head.records:
        raise DataError(f"{source.name}: There is no data. Give one JSON object on each line.")
    return head


def _parse_blocks(source: Source, blocks: Iterator[str]) -> Iterator[_Batch]:
    first_line = 1
    for block in blocks:
        lines = block[:-1].split("\n")
        loads = _load_exactly if _may_have_long_integers(block) else orjson.loads
        batch = _Batch()
        for line, text in enumerate(lines, first_line):
            try:
                batch.records[line] = loads(text)
            except ValueError:
                _parse_again(source, batch, line, text)
        if max(map(len, lines)) > 2 * _MOST_DEPTH:
            _reject_deep_records(source, batch, lines, first_line)
        first_line += len(lines)
        yield batch


def _may_have_long_integers(text: str) -> bool:
    shapes = b" " + text.encode().translate(_DIGITS_AS_ZEROS)
    return any(integer in shapes for integer in _LONG_INTEGERS)


def _load_exactly(text: str) -> Any:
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


def _parse_again(source: Source, batch: _Batch, line: int, text: str) -> None:
    """Add a line that is not strict JSON to the batch, as a record or as an error."""
    bare = text.strip()
    if not bare or bare.startswith(("#", "//")):
        return
    try:
        batch.records[line] = _load_exactly(bare)
    except ValueError:
        fault = f"{quoted(text)} is not valid JSON. Give one whole JSON object on each line."
        if bare == "[":
            fault = _ONE_ARRAY
        elif "[" * _MOST_DEPTH in bare:
            fault = _TOO_DEEP
        batch.errors.append(source.error(line, fault))


def _reject_deep_records(source: Source, batch: _Batch, lines: list[str], first_line: int) -> None:
    for line, text in enumerate(lines, first_line):
        has_many_brackets = text.count("[") + text.count("{") > _MOST_DEPTH
        if has_many_brackets and nests_deeper(batch.records.get(line), _MOST_DEPTH):
            del batch.records[line]
            batch.errors.append(source.error(line, _TOO_DEEP))


def _as_list(record: Any) -> list[Any]:
    return record if isinstance(record, list) else [record]


def _array_chunks(source: Source, batches: Iterator[_Batch], width: int) -> Iterator[Chunk]:
    for batch in batches:
        rows = {}
        for line, record in batch.records.items():
            row = _as_list(record)
            if len(row) == width:
                rows[line] = row
                continue
            fault = f"The row has {len(row)} values, but the first has {width}."
            batch.errors.append(source.error(line, f"{fault} Write null for a missing one."))
        columns = [Values(list(column)) for column in zip(*rows.values(), strict=True)]
        yield from screened(source, Chunk(columns, list(rows)), batch.errors)


class _Objects:
    """Lays objects out in columns: the keys of the first ones. A key left out is missing."""

    def __init__(self, source: Source, first: list[Any], wanted: Sequence[str]) -> None:
        self._source = source
        self.names = _keys_of(first)
        self._awaited: list[str] = []  # wanted keys of a slow sensor that has not reported yet
        absent = [name for name in wanted if not any(alike(name, key) for key in self.names)]
        if source.live and len(absent) < len(wanted):
            self._awaited = absent
            self.names += absent
        self._by_folded = {fold(name): name for name in self.names}
        self._late_keys: set[str] = set()

    def chunks(self, batches: Iterator[_Batch]) -> Iterator[Chunk]:
        for batch in batches:
            rows = self._rows(batch)
            self._awaited = [name for name in self._awaited if not _has_key(rows, name)]
            columns = [Values([row.get(name) for row in rows.values()]) for name in self.names]
            yield from screened(self._source, Chunk(columns, list(rows)), batch.errors)
        if self._awaited and not self._source.stopped:
            raise DataError(
                f"{self._source.name}: No row had the key {min(self._awaited)!r}. "
                "Name the keys with --columns."
            )

    def _rows(self, batch: _Batch) -> dict[int, dict[str, Any]]:
        """The objects by line, with their keys spelt as the columns' names are."""
        keys = set(self.names)
        rows = {}
        for line, record in batch.records.items():
            if not isinstance(record, dict):
                fault = "This is not a JSON object, as the first row is. Give every row one form."
                batch.errors.append(self._source.error(line, fault))
            elif record.keys() <= keys:
                rows[line] = record
            else:
                rows[line] = self._respell(record, keys, line)
        return rows

    def _respell(self, record: dict[str, Any], keys: set[str], line: int) -> dict[str, Any]:
        row = dict(record)
        for key in sorted(record.keys() - keys):
            name = self._by_folded.get(fold(key))
            if name is not None:
                row.setdefault(name, record[key])
            elif key not in self._late_keys and len(self._late_keys) < _MOST_LATE_KEYS:
                self._late_keys.add(key)
                fault = f"The key {key!r} is left out, because the first rows do not have it."
                warnings.warn(str(self._source.error(line, fault)), stacklevel=1)
        return row


def _has_key(rows: dict[int, dict[str, Any]], name: str) -> bool:
    return any(name in row for row in rows.values())


def _keys_of(records: list[Any]) -> list[str]:
    """The keys in the order of their first use, without later spellings of the same."""
    names: list[str] = []
    known: set[str] = set()
    for record in records:
        if isinstance(record, dict):
            new = [key for key in record if fold(key) not in known]
            names += new
            known.update(map(fold, new))
    return names
