"""Open a data file of any format."""

import contextlib
import itertools
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from kalman_offline._io.tables.delimited import read_delimited
from kalman_offline._io.tables.jsonl import read_jsonl
from kalman_offline._io.tables.npy import read_npy
from kalman_offline._io.tables.parquet import read_parquet
from kalman_offline._io.tables.source import ReadOptions, Source, format_of, open_source
from kalman_offline._io.tables.table import Table
from kalman_offline._io.tables.text import text_blocks

_SIGNATURES = {b"\x93NUMPY": "npy", b"PAR1\x15": "parquet"}
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*(-?\d|null|NaN|[{[]|$))')


@contextlib.contextmanager
def open_table(path: Path | None, options: ReadOptions, wanted: Sequence[str]) -> Iterator[Table]:
    """Open a file, or standard input. The `wanted` names help to find the header."""
    with open_source(path) as source, contextlib.ExitStack() as stack:
        kind = options.input_format or _binary_format(source) or format_of(path)
        if kind in _SIGNATURES.values():
            file = stack.enter_context(_seekable(source))
            table = (read_npy if kind == "npy" else read_parquet)(source, file)
        else:
            table = _read_text(source, kind, options, wanted)
        table.missing = options.missing
        yield table


def _read_text(
    source: Source, kind: str | None, options: ReadOptions, wanted: Sequence[str]
) -> Table:
    blocks = text_blocks(source, options.encoding, wanted)
    start = ""
    while not start.strip() and (block := next(blocks, "")):
        start += block
    blocks = itertools.chain([start] if start else [], blocks)
    if kind == "jsonl" or (kind is None and _JSON_START.match(start)):
        return read_jsonl(source, blocks, wanted)
    return read_delimited(source, blocks, wanted, options)


def _binary_format(source: Source) -> str | None:
    for signature, kind in _SIGNATURES.items():
        # Byte by byte, so as not to wait for more than the first row of a pipe.
        if all(source.peek(n) == signature[:n] for n in range(1, len(signature) + 1)):
            return kind
    return None


@contextlib.contextmanager
def _seekable(source: Source) -> Iterator[IO[bytes]]:
    if source.size is not None:
        source.stream.seek(0)
        yield source.stream
        return
    with tempfile.TemporaryFile() as copy:
        copy.writelines(source.blocks())
        copy.seek(0)
        yield copy
