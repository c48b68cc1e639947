"""Write a table in any format, to standard output or to a file that appears only when whole."""

import contextlib
import re
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol

from kalman_offline._io.tables.columns import Column
from kalman_offline._io.tables.lines import CsvLines, JsonLines, Lines
from kalman_offline._io.tables.source import SUFFIXES, is_standard
from kalman_offline._support.atomic import is_stream, open_stream, replacing, spool
from kalman_offline._support.system import naming, sync_if_possible
from kalman_online import KalmanError

# The suffixes that plainly name a format, as .txt and .out do not.
_TELLING = re.compile(
    r"\.(csv|tsv|jsonl?|ndjson|np[yz]|parquet|pq|h5|hdf5?|toml|mat|xls[xmb]?|ods|xml|html?|ya?ml"
    r"|feather|arrow|avro|orc|nc|pkl|pickle|sqlite3?|wav|gz|bz2|xz|zst|zip|tar|7z"
    r"|png|svg|pdf|jpe?g|docx?|py|[ch]|[ch]pp)"
)


def check_name(path: Path | None, suffixes: Collection[str], remedy: str) -> None:
    """Refuse to write under the name of any format but that of these suffixes."""
    if path is None:
        return
    suffix = path.suffix.lower()
    if _TELLING.fullmatch(suffix) and suffix not in suffixes:
        raise KalmanError(f"{path}: The suffix {suffix} names another format. {remedy}")


@dataclass(frozen=True)
class WriteOptions:
    output: Path | None = None
    output_format: str | None = None  # by default the suffix tells, and failing that it is CSV
    verbatim: bool = False

    def __post_init__(self) -> None:
        if not self.output_format:
            remedy = "End it in .csv, .jsonl, .npy or .parquet, the formats that can be written."
            check_name(self.output, SUFFIXES, remedy)

    @property
    def format(self) -> str:
        suffix = self.output.suffix.lower() if self.output else ""
        return self.output_format or SUFFIXES.get(suffix, "csv")

    @property
    def plain_file(self) -> Path | None:
        """The output, unless that is standard output, a pipe or a device."""
        if self.output is None or is_standard(self.output) or is_stream(self.output):
            return None
        return self.output


class Writer(Protocol):
    def write(self, columns: Sequence[Column]) -> None:
        """Add at least one row."""


@contextlib.contextmanager
def open_writer(
    names: Sequence[str], options: WriteOptions, durable: bool = False, like: Sequence[Column] = ()
) -> Iterator[Writer]:
    """Give a writer for columns with these names. Text formats pass each chunk on at once.

    With `durable`, standard output too is synced at the end, if it leads to a file. `like` has the
    first columns without rows, so that Parquet has their types even if no row is written.
    """
    path = options.plain_file
    if path:
        with (
            replacing(path) as stream,
            _writer_to(stream, names, options, like) as writer,
            _in_background(writer) as background,
        ):
            yield background
        return
    with open_output_stream(options.output) as stream:
        with _writer_to(stream, names, options, like) as writer:
            yield writer
        if durable:
            sync_if_possible(stream)


def lines_for(names: Sequence[str], options: WriteOptions) -> Lines | None:
    """What spells the rows, if the format is text."""
    if options.format == "csv":
        return CsvLines(names, options.verbatim)
    if options.format == "jsonl":
        return JsonLines(distinct(names))
    return None


def distinct(names: Iterable[str], taken: Iterable[str] = (), suffix: str = "_") -> list[str]:
    """The names, each with the suffix added until it is not taken."""
    used = set(taken)
    result = []
    for name in names:
        while name in used:
            name += suffix
        used.add(name)
        result.append(name)
    return result


class StreamWriter:
    """Sends the header, and then each line of text, on at once."""

    def __init__(self, stream: IO[bytes], lines: Lines, path: Path | None) -> None:
        self._stream = stream
        self._lines = lines
        self._shown = _shown(path)
        self._send(lines.header())

    def write(self, columns: Sequence[Column]) -> None:
        self._send(self._lines.spell(columns))

    def _send(self, text: bytes) -> None:
        with naming(self._shown):
            self._stream.write(text)
            self._stream.flush()

    def sync(self) -> None:
        """Make the lines so far durable, if the stream leads to a file."""
        with naming(self._shown):
            sync_if_possible(self._stream)


@contextlib.contextmanager
def _writer_to(
    stream: IO[bytes], names: Sequence[str], options: WriteOptions, like: Sequence[Column]
) -> Iterator[Writer]:
    lines = lines_for(names, options)
    if lines:
        yield StreamWriter(stream, lines, options.output)
        return
    if stream.isatty():
        raise KalmanError(
            f"The {options.format} format is not for a terminal. Name a file with -o."
        )
    with _binary_writer(stream, distinct(names), options, like) as writer:
        yield writer


@contextlib.contextmanager
def _binary_writer(
    stream: IO[bytes], names: Sequence[str], options: WriteOptions, like: Sequence[Column]
) -> Iterator[Writer]:
    from kalman_offline._io.tables.formats.npy import NpyWriter
    from kalman_offline._io.tables.formats.parquet_writer import ParquetWriter

    path = options.plain_file
    with contextlib.ExitStack() as stack:
        # Beside the output, because the system's temporary folder may be held in memory.
        waiting = stack.enter_context(spool(path.resolve().parent if path else None))
        # A reader of a pipe must not take the part before a failure for a whole file.
        whole = stream if path else stack.enter_context(spool())
        writer: NpyWriter | ParquetWriter
        if options.format == "npy":
            writer = NpyWriter(whole, names, waiting)
        else:
            writer = ParquetWriter(whole, names, waiting, like)
            stack.callback(writer.close)
        yield writer
        writer.finish()
        if not path:
            whole.seek(0)
            with naming(_shown(options.output)):
                shutil.copyfileobj(whole, stream)
                stream.flush()


@contextlib.contextmanager
def _in_background(writer: Writer) -> Iterator[Writer]:
    """Give a writer that spells and writes each chunk while the caller works on the next."""
    with ThreadPoolExecutor(1, "writer") as thread:
        background = _Background(writer, thread)
        yield background
        background.wait()


class _Background:
    def __init__(self, writer: Writer, thread: ThreadPoolExecutor) -> None:
        self._writer = writer
        self._thread = thread
        self._latest: Future[None] | None = None

    def write(self, columns: Sequence[Column]) -> None:
        self.wait()
        self._latest = self._thread.submit(self._writer.write, columns)

    def wait(self) -> None:
        if self._latest:
            self._latest.result()


def open_output_stream(path: Path | None) -> contextlib.AbstractContextManager[IO[bytes]]:
    """Open an output that is no plain file."""
    if path is not None and not is_standard(path):
        return open_stream(path)
    if sys.stdout is None:
        raise KalmanError("Standard output is closed. Name a file with -o.")
    return contextlib.nullcontext(sys.stdout.buffer)


def _shown(path: Path | None) -> str:
    return "standard output" if is_standard(path) else str(path)
