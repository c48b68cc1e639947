"""Write Parquet, with the `parquet` extra."""

import contextlib
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from kalman_offline._io.tables.columns import Column, Spanned, arrow_strings
from kalman_offline._io.tables.formats.arrow import import_pyarrow
from kalman_offline._io.tables.inference import Inference
from kalman_offline._io.tables.spans import Spans
from kalman_online import DataError

_GROUP_BYTES = 2**23


class ParquetWriter:
    """Typed columns keep their type. Text becomes integers or floats if all of it can.

    Only the last row settles that, so rows with text wait in the `spool`. `like` gives the types
    of the first columns for the case that no row comes.
    """

    def __init__(
        self, stream: IO[bytes], names: Sequence[str], spool: IO[bytes], like: Sequence[Column]
    ) -> None:
        self._pa = import_pyarrow()
        self._stream = stream
        self._names = list(names)
        self._spool = spool
        self._like = like
        self._types: list[Any] = [None] * len(names)  # of the columns that came typed
        self._inferences = [Inference() for _ in names]
        self._has_rows = False
        self._spooled = 0  # batches
        self._group: list[Any] = []  # the tables of the next row group
        self._file: Any = None  # once the types are settled

    def write(self, columns: Sequence[Column]) -> None:
        arrays = [self._to_arrow(place, column) for place, column in enumerate(columns)]
        self._has_rows = True
        if not self._spooled and all(kind is not None for kind in self._types):
            self._add(arrays)
            return
        batch = self._pa.record_batch(arrays, names=self._names)
        with self._pa.ipc.new_stream(self._spool, batch.schema) as writer:
            writer.write_batch(batch)
        self._spooled += 1

    def finish(self) -> None:
        self._spool.seek(0)
        for _ in range(self._spooled):
            self._add(self._pa.ipc.open_stream(self._spool).read_all().columns)
        self._write_group()
        self._opened().close()

    def close(self) -> None:
        """After a failure, let go of the stream, which pyarrow would otherwise write to later."""
        if self._file is not None:
            with contextlib.suppress(OSError, self._pa.ArrowException):
                self._file.close()

    def _add(self, arrays: list[Any]) -> None:
        schema = self._opened().schema
        cast = list(map(self._cast, arrays, schema))
        self._group.append(self._pa.Table.from_arrays(cast, schema=schema))
        if sum(table.get_total_buffer_size() for table in self._group) >= _GROUP_BYTES:
            self._write_group()

    def _write_group(self) -> None:
        if self._group:
            self._file.write_table(self._pa.concat_tables(self._group))
            self._group.clear()

    def _opened(self) -> Any:
        if self._file is None:
            schema = self._schema()
            # Floats and times hardly repeat, and a dictionary of them costs most of the time.
            is_continuous = (self._pa.types.is_floating, self._pa.types.is_timestamp)
            repeating = [
                field.name
                for field in schema
                if not any(test(field.type) for test in is_continuous)
            ]
            self._file = self._pa.parquet.ParquetWriter(
                self._stream, schema, use_dictionary=repeating
            )
        return self._file

    def _schema(self) -> Any:
        pa = self._pa
        if not self._has_rows:
            for place, column in enumerate(self._like):
                self._to_arrow(place, column)
            for place in range(len(self._like), len(self._names)):
                self._types[place] = pa.float64()
        types = [
            pa.type_for_alias(inference.arrow_type()) if kind is None else kind
            for kind, inference in zip(self._types, self._inferences, strict=True)
        ]
        return pa.schema(zip(self._names, types, strict=True))

    def _to_arrow(self, place: int, column: Column) -> Any:
        typed = column.arrow(self._pa)
        if typed is None:
            self._inferences[place].learn(column)
            return arrow_strings(self._pa, column.spans)
        if self._types[place] is None:
            self._types[place] = typed.type
        return typed

    def _cast(self, values: Any, field: Any) -> Any:
        pa = self._pa
        if values.type == field.type:
            return values
        if values.null_count == len(values):
            return pa.nulls(len(values), field.type)
        try:
            if values.type == pa.string() and field.type != pa.large_string():
                values = self._without_null_words(values)
            if pa.types.is_duration(field.type):  # whose text is a count of its unit
                values = values.cast("int64")
            return values.cast(field.type)
        except pa.ArrowException as error:
            raise DataError(
                f"A value does not fit the type of column {field.name!r} ({error}). Write CSV."
            ) from None

    def _without_null_words(self, values: Any) -> Any:
        """With null for NA and its like, in a column that otherwise holds numbers."""
        column = Spanned(Spans.of([text or "" for text in values.to_pylist()]))
        if column.array is None:
            return values
        return arrow_strings(self._pa, column.spans.replaced(np.isnan(column.array), b""))
