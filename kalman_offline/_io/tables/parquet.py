"""Read and write Parquet, with the `parquet` extra."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import IO, Any

import orjson

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.columns import Column
from kalman_offline._io.tables.source import Source
from kalman_offline._io.tables.table import Chunk, Table
from kalman_offline._support.extras import import_extra
from kalman_online import DataError
from kalman_online._core.record import Array

_BATCH_ROWS = 2**13
_GROUP_BYTES = 2**23
_INTEGERS = re.compile(r"(?:(?:-?\d{1,19}|NaN|nan|NA)?,)*+")


def _pyarrow() -> Any:
    import_extra("pyarrow.parquet", "parquet", "Parquet")
    return import_extra("pyarrow", "parquet", "Parquet")


class _Arrow(Column):
    def __init__(self, values: Any) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    @cached_property
    def array(self) -> Array | None:
        pa, kind = _pyarrow(), self._values.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind):
            values: Array = self._values.to_numpy(zero_copy_only=False)
            return values
        return cells.quick_numbers(self.texts())

    def texts(self) -> list[str]:
        pa = _pyarrow()
        if pa.types.is_floating(self._values.type):
            return cells.spell(self._values.to_numpy(zero_copy_only=False))
        try:
            texts: list[str] = self._values.cast(pa.string()).fill_null("").to_pylist()
        except pa.ArrowException:  # lists, records and raw bytes
            values = self._values.to_pylist()
            texts = ["" if v is None else orjson.dumps(v, default=str).decode() for v in values]
        return texts

    def arrow(self, pyarrow: Any) -> Any:
        coded = pyarrow.types.is_dictionary(self._values.type)
        return self._values.dictionary_decode() if coded else self._values


def read_parquet(source: Source, file: IO[bytes]) -> Table:
    pa = _pyarrow()

    @contextlib.contextmanager
    def checked() -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise DataError(
                f"{source.name}: This is not Parquet, or it is damaged ({error}). Save it again."
            ) from None

    def chunks() -> Iterator[Chunk]:
        done = 0
        with checked():
            for batch in parquet.iter_batches(_BATCH_ROWS, use_threads=False):
                lines = range(done + 1, done + len(batch) + 1)
                done += len(batch)
                if lines:
                    source.position = (source.size or 0) * done // parquet.metadata.num_rows
                    yield Chunk([_Arrow(column) for column in batch.columns], lines)

    with checked():
        parquet = pa.parquet.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
        names = parquet.schema_arrow.names
    return Table(source, names, chunks(), unit="row")


class ParquetWriter:
    """Typed columns keep their type. Text becomes integers or floats if all of it can.

    Only the last row settles that, so the rows wait in a temporary file.
    """

    def __init__(self, stream: IO[bytes], names: Sequence[str], spool: IO[bytes]) -> None:
        self._pa = _pyarrow()
        self._stream, self._names, self._spool = stream, list(names), spool
        self._types: list[Any] = [None] * len(names)
        self._candidates = [["int64", "float64"] for _ in names]
        self._batches = 0

    def write(self, columns: Sequence[Column]) -> None:
        pa = self._pa
        arrays = [self._to_arrow(j, column) for j, column in enumerate(columns)]
        batch = pa.record_batch(arrays, names=self._names)
        with pa.ipc.new_stream(self._spool, batch.schema) as writer:
            writer.write_batch(batch)
        self._batches += 1

    def finish(self) -> None:
        pa = self._pa
        types = [
            kind or pa.type_for_alias([*candidates, "string"][0])
            for kind, candidates in zip(self._types, self._candidates, strict=True)
        ]
        schema = pa.schema(zip(self._names, types, strict=True))
        self._spool.seek(0)
        with pa.parquet.ParquetWriter(self._stream, schema) as writer:
            group: list[Any] = []
            for left in reversed(range(self._batches)):
                columns = pa.ipc.open_stream(self._spool).read_all().columns
                group.append(pa.table(list(map(self._cast, columns, types)), schema=schema))
                if not left or sum(part.nbytes for part in group) >= _GROUP_BYTES:
                    writer.write_table(pa.concat_tables(group))
                    group.clear()

    def _to_arrow(self, j: int, column: Column) -> Any:
        pa, candidates = self._pa, self._candidates[j]
        if (typed := column.arrow(pa)) is not None:
            self._types[j] = self._types[j] or typed.type
            return typed
        texts = column.texts()
        if column.array is None or column.array.dtype.kind == "c":
            candidates.clear()
        elif "int64" in candidates:
            whole = _INTEGERS.fullmatch(",".join(texts) + ",")
            if not whole or (abs(column.array) >= 2.0**63).any():
                candidates.remove("int64")
        return pa.array([text or None for text in texts], pa.string())

    def _cast(self, values: Any, kind: Any) -> Any:
        pa = self._pa
        if values.type == kind:
            return values
        if values.null_count == len(values):
            return pa.nulls(len(values), kind)
        if values.type == pa.string():
            values = pa.array(
                [None if t in cells.NULLS else t for t in values.to_pylist()], "string"
            )
        try:
            return values.cast(kind)
        except pa.ArrowException as error:
            raise DataError(f"A value does not fit its column ({error}). Write CSV.") from None
