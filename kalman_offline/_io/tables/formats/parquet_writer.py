"""Write Parquet, with the `parquet` extra."""

from collections.abc import Sequence
from typing import IO, Any

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.columns import Column
from kalman_offline._io.tables.formats.parquet import import_pyarrow
from kalman_offline._io.tables.inference import Inference
from kalman_online import DataError

_GROUP_BYTES = 2**23


class ParquetWriter:
    """Typed columns keep their type. Text becomes integers or floats if all of it can.

    Only the last row settles that, so the rows wait in the `spool`. `like` gives the types of the
    first columns for the case that no row comes.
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
        self._batches = 0

    def write(self, columns: Sequence[Column]) -> None:
        arrays = [self._to_arrow(place, column) for place, column in enumerate(columns)]
        batch = self._pa.record_batch(arrays, names=self._names)
        with self._pa.ipc.new_stream(self._spool, batch.schema) as writer:
            writer.write_batch(batch)
        self._batches += 1

    def finish(self) -> None:
        pa = self._pa
        schema = self._schema()
        self._spool.seek(0)
        with pa.parquet.ParquetWriter(self._stream, schema) as writer:
            group: list[Any] = []
            for batches_left in reversed(range(self._batches)):
                columns = pa.ipc.open_stream(self._spool).read_all().columns
                group.append(pa.table(list(map(self._cast, columns, schema)), schema=schema))
                if not batches_left or sum(part.nbytes for part in group) >= _GROUP_BYTES:
                    writer.write_table(pa.concat_tables(group))
                    group.clear()

    def _schema(self) -> Any:
        pa = self._pa
        if not self._batches:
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
            return self._pa.array([text or None for text in column.texts()], "string")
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
        texts = [None if text in cells.NULLS else text for text in values.to_pylist()]
        return self._pa.array(texts, "string")
