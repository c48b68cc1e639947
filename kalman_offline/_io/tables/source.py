"""Where bytes come from, and what the user has said about them."""

import contextlib
import os
import stat
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from kalman_offline._io.tables.inflate import Inflater
from kalman_offline._support.system import can_read
from kalman_online import DataError

BLOCK_BYTES = 2**17
_SAMPLE_BYTES = 2**12
HEAD_ROWS = 1000  # how far a reader looks ahead to learn a file's form
IDLE_SECONDS = 0.25
_LINE_END_SECONDS = 1.0  # how long a reader that is told to stop waits for the rest of a line

# Those that are both read and written.
FORMATS = ("csv", "jsonl", "npy", "parquet")
SUFFIXES = {f".{name}": name for name in FORMATS} | {".ndjson": "jsonl", ".pq": "parquet"}

READ_FORMATS = (*FORMATS, "xlsx", "npz", "mat", "h5")
_READ_SUFFIXES = (
    SUFFIXES | {f".{name}": name for name in READ_FORMATS} | {".xlsm": "xlsx", ".hdf5": "h5"}
)


@dataclass(frozen=True)
class ReadOptions:
    """What the user knows about a data file. None is for the reader to find out."""

    columns: tuple[str, ...] | None = None
    input_format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None  # 0 if there is no header
    data_line: int | None = None
    missing: tuple[str, ...] = ()  # further spellings of a missing sample: TEXT or COL=TEXT


class BadRow(DataError):
    """A row of a file that cannot be used. `line` is where it stands in the file, from 1."""

    line: int


class NoData(DataError):
    """The input is empty, and has not even a header."""


class Stopped(Exception):
    """The reader was told to stop before it had seen enough to know the columns."""


@dataclass(frozen=True)
class Hooks:
    """How a service stays in charge while it reads. All are called on the reader's thread."""

    # Takes each row that cannot be used, which is then left out. Without it, the first is raised.
    on_bad_row: Callable[[BadRow], None] | None = None
    # Called before each read, and every IDLE_SECONDS while a pipe has nothing to read.
    before_read: Callable[[], None] = lambda: None
    # Asked as often. If true, the rows end with the current line.
    should_stop: Callable[[], bool] = lambda: False
    # Whether answers are kept after an error. Then a file is read as a pipe is, with no look ahead.
    is_service: bool = False


class Source:
    """A file or a pipe. A pipe is `live`: reading ahead in it may mean waiting."""

    def __init__(self, stream: IO[bytes], name: str, hooks: Hooks | None = None) -> None:
        self.stream = stream
        self.name = name
        self.hooks = hooks or Hooks()
        self.unit = "line"  # what a message calls the place of a row
        self.live = False
        self.size: int | None = None  # of a plain file
        with contextlib.suppress(OSError):  # a stream in memory has no descriptor
            status = os.fstat(stream.fileno())
            is_plain_file = stat.S_ISREG(status.st_mode)
            self.live = self.hooks.is_service or not is_plain_file
            if is_plain_file:
                self.size = status.st_size
        self.position = 0  # how much of `size` has been read
        self.stopped = False  # whether the bytes ended because of `should_stop`
        self.packed = False
        self._peeked = b""
        self._blocks = self._read_blocks()

    def peek(self, count: int) -> bytes:
        """The first bytes, without using them up: fewer only if the stream is shorter."""
        while len(self._peeked) < count:
            block = next(self._blocks, b"")
            if not block:
                break
            self._peeked += block
        return self._peeked[:count]

    def has_at(self, offset: int, signature: bytes) -> bool:
        """Whether these bytes stand at the offset. It waits for no more of a pipe than it must."""
        if offset and self.live and len(self._peeked) < offset:
            return False
        for count in range(1, len(signature) + 1):
            if self.peek(offset + count)[offset:] != signature[:count]:
                return False
        return True

    def blocks(self) -> Iterator[bytes]:
        """The bytes, as they arrive."""
        return _after(self._take_peeked(), self._blocks)

    def unpack(self) -> None:
        """From now on, give what the gzip stream holds."""
        self._blocks = self._unpacked(self.blocks())
        self.packed = True

    def reach(self, fraction: float) -> None:
        """Say how far the reading is, in a format that is not read from start to end."""
        self.position = int(fraction * (self.size or 0))

    def error(self, line: int, fault: str, column: str | None = None) -> BadRow:
        place = f"{self.name}, {self.unit} {line}"
        if column is not None:
            place += f", column {column!r}"
        error = BadRow(f"{place}: {fault}", fault=fault)
        error.line = int(line)
        return error

    @property
    def skips_bad_rows(self) -> bool:
        return self.hooks.on_bad_row is not None

    @property
    def answers_early_rows(self) -> bool:
        """Whether the rows before a bad one must be answered, since they will not come again."""
        return self.size is None or self.hooks.is_service

    def reject(self, error: BadRow) -> None:
        """Hand a bad row over, or raise it if nobody takes them."""
        if self.hooks.on_bad_row is None:
            raise error from None
        self.hooks.on_bad_row(error)

    def _take_peeked(self) -> bytes:
        peeked = self._peeked
        self._peeked = b""
        return peeked

    def _read_blocks(self) -> Iterator[bytes]:
        read = getattr(self.stream, "read1", self.stream.read)
        block = b"\n"
        size = BLOCK_BYTES
        while self._await_bytes():
            block = read(size)
            if not block:
                return
            self.position += len(block)
            yield block
            if not self.packed:
                size = _block_size(block)
        self.stopped = True
        # Half a line left in a pipe would look like a row to its next reader.
        while not self.packed and not block.endswith((b"\n", b"\r")):
            if self.live and not can_read(self.stream.fileno(), _LINE_END_SECONDS):
                return
            block = read(1)
            if not block:
                return
            yield block

    def _await_bytes(self) -> bool:
        """Wait until a read would return. False if the reader is told to stop first."""
        while not self.hooks.should_stop():
            self.hooks.before_read()
            if not self.live or can_read(self.stream.fileno(), IDLE_SECONDS):
                return True
        return False

    def _unpacked(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        inflater = Inflater(self.name)
        for block in blocks:
            yield from inflater.unpack(block)
        if inflater.is_within_member and not self.stopped:
            raise DataError(f"{self.name}: The gzip data is cut short. Copy the file again.")


def _block_size(previous: bytes) -> int:
    """Longer lines come in larger blocks, since a block's cost is shared between its rows."""
    sample = previous[-_SAMPLE_BYTES:]
    line_bytes = len(sample) // max(sample.count(b"\n"), sample.count(b"\r"), 1)
    return BLOCK_BYTES * min(max(line_bytes // 8, 1), 8)


def _after(first: bytes, blocks: Iterator[bytes]) -> Iterator[bytes]:
    if first:
        yield first
    yield from blocks


def is_standard(path: Path | None) -> bool:
    """Whether the path stands for standard input or output."""
    return path is None or str(path) == "-"


def format_of(path: Path | None) -> str | None:
    """The format that the name tells, seen through a final .gz."""
    if path is None:
        return None
    name = Path(path.name.lower().removesuffix(".gz"))
    return _READ_SUFFIXES.get(name.suffix)


@contextlib.contextmanager
def open_source(path: Path | None, hooks: Hooks | None = None) -> Iterator[Source]:
    """Open a data file, or standard input."""
    if path is None or is_standard(path):
        if sys.stdin is None:
            raise DataError("Standard input is closed. Name a data file.")
        yield Source(sys.stdin.buffer, "standard input", hooks)
        return
    try:
        stream = _open_without_waiting(path) if hooks else path.open("rb")
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}. Check the data file's path.") from None
    with stream:
        yield Source(stream, str(path), hooks)


def _open_without_waiting(path: Path) -> IO[bytes]:
    """Opening a FIFO waits for its writer, and no hook would be called meanwhile."""
    if not path.is_fifo():
        return path.open("rb")
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return os.fdopen(descriptor, "rb")
