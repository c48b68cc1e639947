"""Cells as spans of one text, so that a large file needs no Python string for each cell.

The loops are compiled, and take only plain lines and numbers. They tell which ones they have left,
and their callers read those in Python. Without a compiler they leave everything.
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
_NOT_PLAIN = -1  # as in c/split.h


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
        return self.spliced(is_replaced, Spans(word, np.array([0]), np.array([len(word)])))

    def spliced(self, rows: Array, others: "Spans") -> "Spans":
        """The cells with the others in place of these rows."""
        starts = self.starts.copy()
        ends = self.ends.copy()
        starts[rows] = others.starts + len(self.text)
        ends[rows] = others.ends + len(self.text)
        return Spans(self.text + others.text, starts, ends)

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

    def starting(self, is_wanted: Array) -> Array:
        """Whether each cell starts with a byte of a `byte_set`."""
        first_bytes = Spans(self.text, self.starts, np.minimum(self.starts + 1, self.ends))
        return first_bytes.having(is_wanted)

    def having(self, is_wanted: Array) -> Array:
        """Whether each cell has a byte of a `byte_set`."""
        if _native:
            return _native.having(self, is_wanted)
        found = np.flatnonzero(is_wanted[np.frombuffer(self.text, np.uint8)])
        return np.asarray(np.searchsorted(found, self.starts) < np.searchsorted(found, self.ends))

    def numbers(self, nulls: Iterable[str]) -> Array:
        """Everyday JSON numbers as floats, the `nulls` as NaN, and every other cell as inf."""
        if not _native:
            return np.full(len(self.starts), np.inf)
        return _native.numbers(self, _words(*nulls), _powers_of_ten())


class Split(NamedTuple):
    """A block of lines, which are counted from 0."""

    columns: list[Spans]  # the cells of the plain lines
    is_plain: Array  # for each line
    others: dict[int, str]  # the lines that are not, each with its line feed

    def plain_lines(self, first: int) -> Sequence[int]:
        """The numbers of the plain lines, counted from `first`."""
        if not self.others:
            return range(first, first + len(self.is_plain))
        numbers: list[int] = (first + np.flatnonzero(self.is_plain)).tolist()
        return numbers


def byte_set(characters: str, beyond_ascii: bool = False) -> Array:
    """A flag for each of the 256 bytes."""
    flags = np.zeros(256, bool)
    flags[list(characters.encode("ascii"))] = True
    flags[128:] = beyond_ascii
    return flags


def split_delimited(lines: bytes, delimiter: str, width: int) -> Split | None:
    """The columns of CSV, without quotes and outer spaces. None unless most lines are plain."""
    if not _native or not delimiter.isascii() or not width:
        return None
    return _split(lines, _native.delimited(lines, delimiter.encode(), width))


def split_objects(lines: bytes, keys: Sequence[str]) -> Split | None:
    """Each key's JSON values. None unless most lines are plain.

    A plain line is a flat object with some of the keys, in order. They are given with their quotes.
    One that a line leaves out has an empty cell there.
    """
    if not _native or not keys:
        return None
    return _split(lines, _native.objects(lines, _words(*keys)))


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


def _split(text: bytes, bounds: Array | None) -> Split | None:
    if bounds is None:
        return None
    is_plain = bounds[0, 0] != _NOT_PLAIN
    if 2 * np.count_nonzero(is_plain) <= len(is_plain):
        return None
    others = {}
    if not is_plain.all():
        bounds = bounds.compress(is_plain, axis=2)
        lines = Spans.between(text, "\n", margin=0).take(~is_plain)
        places = np.flatnonzero(~is_plain).tolist()
        others = {place: line + "\n" for place, line in zip(places, lines.texts(), strict=True)}
    columns = [Spans(text, starts, ends) for starts, ends in zip(*bounds, strict=True)]
    return Split(columns, is_plain, others)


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
