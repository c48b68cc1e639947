"""Open a data file of any format."""

import contextlib
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from kalman_offline._io.tables.delimited.read import read_delimited
from kalman_offline._io.tables.signatures import GZIP, binary_format, zip_format
from kalman_offline._io.tables.source import (
    Hooks,
    ReadOptions,
    Source,
    Stopped,
    format_of,
    is_standard,
    open_source,
)
from kalman_offline._io.tables.table import Table
from kalman_offline._io.text import text_blocks
from kalman_offline._support.atomic import spool
from kalman_online import DataError

_MOST_UNPACKED_BYTES = 2**32  # of a binary format inside gzip, which goes to a temporary file
_JSON_START = re.compile(r'(?:\s|#.*\n|//.*\n)*+(\{\s*["}]|\[\s*(-?\d|null|NaN|[{[]|$))')
_SECOND_IS_OBJECT = re.compile(r'.*\n\{\s*".*\}\n')
_ONLY_BLANKS = re.compile(r"(?:\s|#\n)*+")


@contextlib.contextmanager
def open_table(
    path: Path | None, options: ReadOptions, wanted: Sequence[str], hooks: Hooks | None = None
) -> Iterator[Table]:
    """Open a file, a folder of Parquet parts, or standard input.

    The `wanted` names help to find the header. With `hooks`, this raises Stopped if it is told to
    stop before the columns are known.
    """
    with contextlib.ExitStack() as stack:
        if path is not None and not is_standard(path) and _is_folder(path):
            table = _read_folder(path, hooks)
        else:
            source = stack.enter_context(open_source(path, hooks))
            table = _read_unless_stopped(source, path, options, wanted, stack)
        table.missing = options.missing
        yield table


def _is_folder(path: Path) -> bool:
    with contextlib.suppress(OSError):  # which opening the file will explain
        return path.is_dir()
    return False


def _read_folder(path: Path, hooks: Hooks | None) -> Table:
    from kalman_offline._io.tables.formats.parquet import read_parquet_folder

    source = Source(io.BytesIO(), str(path), hooks)
    source.unit = "row"
    return read_parquet_folder(source, path)


def _read_unless_stopped(
    source: Source,
    path: Path | None,
    options: ReadOptions,
    wanted: Sequence[str],
    stack: contextlib.ExitStack,
) -> Table:
    try:
        if source.has_at(0, GZIP):
            source.unpack()
        kind = _format(source, path, options)
        if kind is None or kind in ("csv", "jsonl"):
            table = _read_text(source, kind, options, wanted)
        else:
            file = stack.enter_context(_seekable(source))
            table = stack.enter_context(_open_binary(source, file, kind, options, wanted))
    except DataError:
        if source.stopped:  # then what is missing is no fault of the data
            raise Stopped from None
        raise
    if source.stopped and not table.head:
        raise Stopped
    return table


def _format(source: Source, path: Path | None, options: ReadOptions) -> str | None:
    """The option tells, then the content, then the name. None is for text of either kind."""
    if options.input_format not in (None, "csv", "jsonl", "mat"):
        return options.input_format
    by_content = binary_format(source, path)
    if options.input_format == "mat" and by_content == "h5":  # MATLAB's format 7.3
        return by_content
    return options.input_format or by_content or format_of(path)


def _read_text(
    source: Source, kind: str | None, options: ReadOptions, wanted: Sequence[str]
) -> Table:
    blocks = text_blocks(source, options.encoding, wanted)
    start = _first_lines(blocks, source)
    if start:
        blocks = itertools.chain([start], blocks)
    if kind == "jsonl" or (kind is None and _is_json(start, source)):
        from kalman_offline._io.tables.formats.jsonl import read_jsonl

        return read_jsonl(source, blocks, wanted)
    return read_delimited(source, blocks, wanted, options)


def _first_lines(blocks: Iterator[str], source: Source) -> str:
    """Enough text to tell JSON from CSV."""
    start = ""
    for block in blocks:
        start += block
        if not _ONLY_BLANKS.fullmatch(block):
            break
    may_be_half_an_object = start.endswith("}\n") and not _JSON_START.match(start)
    if may_be_half_an_object and source.skips_bad_rows:
        start += next(blocks, "")
    return start


def _is_json(start: str, source: Source) -> bool:
    """Where bad rows are skipped the first may be one, as when a feed is joined in mid-line."""
    if _JSON_START.match(start):
        return True
    return source.skips_bad_rows and bool(_SECOND_IS_OBJECT.match(start))


def _open_binary(
    source: Source, file: IO[bytes], kind: str, options: ReadOptions, wanted: Sequence[str]
) -> contextlib.AbstractContextManager[Table]:
    from kalman_offline._io.tables.formats import named_arrays, npy, parquet, workbook

    source.unit = "row"
    source.live = False  # all of it has arrived
    if kind == "zip":
        kind = zip_format(source, file)
    if kind == "npy":
        return contextlib.nullcontext(npy.read_npy(source, file))
    if kind == "parquet":
        return contextlib.nullcontext(parquet.read_parquet(source, file))
    if kind == "xlsx":
        return workbook.open_workbook(source, file, wanted, options)
    return named_arrays.open_arrays(source, file, kind, wanted)


@contextlib.contextmanager
def _seekable(source: Source) -> Iterator[IO[bytes]]:
    if source.size is not None and not source.packed:
        source.stream.seek(0)
        yield source.stream
        return
    with spool() as copy:
        for block in source.blocks():
            copy.write(block)
            if source.packed and copy.tell() > _MOST_UNPACKED_BYTES:
                raise DataError(
                    f"{source.name}: It unpacks to more than the limit of "
                    f"{_MOST_UNPACKED_BYTES >> 30} GiB for a format that is not text. Unpack it."
                )
        copy.seek(0)
        yield copy
