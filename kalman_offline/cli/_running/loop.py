"""Read, feed and write, a chunk at a time."""

import contextlib
import sys
import warnings
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path

from kalman_offline._io.tables.appending import Appender, open_appender
from kalman_offline._io.tables.source import (
    Hooks,
    NoData,
    ReadOptions,
    Source,
    Stopped,
    is_standard,
)
from kalman_offline._io.tables.writing import WriteOptions, Writer, open_writer
from kalman_offline._model.model import Model
from kalman_offline._model.shorthand import count
from kalman_offline._series import results, tally
from kalman_offline._series.batch import Key
from kalman_offline._series.options import Options
from kalman_offline._series.source import require_forecast
from kalman_offline._series.stream import Stream
from kalman_offline._support.atomic import replacing
from kalman_offline._support.lock import holding
from kalman_offline._support.progress import progress
from kalman_offline.cli._batches import Reader, open_reader, say
from kalman_offline.cli._running import answers
from kalman_offline.cli._running.answers import Answer
from kalman_offline.cli._running.bad_rows import BadRowLog
from kalman_offline.cli._running.live import Saver, StopRequest
from kalman_offline.cli._running.picture import Picture
from kalman_offline.cli._running.state import StateFile
from kalman_online import Schedule


@dataclass(frozen=True)
class Extras:
    """What a run does besides filtering its rows."""

    state: Path | None
    carry_over: bool
    forget: list[Key]
    smooth: bool
    forecast: int
    plot: Path | None


class Run:
    """One use of `kalman run`."""

    def __init__(
        self,
        source: Schedule | Model,
        options: Options,
        extras: Extras,
        reading: ReadOptions,
        writing: WriteOptions,
    ) -> None:
        self._options = options
        self._extras = extras
        self._reading = reading
        self._writing = writing
        self._picture = Picture(extras.plot, options) if extras.plot else None
        computed = self._picture.options if self._picture else options
        self._stream = Stream(source, computed, say)
        require_forecast(self._stream.model, extras.forecast)
        self._state = StateFile(extras.state, self._stream) if extras.state else None
        self._log = BadRowLog()
        self._on_bad_row = self._log.add if options.bad_rows == "skip" else None

    def answer(self, data: Path | None) -> None:
        """Write each row of the data with its estimate, and then a summary."""
        work = self._serve if self._options.live else self._answer_all_or_nothing
        with self._resumed(), contextlib.closing(self._log):
            work(data)
        stream = self._stream
        alterations = tally.alterations(stream.tally, stream.clock, stream.model, self._options)
        for message in alterations.values():
            warnings.warn(message, stacklevel=1)
        say(self._summary())

    @contextlib.contextmanager
    def _resumed(self) -> Iterator[None]:
        """Within this, the run holds its state file, if it has one, and goes on from it."""
        if not self._state:
            yield
            return
        self._state.check_usable()
        with holding(self._state.path):
            self._state.resume(self._extras.carry_over)
            if self._extras.forget:
                self._state.forget(self._extras.forget)
            try:
                yield
            except NoData:
                if not self._extras.forget:  # which is work enough without rows
                    raise
                self._state.save()

    def _answer_all_or_nothing(self, data: Path | None) -> None:
        stream = self._stream
        # The stack unwinds backwards, so the state takes its place only once the output has.
        with contextlib.ExitStack() as stack:
            if self._state:
                stack.enter_context(_explaining_interruption(self._state.path))
            reader = stack.enter_context(self._open(data, Hooks(self._on_bad_row)))
            if self._state:
                saved = stack.enter_context(replacing(self._state.path))
            names = self._names(reader)
            writer = stack.enter_context(
                open_writer(names, self._writing, bool(self._state), like=reader.table.blank)
            )
            rows = answers.filtered(reader, stream, self._log, on_commit=lambda keys: None)
            # Closed with the stack, so that the bar is gone before any error is shown.
            shown = self._with_progress(rows, reader.table.source)
            rows = stack.enter_context(contextlib.closing(shown))
            if self._extras.smooth:
                rows = answers.smoothed(list(rows), stream)
            self._write(rows, writer)
            if self._state:
                self._state.write(saved)
            self._write(answers.forecast(reader, stream, self._extras.forecast), writer)
            if self._picture:
                self._picture.save(stream, reader)

    def _serve(self, data: Path | None) -> None:
        stop = StopRequest()
        saver = Saver(self._state)
        hooks = Hooks(self._on_bad_row, saver.save_if_due, stop.is_made, is_service=True)
        if self._state and self._extras.forget:
            self._state.save()
        with (
            stop.listening(),
            contextlib.suppress(Stopped),
            self._open(data, hooks) as reader,
            self._open_appender(reader) as output,
            saver.following(output),
        ):
            self._write(answers.filtered(reader, self._stream, self._log, saver.note), output)
            if not stop.is_made():
                self._write(answers.forecast(reader, self._stream, self._extras.forecast), output)

    def _open(self, data: Path | None, hooks: Hooks) -> contextlib.AbstractContextManager[Reader]:
        return open_reader(data, self._stream.model, self._options, self._reading, hooks)

    def _open_appender(self, reader: Reader) -> contextlib.AbstractContextManager[Appender]:
        """After a restart, the first rows of JSON may have other keys than they had before."""
        table = reader.table
        optional = 0 if table.has_fixed_columns else len(table.names)
        return open_appender(self._names(reader), self._writing, optional)

    def _names(self, reader: Reader) -> list[str]:
        own = reader.table.names
        return [*own, *results.column_names(self._stream.model, self._options, [*own])]

    def _with_progress(
        self, rows: Iterator[Answer], source: Source
    ) -> Generator[Answer, None, None]:
        rows_are_on_screen = is_standard(self._writing.output) and sys.stdout.isatty()
        done = 0
        with progress("Filtering", source.size, "B", quiet=rows_are_on_screen) as advance:
            for answer in rows:
                yield answer
                advance(source.position - done)
                done = source.position

    def _write(self, rows: Iterator[Answer], writer: Writer) -> None:
        for answer in rows:
            writer.write(answer.columns(self._options))
            if self._picture:
                self._picture.add(answer.rows, answer.estimates)

    def _summary(self) -> str:
        stream = self._stream
        counts = stream.tally
        parts = [count(counts["rows"], "row")]
        if self._options.by:
            parts.append(f"{len(stream):,} series")
        parts.append(tally.describe_missing(counts, stream.model))
        parts += tally.describe_times(counts, stream.clock, stream.model, self._options)
        if self._options.gate:
            parts.append(count(counts["rejected"], "rejected row"))
        if self._on_bad_row:
            parts.append(f"{count(self._log.total, 'bad row')} skipped")
        if counts["covered"]:
            parts.append(f"{count(counts['covered'], 'row')} skipped as already in the state")
        summary = ", ".join(parts) + "."
        if stream.model.inputs and (counts["absent"] or self._extras.forecast):
            summary += " Steps without a row keep the last inputs."
        return summary


@contextlib.contextmanager
def _explaining_interruption(state: Path) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        say(
            f"{state}: The run was stopped before the end of its input, so the state is not saved. "
            "To save it as rows come, give --live."
        )
        raise
