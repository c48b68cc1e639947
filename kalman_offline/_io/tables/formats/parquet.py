"""Read Parquet, one file or a folder of parts, with the `parquet` extra."""

import contextlib
import itertools
import os
import re
import urllib.parse
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from kalman_offline._io.tables.columns import Column, Text
from kalman_offline._io.tables.formats.arrow import Arrow, import_pyarrow
from kalman_offline._io.tables.source import Source, format_of
from kalman_offline._io.tables.table import Chunk, Table
from kalman_online import DataError

_BATCH_ROWS = 2**14
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(source: Source, file: IO[bytes]) -> Table:
    parquet = _open(source.name, file)
    with _explaining_damage(source.name):
        schema = parquet.schema_arrow

    def chunks() -> Iterator[Chunk]:
        done = 0
        for batch in _batches(source.name, parquet):
            lines = range(done + 1, done + len(batch) + 1)
            done += len(batch)
            source.reach(done / max(parquet.metadata.num_rows, done))
            yield Chunk(list(map(Arrow, batch.columns)), lines)

    return Table(source, schema.names, chunks(), _blank(schema))


def read_parquet_folder(source: Source, folder: Path) -> Table:
    """The parts in the order of their names, with a column for each folder named KEY=VALUE."""
    parts = sorted(_parts(folder), key=_natural_order)
    if not parts:
        raise DataError(
            f"{folder}: This is a folder without Parquet files. Name a data file, or a folder of "
            "Parquet parts."
        )
    schema = _common_schema(folder, parts)
    partitions = {part: _partition(part.relative_to(folder)) for part in parts}
    all_keys = dict.fromkeys(itertools.chain.from_iterable(partitions.values()))
    keys = [key for key in all_keys if key not in schema.names]
    source.size = sum(part.stat().st_size for part in parts)
    blank = _blank(schema) + [Text([]) for _ in keys]
    chunks = _folder_chunks(source, partitions, schema, keys)
    return Table(source, [*schema.names, *keys], chunks, blank)


def _folder_chunks(
    source: Source, partitions: dict[Path, dict[str, str]], schema: Any, keys: list[str]
) -> Iterator[Chunk]:
    done = 0
    for part, partition in partitions.items():
        for columns in _read_part(part, schema):
            rows = len(columns[0])
            columns += [Text([partition.get(key, "")] * rows) for key in keys]
            yield Chunk(columns, range(done + 1, done + rows + 1))
            done += rows
        source.position += part.stat().st_size


def _parts(folder: Path) -> Iterator[Path]:
    """Spark, Hive and Dask keep what is not data under names that start with _ or a point."""

    def fail(error: OSError) -> None:
        raise error

    for parent, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        folders[:] = [name for name in folders if "=" in name or name[0] not in "._"]
        for name in files:
            path = Path(parent, name)
            if name[0] not in "._" and _is_parquet(path):
                yield path


def _is_parquet(path: Path) -> bool:
    if format_of(path) == "parquet":
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _natural_order(path: Path) -> list[str | int]:
    """A key by which part.2 comes before part.10."""
    pieces: list[str | int] = [*re.split(r"([0-9]+)", path.as_posix())]
    pieces[1::2] = map(int, pieces[1::2])
    return [*pieces, path.as_posix()]


def _partition(path: Path) -> dict[str, str]:
    partition = {}
    for folder in path.parent.parts:
        key, sign, value = map(urllib.parse.unquote, folder.partition("="))
        if sign:
            partition[key] = "" if value == _NULL_PARTITION else value
    return partition


def _common_schema(folder: Path, parts: list[Path]) -> Any:
    pa = import_pyarrow()
    schemas = []
    for part in parts:
        with part.open("rb") as file, _explaining_damage(str(part)):
            schema = _open(str(part), file).schema_arrow
        types = [column.arrow(pa).type for column in _blank(schema)]
        schemas.append(pa.schema(zip(schema.names, types, strict=True)))
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise DataError(
            f"{folder}: The parts' columns do not agree ({error}). Save them with one schema."
        ) from None


def _read_part(part: Path, schema: Any) -> Iterator[list[Column]]:
    """The part's rows in the schema's columns. One that it lacks is missing."""
    pa = import_pyarrow()
    with part.open("rb") as file:
        for batch in _batches(str(part), _open(str(part), file)):
            arrays = dict(zip(batch.schema.names, batch.columns, strict=True))
            absent = pa.nulls(len(batch))
            with _explaining_damage(str(part)):
                cast = [arrays.get(field.name, absent).cast(field.type) for field in schema]
            yield list(map(Arrow, cast))


def _open(name: str, file: IO[bytes]) -> Any:
    with _explaining_damage(name):
        return import_pyarrow().parquet.ParquetFile(file, buffer_size=2**20, pre_buffer=False)


def _batches(name: str, parquet: Any) -> Iterator[Any]:
    with _explaining_damage(name):
        for batch in filter(len, parquet.iter_batches(_BATCH_ROWS, use_threads=False)):
            batch.validate(full=True)  # that its text is UTF-8
            yield batch


def _blank(schema: Any) -> list[Column]:
    return [Arrow(import_pyarrow().nulls(0, field.type)) for field in schema]


@contextlib.contextmanager
def _explaining_damage(name: str) -> Iterator[None]:
    pa = import_pyarrow()
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise DataError(
            f"{name}: This is not Parquet, or it is damaged ({error}). Save it again."
        ) from None
