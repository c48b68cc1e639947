"""Read JSON Lines: on each line an object, an array, or one number."""

import itertools
import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import orjson

from kalman_offline._io.tables.cells import alike, fold
from kalman_offline._io.tables.columns import Values
from kalman_offline._io.tables.source import HEAD_ROWS, Source
from kalman_offline._io.tables.table import Chunk, Table, quoted
from kalman_online import DataError

_Records = dict[int, Any]  # by line

_ONE_ARRAY = "This is one JSON array, not JSON Lines. Give one row a line, as `jq -c '.[]'` does."


def read_jsonl(source: Source, blocks: Iterator[str], wanted: Sequence[str]) -> Table:
    batches = _parse(source, blocks)
    head: _Records = {}
    for batch in batches:
        head |= batch
        if source.live or len(head) >= HEAD_ROWS:
            break
    if not head:
        raise DataError(f"{source.name}: There is no data. Give one JSON object on each line.")
    first = list(head.values())[:HEAD_ROWS]
    if isinstance(first[0], list) and any(isinstance(each, dict | list) for each in first[0]):
        raise source.error(min(head), _ONE_ARRAY)
    batches = itertools.chain([head], batches)
    if not isinstance(first[0], dict):
        width = len(first[0]) if isinstance(first[0], list) else 1
        return Table(source, [None] * width, (_arrays(source, b, width) for b in batches))
    objects = _Objects(source, first, wanted)
    return Table(source, objects.names, objects.chunks(batches))


def _parse(source: Source, blocks: Iterator[str]) -> Iterator[_Records]:
    start = 1
    for block in blocks:
        lines = block[:-1].split("\n")
        records = {}
        for line, text in enumerate(lines, start):
            try:
                records[line] = orjson.loads(text)
            except orjson.JSONDecodeError:
                if text.strip() and not text.lstrip().startswith(("#", "//")):
                    records[line] = _parse_leniently(source, line, text)
        start += len(lines)
        if records:
            yield records


def _parse_leniently(source: Source, line: int, text: str) -> Any:
    """Python's json writes NaN and Infinity, which strict JSON lacks."""
    try:
        value = json.loads(text, parse_constant=lambda word: None if word == "NaN" else word)
        if orjson.loads(orjson.dumps(value)) == value:  # not so after an overflow
            return value
    except (ValueError, TypeError, RecursionError):
        pass
    if text.strip() == "[":
        raise source.error(line, _ONE_ARRAY)
    raise source.error(
        line, f"{quoted(text)} is not valid JSON. Give one whole JSON object on each line."
    )


def _arrays(source: Source, records: _Records, width: int) -> Chunk:
    rows = [record if isinstance(record, list) else [record] for record in records.values()]
    for line, row in zip(records, rows, strict=True):
        if len(row) != width:
            fault = f"The row has {len(row)} values, but the first has {width}."
            raise source.error(line, f"{fault} Write null for a missing one.")
    return Chunk([Values(list(column)) for column in zip(*rows, strict=True)], list(records))


class _Objects:
    """Lays objects out in columns: the keys of the first ones. A key left out is missing."""

    def __init__(self, source: Source, first: list[Any], wanted: Sequence[str]) -> None:
        self._source = source
        self.names: list[str] = []
        for record in first:
            if isinstance(record, dict):
                known = {fold(name) for name in self.names}
                self.names += [key for key in record if fold(key) not in known]
        # A slow sensor may not have reported yet.
        absent = [name for name in wanted if not any(alike(name, key) for key in self.names)]
        self._unseen = set(absent) if len(absent) < len(wanted) and source.live else set()
        self.names += [name for name in absent if name in self._unseen]
        self._folded = {fold(name): name for name in self.names}
        self._spellings: dict[str, str | None] = {name: name for name in self.names}

    def chunks(self, batches: Iterator[_Records]) -> Iterator[Chunk]:
        keys = set(self.names)
        for records in batches:
            rows = [
                row if isinstance(row, dict) and row.keys() <= keys else self._respell(row, line)
                for line, row in records.items()
            ]
            self._unseen = {name for name in self._unseen if all(name not in r for r in rows)}
            columns = [Values([row.get(name) for row in rows]) for name in self.names]
            yield Chunk(columns, list(records))
        if self._unseen:
            raise DataError(
                f"{self._source.name}: No row had the key {min(self._unseen)!r}. "
                "Name the keys with --columns."
            )

    def _respell(self, record: Any, line: int) -> dict[Any, Any]:
        if not isinstance(record, dict):
            fault = "This is not a JSON object, as the first row is. Give every row the same form."
            raise self._source.error(line, fault)
        for key in record.keys() - self._spellings.keys():
            self._spellings[key] = self._folded.get(fold(key))
            if self._spellings[key] is None:
                fault = f"The key {key!r} is left out, because the first rows do not have it."
                warnings.warn(str(self._source.error(line, fault)), stacklevel=1)
        return {self._spellings[key]: value for key, value in record.items()}
