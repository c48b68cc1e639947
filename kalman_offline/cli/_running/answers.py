"""The rows of the output: each row of the data with its estimate, and then any forecast."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kalman_offline._io.tables.columns import Column, Labels, Numbers, Text
from kalman_offline._io.tables.table import Chunk, take_head
from kalman_offline._series import results
from kalman_offline._series.batch import Key, joined, selected
from kalman_offline._series.options import Options
from kalman_offline._series.results import Estimates
from kalman_offline._series.steps import Rows
from kalman_offline._series.stream import Stream, Update
from kalman_offline.cli._batches import Reader
from kalman_offline.cli._running.bad_rows import BadRowLog
from kalman_online import KalmanError


class Answer(NamedTuple):
    """Some rows, at least one."""

    cells: Sequence[Column]  # the data's own
    rows: Rows
    estimates: Estimates

    def columns(self, options: Options) -> list[Column]:
        columns = list(self.cells)
        for values in results.columns(self.estimates, options):
            if isinstance(values, results.StatusColumn):
                columns.append(Labels(values.codes, results.STATUS_WORDS))
            else:
                columns.append(Numbers(values))
        return columns


def filtered(
    reader: Reader, stream: Stream, log: BadRowLog, on_commit: Callable[[list[Key]], None]
) -> Iterator[Answer]:
    """The stream takes rows only once the caller has dealt with them, and asks for more."""
    chunks = reader.chunks()
    head = take_head(chunks, reader.table.source)
    if reader.time and len(head) > 1:
        stream.learn(reader.batch(head))  # so that the step does not depend on how rows are cut
    for whole in itertools.chain(head, chunks):
        for chunk, update in _prepared(reader, stream, whole):
            for error in update.bad:
                log.add(error)
            if stream.options.sort or len(update.kept) < len(chunk):
                chunk = chunk.take(update.kept)
            if chunk:
                yield Answer(chunk.columns, update.rows, update.estimates)
            stream.commit(update)
            on_commit(update.keys)


def _prepared(reader: Reader, stream: Stream, chunk: Chunk) -> Iterator[tuple[Chunk, Update]]:
    """The chunk's update. Before an error, that of the earlier rows, if they must be answered."""
    source = reader.table.source
    try:
        update = stream.prepare(reader.batch([chunk]), skip=source.skips_bad_rows)
    except KalmanError as error:
        if error.row and source.answers_early_rows and not stream.options.sort:
            yield from _prepared(reader, stream, chunk.take(np.arange(error.row)))
        raise
    yield chunk, update


def smoothed(answers: list[Answer], stream: Stream) -> Iterator[Answer]:
    if not answers:
        return
    rows = joined([answer.rows for answer in answers])
    smoothed = stream.smooth(rows, joined([answer.estimates for answer in answers]))
    start = 0
    for answer in answers:
        stop = start + len(answer.rows.Y)
        yield answer._replace(estimates=selected(smoothed, slice(start, stop)))
        start = stop


def forecast(reader: Reader, stream: Stream, k: int) -> Iterator[Answer]:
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
        yield Answer(list(map(Text, cells)), future.rows, future.estimates)
