"""Read, feed and write, a chunk at a time."""

import contextlib
import itertools
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kalman_offline._io.tables.columns import Column, Labels, Numbers, Text
from kalman_offline._io.tables.source import ReadOptions, is_standard
from kalman_offline._io.tables.table import take_head
from kalman_offline._io.tables.writing import WriteOptions, Writer, open_writer
from kalman_offline._model.model import Model
from kalman_offline._model.shorthand import count
from kalman_offline._series import results, tally
from kalman_offline._series.batch import joined, selected
from kalman_offline._series.options import Options
from kalman_offline._series.results import Estimates
from kalman_offline._series.steps import Rows
from kalman_offline._series.stream import Stream
from kalman_offline._support.atomic import replacing
from kalman_offline._support.progress import progress
from kalman_offline.cli._batches import Reader, open_reader, say
from kalman_offline.cli._running import state
from kalman_offline.cli._running.picture import Picture
from kalman_online import Schedule


@dataclass(frozen=True)
class Extras:
    """What a run does besides filtering its rows."""

    state: Path | None
    smooth: bool
    forecast: int
    plot: Path | None


class _Answer(NamedTuple):
    cells: Sequence[Column]  # the data's own
    rows: Rows
    estimates: Estimates


def run(
    source: Schedule | Model,
    data: Path | None,
    options: Options,
    extras: Extras,
    reading: ReadOptions,
    writing: WriteOptions,
) -> None:
    """Write each row of the data with its estimate."""
    picture = Picture(extras.plot) if extras.plot else None
    stream = Stream(source, options, say)
    # The stack unwinds backwards, so the state takes its place only once the output has.
    with contextlib.ExitStack() as stack:
        reader = stack.enter_context(open_reader(data, stream.model, options, reading))
        saved = None
        if extras.state:
            state.resume(extras.state, stream)
            saved = stack.enter_context(replacing(extras.state))
        own_names = reader.table.names
        names = [*own_names, *results.column_names(stream.model, options, [*own_names])]
        writer = stack.enter_context(open_writer(names, writing, durable=bool(saved)))

        rows_are_on_screen = is_standard(writing.output) and sys.stdout.isatty()
        answers = _filtered(reader, stream, shows_progress=not rows_are_on_screen)
        if extras.smooth:
            answers = _smoothed(list(answers), stream)
        _write(answers, writer, options, picture)
        if saved:
            saved.write(state.dump(stream))
            saved.flush()
        _write(_forecast(reader, stream, extras.forecast), writer, options, picture)
        if picture:
            picture.save(stream, reader)
    for message in tally.alterations(stream.tally, stream.clock, stream.model, options).values():
        warnings.warn(message, stacklevel=1)
    say(_summary(stream, extras))


def _filtered(reader: Reader, stream: Stream, shows_progress: bool) -> Iterator[_Answer]:
    source = reader.table.source
    chunks = reader.chunks()
    head = take_head(chunks, source)
    if reader.time and len(head) > 1:
        stream.learn(reader.batch(head))  # so that the step does not depend on how rows are cut
    done = 0
    with progress("Filtering", source.size, "B") as advance:
        for chunk in itertools.chain(head, chunks):
            update = stream.prepare(reader.batch([chunk]))
            stream.commit(update)
            if stream.options.sort:
                chunk = chunk.take(update.kept)
            yield _Answer(chunk.columns, update.rows, update.estimates)
            if shows_progress:
                advance(source.position - done)
                done = source.position


def _smoothed(filtered: list[_Answer], stream: Stream) -> Iterator[_Answer]:
    if not filtered:
        return
    rows = joined([answer.rows for answer in filtered])
    smoothed = stream.smooth(rows, joined([answer.estimates for answer in filtered]))
    start = 0
    for answer in filtered:
        stop = start + len(answer.rows.Y)
        yield answer._replace(estimates=selected(smoothed, slice(start, stop)))
        start = stop


def _forecast(reader: Reader, stream: Stream, k: int) -> Iterator[_Answer]:
    """Rows whose cells are empty but for their key and time."""
    clock = stream.clock
    for future in stream.forecast(k):
        cells = [[""] * len(future.keys)] * len(reader.table.names)
        for column, values in zip(reader.by, zip(*future.keys, strict=True), strict=True):
            cells[column] = list(values)
        if reader.time:
            times = clock.spell(future.latest, future.ahead)
            for column, texts in zip(reader.time, times, strict=True):
                cells[column] = texts
        yield _Answer(list(map(Text, cells)), future.rows, future.estimates)


def _write(
    answers: Iterator[_Answer], writer: Writer, options: Options, picture: Picture | None
) -> None:
    for cells, rows, estimates in answers:
        added: list[Column] = []
        for column in results.columns(estimates, options):
            if isinstance(column, results.StatusColumn):
                added.append(Labels(column.codes, results.STATUS_WORDS))
            else:
                added.append(Numbers(column))
        writer.write([*cells, *added])
        if picture:
            picture.add(rows, estimates)


def _summary(stream: Stream, extras: Extras) -> str:
    counts = stream.tally
    options = stream.options
    parts = [count(counts["rows"], "row")]
    if options.by:
        parts.append(f"{len(stream):,} series")
    parts.append(count(counts["missing"], "missing sample"))
    parts += tally.describe_times(counts, stream.clock, stream.model, options)
    if options.gate:
        parts.append(count(counts["rejected"], "rejected row"))
    summary = ", ".join(parts) + "."
    if stream.model.inputs and (counts["absent"] or extras.forecast):
        summary += " Steps without a row keep the last inputs."
    return summary
