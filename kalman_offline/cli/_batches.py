"""A data file as the batches that `_series` takes, for `run`, `fit` and `check`."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click
import numpy as np

from kalman_offline._io.tables.cells import closest
from kalman_offline._io.tables.choice import choose, find_column
from kalman_offline._io.tables.columns import Column
from kalman_offline._io.tables.reading import open_table
from kalman_offline._io.tables.samples import no_rows
from kalman_offline._io.tables.source import Hooks, ReadOptions
from kalman_offline._io.tables.table import Chunk, Table
from kalman_offline._model.column import column_names
from kalman_offline._model.model import Model
from kalman_offline._series.angles import angle_outputs
from kalman_offline._series.batch import Batch, Origin, TimeColumn, warn_of_bad_rows
from kalman_offline._series.cells import Parts
from kalman_offline._series.keys import number_series
from kalman_offline._series.options import Options
from kalman_offline._series.recording import Recording, model_for, record
from kalman_online import KalmanError, Schedule
from kalman_online._core.statespace import StateSpace

say = functools.partial(click.echo, err=True)


class Reader:
    """Knows which columns of a table hold the samples, the inputs, the keys and the time."""

    def __init__(
        self, table: Table, model: StateSpace, options: Options, columns: Sequence[str] | None
    ) -> None:
        self.table = table
        self.by = [find_column(table, name) for name in options.by]
        self.time = [find_column(table, name) for name in _time_names(options, table.names)]
        self._labels = [*self.by, *self.time]
        self._entries = [find_column(table, name) for name in column_names(model)]
        table.mark_quantities([*self._labels, *self._entries])
        table.mark_keys(self.by)
        self._choice = choose(table, model, columns, [*self._labels, *self._entries])
        self._angles = self._find_angles(model, options)
        self._sorts = options.sort
        self._dtype = model.A.dtype
        if self._choice.note:
            say(self._choice.note)

    def chunks(self) -> Iterator[Chunk]:
        """To be sorted, the rows come as one chunk."""
        choice = self._choice
        chunks = self.table.usable_chunks(choice.outputs, choice.inputs, self._entries, self._dtype)
        if self._sorts and (every := list(chunks)):
            return iter([Chunk.joined(every)])
        return chunks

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
        cells = {column: parts[0].followed_by(parts[1:]) for column, parts in labels.items()}
        origin = Origin(functools.partial(self._describe, lines))
        key_columns = [(self.table.names[column], cells[column].texts()) for column in self.by]
        keys, series, faults = number_series(key_columns, sum(map(len, lines)), origin)
        return Batch(
            keys=keys,
            series=series,
            Y=np.concatenate(Y),
            u=np.concatenate(u),
            entries=np.concatenate(entries),
            time=self._time(cells),
            origin=origin,
            angles=self._angles,
            faults=faults,
        )

    def _time(self, cells: dict[int, Column]) -> TimeColumn | None:
        if not self.time:
            return None
        name = ",".join(self.table.names[column] for column in self.time)
        parts = [cells[column] for column in self.time]
        return TimeColumn(name, parts[0] if len(parts) == 1 else Parts(parts))

    def _find_angles(self, model: StateSpace, options: Options) -> tuple[int, ...]:
        """An angle goes by its column's name, or by the model's name for that output."""
        outputs = self._choice.outputs
        columns = []
        for angle in options.angle:
            name = str(angle.column)
            if name in model.outputs and not closest(self.table.names, name):
                columns.append(outputs[model.outputs.index(name)])
            else:
                columns.append(find_column(self.table, name))
        names = self.table.names
        return angle_outputs([names[j] for j in columns], [names[j] for j in outputs])

    def _describe(self, lines: list[Sequence[int]], row: int, fault: str, name: str | None) -> str:
        for part in lines:
            if row < len(part):
                break
            row -= len(part)
        return str(self.table.source.error(part[row], fault, name))


@contextlib.contextmanager
def open_reader(
    path: Path | None,
    model: StateSpace,
    options: Options,
    reading: ReadOptions,
    hooks: Hooks | None = None,
) -> Iterator[Reader]:
    """No path, or -, is standard input."""
    wanted = [*(reading.columns or model.outputs), *model.inputs, *column_names(model)]
    wanted += options.by
    wanted += _time_names(options, [])
    with open_table(path, reading, wanted, hooks) as table:
        yield Reader(table, model, options, reading.columns)


def read_recording(
    path: Path, source: Model | Schedule, options: Options, reading: ReadOptions
) -> Recording:
    """Read a whole file as the steps of the source's model."""
    model = model_for(source, options)
    bad: list[KalmanError] = []
    hooks = Hooks(on_bad_row=bad.append if options.bad_rows == "skip" else None)
    try:
        with open_reader(path, model, options, reading, hooks) as reader:
            batch = reader.batch(reader.chunks())
        return record(model, batch, options, options.sort, bad.extend, say)
    finally:
        warn_of_bad_rows(bad)


def _time_names(options: Options, header: Sequence[str]) -> list[str]:
    """Commas part the names of several columns, unless the header has the whole as one name."""
    if options.time is None:
        return []
    if closest(header, options.time):
        return [options.time]
    return [name.strip() for name in options.time.split(",")]
