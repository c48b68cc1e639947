"""A data file as the batches that `_series` takes, for `run`, `fit` and `check`."""

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click
import numpy as np

from kalman_offline._io.tables.choice import choose, find_column
from kalman_offline._io.tables.columns import Column, Text
from kalman_offline._io.tables.reading import open_table
from kalman_offline._io.tables.samples import no_rows
from kalman_offline._io.tables.source import ReadOptions
from kalman_offline._io.tables.table import Chunk, Table
from kalman_offline._model.column import column_names
from kalman_offline._model.model import Model
from kalman_offline._series.batch import Batch, Origin, TimeColumn
from kalman_offline._series.keys import number_series
from kalman_offline._series.options import Options
from kalman_offline._series.recording import Recording, model_for, record
from kalman_online import Schedule
from kalman_online._core.statespace import StateSpace

say = functools.partial(click.echo, err=True)


class Reader:
    """Knows which columns of a table hold the samples, the inputs, the keys and the time."""

    def __init__(
        self, table: Table, model: StateSpace, options: Options, columns: Sequence[str] | None
    ) -> None:
        self.table = table
        self.by = [find_column(table, name) for name in options.by]
        self.time = None if options.time is None else find_column(table, options.time)
        self._labels = self.by if self.time is None else [*self.by, self.time]
        self._entries = [find_column(table, name) for name in column_names(model)]
        table.mark_quantities(self._entries)
        self._choice = choose(table, model, columns, [*self._labels, *self._entries])
        self._dtype = model.A.dtype
        if self._choice.note:
            say(self._choice.note)

    def chunks(self) -> Iterator[Chunk]:
        return self.table.chunks(self._choice.outputs)

    def batch(self, chunks: Iterable[Chunk]) -> Batch:
        """The rows of one chunk, or of many together, of which only the needed cells are kept."""
        Y = []
        u = []
        entries = []
        lines = []
        labels: dict[int, list[Column]] = {column: [] for column in self._labels}
        for chunk in chunks:
            Y.append(self.table.numbers(chunk, self._choice.outputs, self._dtype))
            u.append(self.table.numbers(chunk, self._choice.inputs, self._dtype, required=True))
            entries.append(self.table.numbers(chunk, self._entries, self._dtype))
            lines.append(chunk.lines)
            for column, parts in labels.items():
                parts.append(chunk.columns[column])
        if not lines:
            raise no_rows(self.table)
        cells = {column: _joined(parts) for column, parts in labels.items()}
        origin = Origin(functools.partial(self._describe, lines))
        names = self.table.names
        key_columns = [(names[column], cells[column].texts()) for column in self.by]
        keys, series = number_series(key_columns, sum(map(len, lines)), origin)
        time = None if self.time is None else TimeColumn(names[self.time], cells[self.time])
        return Batch(keys, series, *map(np.concatenate, (Y, u, entries)), time, origin)

    def _describe(self, lines: list[Sequence[int]], row: int, fault: str, name: str | None) -> str:
        column = None if name is None else self.table.names.index(name)
        return str(self.table.error(np.concatenate(lines)[row], fault, column))


@contextlib.contextmanager
def open_reader(
    path: Path | None, model: StateSpace, options: Options, reading: ReadOptions
) -> Iterator[Reader]:
    """No path, or -, is standard input."""
    wanted = [*(reading.columns or model.outputs), *model.inputs, *column_names(model)]
    wanted += options.by
    if options.time is not None:
        wanted.append(options.time)
    with open_table(path, reading, wanted) as table:
        yield Reader(table, model, options, reading.columns)


def read_recording(
    path: Path, source: Model | Schedule, options: Options, reading: ReadOptions
) -> Recording:
    """Read a whole file as the steps of the source's model."""
    model = model_for(source, options)
    with open_reader(path, model, options, reading) as reader:
        batch = reader.batch(reader.chunks())
    return record(model, batch, options, sort=False, say=say)


def _joined(parts: list[Column]) -> Column:
    if len(parts) == 1:
        return parts[0]
    return Text(list(itertools.chain.from_iterable(part.texts() for part in parts)))
