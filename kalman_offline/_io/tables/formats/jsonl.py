"""Read JSON Lines: on each line an object, an array, or one number."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson

from kalman_offline._io.nesting import nests_deeper
from kalman_offline._io.tables.cells import alike, fold, quoted
from kalman_offline._io.tables.formats.json_values import (
    SpannedValues,
    Values,
    load_exactly,
    loader_for,
)
from kalman_offline._io.tables.source import HEAD_ROWS, BadRow, NoData, Source
from kalman_offline._io.tables.spans import split_objects
from kalman_offline._io.tables.table import Chunk, Table, screened
from kalman_online import DataError

_MOST_DEPTH = 100
_MOST_LATE_KEYS = 100  # that are named, so that neither the log nor the memory fills up
_ONE_ARRAY = "This is one JSON array, not JSON Lines. Give one row a line, as `jq -c '.[]'` does."
_TOO_DEEP = f"The value nests more than {_MOST_DEPTH} levels deep. Flatten it, or leave it out."


@dataclass
class _Batch:
    """Parsed lines."""

    records: dict[int, Any] = field(default_factory=dict)  # by line
    errors: list[BadRow] = field(default_factory=list)


def read_jsonl(source: Source, blocks: Iterator[str], wanted: Sequence[str]) -> Table:
    lines = _Lines(source, blocks)
    head = _take_head(source, lines.batches())
    first_line = min(head.records)
    first = head.records[first_line]
    if isinstance(first, dict):
        objects = _Objects(source, list(head.records.values())[:HEAD_ROWS], wanted)
        table = Table(source, objects.names, objects.chunks(head, lines))
        table.has_fixed_columns = False
        return table
    if nests_deeper(first, 1):
        raise source.error(first_line, _ONE_ARRAY)
    width = len(_as_list(first))
    batches = itertools.chain([head], lines.batches())
    return Table(source, [None] * width, _array_chunks(source, batches, width))


class _Lines:
    """The blocks of a file, each of which is to be either parsed or split."""

    def __init__(self, source: Source, blocks: Iterator[str]) -> None:
        self.blocks = blocks
        self._source = source
        self._next_line = 1

    def batches(self) -> Iterator[_Batch]:
        return map(self.parse, self.blocks)

    def parse(self, block: str) -> _Batch:
        texts = block[:-1].split("\n")
        lines = dict(zip(self._number(len(texts)), texts, strict=True))
        loads = loader_for(block)
        batch = _Batch()
        for line, text in lines.items():
            try:
                batch.records[line] = loads(text)
            except ValueError:
                _parse_again(self._source, batch, line, text)
        if max(map(len, texts)) > 2 * _MOST_DEPTH:
            _reject_deep_records(self._source, batch, lines)
        return batch

    def split(self, block: str, names: list[str]) -> tuple[Chunk, list[BadRow]] | None:
        """Much quicker than `parse`, if each row is a flat object with its keys in this order."""
        keys = [orjson.dumps(name).decode() for name in names]
        split = split_objects(block.encode(), keys)
        if split is None:
            return None
        others = _Batch()
        for place, text in split.others.items():
            _parse_again(self._source, others, self._next_line + place, text[:-1])
            if others.records:
                return None
        lines = split.plain_lines(self._number(len(split.is_plain)).start)
        return Chunk(list(map(SpannedValues, split.columns)), lines), others.errors

    def _number(self, count: int) -> range:
        self._next_line += count
        return range(self._next_line - count, self._next_line)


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
        raise NoData(f"{source.name}: There is no data. Give one JSON object on each line.")
    return head


def _parse_again(source: Source, batch: _Batch, line: int, text: str) -> None:
    """Add a line that is not strict JSON to the batch, as a record or as an error."""
    bare = text.strip()
    if not bare or bare.startswith(("#", "//")):
        return
    try:
        batch.records[line] = load_exactly(bare)
    except ValueError:
        fault = f"{quoted(text)} is not valid JSON. Give one whole JSON object on each line."
        if bare == "[":
            fault = _ONE_ARRAY
        elif "[" * _MOST_DEPTH in bare:
            fault = _TOO_DEEP
        batch.errors.append(source.error(line, fault))


def _reject_deep_records(source: Source, batch: _Batch, lines: dict[int, str]) -> None:
    for line, text in lines.items():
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

    def chunks(self, head: _Batch, lines: _Lines) -> Iterator[Chunk]:
        yield from self._laid_out(head)
        for block in lines.blocks:
            rows = None if self._awaited else lines.split(block, self.names)
            if rows:
                yield from screened(self._source, *rows)
            else:
                yield from self._laid_out(lines.parse(block))
        if self._awaited and not self._source.stopped:
            raise DataError(
                f"{self._source.name}: No row had the key {min(self._awaited)!r}. "
                "Name the keys with --columns."
            )

    def _laid_out(self, batch: _Batch) -> Iterator[Chunk]:
        rows = self._rows(batch)
        self._awaited = [name for name in self._awaited if not _has_key(rows, name)]
        columns = [Values([row.get(name) for row in rows.values()]) for name in self.names]
        return screened(self._source, Chunk(columns, list(rows)), batch.errors)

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
