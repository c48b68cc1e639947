"""Cells as spans of one text, so that a large file needs no Python string for each cell.

The loops are compiled. Where they are not, and at any line that is not plain, the functions that
may answer None do so, and their callers read the text in Python.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kalman_online._core.record import Array

try:
    from kalman_offline._io.tables.spans import _native
except ImportError:  # the build found no compiler
    _native = None  # type: ignore[assignment]

_MOST_POWER = 100  # as in c/decimal.h


class Spans(NamedTuple):
    """Cell i is `text[starts[i] : ends[i]]`, in UTF-8."""

    text: bytes
    starts: Array
    ends: Array

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Spans":
        text = "".join(cells)
        encoded = cells if text.isascii() else map(str.encode, cells)
        lengths = np.fromiter(map(len, encoded), np.int64, len(cells))
        ends = np.cumsum(lengths)
        return cls(text.encode(), ends - lengths, ends)

    @classmethod
    def between(cls, text: bytes, separator: str, margin: int) -> "Spans":
        """The cells that each end at the separator, and start so many bytes after the last one.

        The first starts at the margin.
        """
        ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord(separator))
        ends = ends.astype(np.int64, copy=False)
        starts = np.concatenate([[0], ends[:-1] + 1]) + margin
        return cls(text, starts, ends)

    @property
    def lengths(self) -> Array:
        return np.asarray(self.ends - self.starts)

    def take(self, rows: Array | slice) -> "Spans":
        return Spans(self.text, self.starts[rows], self.ends[rows])

    def replaced(self, is_replaced: Array, word: bytes) -> "Spans":
        """The cells with the word in place of some."""
        if not is_replaced.any():
            return self
        text = self.text + word
        starts = np.where(is_replaced, len(self.text), self.starts)
        return Spans(text, starts, np.where(is_replaced, len(text), self.ends))

    def pieces(self) -> Iterable[bytes]:
        return map(self.text.__getitem__, map(slice, self.starts.tolist(), self.ends.tolist()))

    def texts(self) -> list[str]:
        texts = join([self], ["", "\n"]).decode().split("\n")[:-1]
        if len(texts) == len(self.starts):  # so no cell holds a line feed
            return texts
        return list(map(bytes.decode, self.pieces()))

    def fixed_width(self) -> Array | None:
        """The bytes with a row for each cell, if there are cells and all are equally long."""
        lengths = self.lengths
        if not len(lengths) or (lengths != lengths[0]).any():
            return None
        return np.frombuffer(join([self], ["", ""]), np.uint8).reshape(len(lengths), lengths[0])

    def first_bytes(self) -> Array:
        """Of the cells that are not empty."""
        return np.frombuffer(self.text, np.uint8)[self.starts[self.starts < self.ends]]

    def having(self, is_wanted: Array) -> Array:
        """Whether each cell has a byte of a `byte_set`."""
        if _native:
            return _native.having(self, is_wanted)
        found = np.flatnonzero(is_wanted[np.frombuffer(self.text, np.uint8)])
        return np.asarray(np.searchsorted(found, self.starts) < np.searchsorted(found, self.ends))

    def numbers(self, nulls: Iterable[str]) -> Array | None:
        """The cells as floats, if each is an everyday JSON number or one of the words for NaN."""
        if not _native:
            return None
        return _native.numbers(self, _words(*nulls), _powers_of_ten())


def byte_set(characters: str, beyond_ascii: bool = False) -> Array:
    """A flag for each of the 256 bytes."""
    flags = np.zeros(256, bool)
    flags[list(characters.encode("ascii"))] = True
    flags[128:] = beyond_ascii
    return flags


def split_delimited(lines: bytes, delimiter: str, width: int) -> list[Spans] | None:
    """The columns of CSV, without quotes and outer spaces, if every line is one plain row."""
    if not _native or not delimiter.isascii() or not width:
        return None
    return _columns(lines, _native.delimited(lines, delimiter.encode(), width))


def split_objects(lines: bytes, keys: Sequence[str]) -> list[Spans] | None:
    """Each key's JSON values, if every line is a flat object with some of the keys, in order.

    The keys are given with their quotes. One that a line leaves out has an empty cell there.
    """
    if not _native or not keys:
        return None
    return _columns(lines, _native.objects(lines, _words(*keys)))


def join(columns: Sequence[Spans], separators: Sequence[str]) -> bytes:
    """Row after row, with a separator before each cell and one more after the last."""
    rows = len(columns[0].starts)
    if _native:
        return _native.join(tuple(columns), _words(*separators), rows)
    parts: list[Iterable[bytes]] = [itertools.repeat(separators[0].encode(), rows)]
    for column, separator in zip(columns, separators[1:], strict=True):
        parts += [column.pieces(), itertools.repeat(separator.encode(), rows)]
    return b"".join(itertools.chain.from_iterable(zip(*parts, strict=True)))


@functools.lru_cache(32)
def _words(*words: str) -> Spans:
    """For the few that every chunk needs, since on a pipe a chunk may be one row."""
    return Spans.of(words)


def _columns(text: bytes, bounds: Array | None) -> list[Spans] | None:
    if bounds is None:
        return None
    return [Spans(text, starts, ends) for starts, ends in zip(*bounds, strict=True)]


@functools.cache
def _powers_of_ten() -> tuple[Array, Array]:
    """The `Powers` of c/decimal.h, from exact integers."""
    headroom = 512  # bits, so that the smallest power still has more than 64
    significands = []
    scales = []
    for q in range(-_MOST_POWER, _MOST_POWER + 1):
        power = (10 ** (q + _MOST_POWER) << headroom) // 10**_MOST_POWER
        bits = power.bit_length()
        significands.append(power >> (bits - 64))
        scales.append(2.0 ** (bits - headroom))
    return np.array(significands, np.uint64), np.array(scales)
