"""Where bytes come from, and what the user has said about them."""

import contextlib
import os
import stat
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from kalman_online import DataError

BLOCK_BYTES = 2**17
HEAD_ROWS = 1000  # how far a reader looks ahead to learn a file's form

FORMATS = ("csv", "jsonl", "npy", "parquet")
SUFFIXES = {f".{name}": name for name in FORMATS} | {".ndjson": "jsonl", ".pq": "parquet"}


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
    missing: tuple[str, ...] = ()  # further spellings of a missing sample


class Source:
    """A file or a pipe. A pipe is `live`: reading ahead in it may mean waiting."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self.stream, self.name = stream, name
        self.live, self.size = False, None
        with contextlib.suppress(OSError):  # a stream in memory has no descriptor
            status = os.fstat(stream.fileno())
            self.live = not stat.S_ISREG(status.st_mode)
            self.size = None if self.live else status.st_size
        self.position = 0
        self._peeked = b""

    def peek(self, count: int) -> bytes:
        """The first bytes, without using them up: fewer only if the stream is shorter."""
        while len(self._peeked) < count and (block := self._read()):
            self._peeked += block
        return self._peeked[:count]

    def blocks(self) -> Iterator[bytes]:
        """The bytes, as they arrive."""
        while block := self._peeked or self._read():
            self._peeked = b""
            self.position += len(block)
            yield block

    def error(self, line: int, fault: str) -> DataError:
        return DataError(f"{self.name}, line {line}: {fault}")

    def _read(self) -> bytes:
        return getattr(self.stream, "read1", self.stream.read)(BLOCK_BYTES)


def is_standard(path: Path | None) -> bool:
    """Whether the path stands for standard input or output."""
    return path is None or str(path) == "-"


def format_of(path: Path | None) -> str | None:
    return SUFFIXES.get(path.suffix.lower()) if path else None


@contextlib.contextmanager
def open_source(path: Path | None) -> Iterator[Source]:
    if path is None or is_standard(path):
        yield Source(sys.stdin.buffer, "standard input")
        return
    try:
        stream = path.open("rb")
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}. Check the data file's path.") from None
    with stream:
        yield Source(stream, str(path))
