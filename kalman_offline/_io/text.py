"""The one decoder: from bytes in any encoding, with any line ends, to blocks of whole lines."""

import codecs
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from kalman_offline._io.tables.source import Source
from kalman_online import DataError

MAX_LINE_BYTES = 2**20

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark, the zero bytes of a first ASCII letter tell the encoding.
_UNMARKED = {
    "utf-32-be": re.compile(rb"\0\0\0[^\0]"),
    "utf-32-le": re.compile(rb"[^\0]\0\0\0"),
    "utf-16-be": re.compile(rb"\0[^\0]"),
    "utf-16-le": re.compile(rb"[^\0]\0"),
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "cp932", "gbk", "cp949", "cp950"),
)
_LINE_END = re.compile(rb"\r+\n|\r")  # CR CR LF is what translating CR LF once more leaves
# Joining files leaves a mark on a later line, and saving one again may put it inside a quote.
_LEADING_MARKS = re.compile(rb'^(?:\xef\xbb\xbf)*("?)(?:\xef\xbb\xbf)*', re.MULTILINE)
_DOS_END_OF_FILE = b"\x1a"
_SKIPPED_LINE = b"#\n"  # a comment in every format, which keeps the later lines' numbers

# What cannot be decoded becomes a NUL, which no text holds, and its line is then refused.
_AS_NUL = "kalman_offline.nul"
codecs.register_error(_AS_NUL, lambda error: ("\0", getattr(error, "end", 0)))


def text_blocks(
    source: Source,
    encoding: str | None = None,
    names: Sequence[str] = (),
    *,
    max_line_bytes: int = MAX_LINE_BYTES,
    has_options: bool = True,
) -> Iterator[str]:
    """The text in blocks of whole lines, each ended by a line feed.

    `names` are expected in the text, and may tell which code page it is in. `has_options` says
    whether a message may suggest --encoding.
    """
    remedy = "Save it as UTF-8 text"
    if has_options:
        remedy += ", or name its --encoding, such as cp1251"
    encoding = encoding or _wide_encoding(source)
    blocks = source.blocks()
    if encoding:
        blocks = _as_utf8(source, blocks, encoding)
    not_text = f"This is not text in {encoding or 'any known encoding'}. {remedy}."
    code_page = _CodePage(source, names, remedy)
    line = 1
    for block in _whole_lines(blocks, source, max_line_bytes):
        for part in _without_bad_lines(block, line, source, max_line_bytes, not_text):
            yield code_page.decode(_without_marks(part), line)
            line += _count_lines(part)


def _count_lines(block: bytes) -> int:
    """Several times quicker than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def _without_marks(block: bytes) -> bytes:
    if block.isascii() or codecs.BOM_UTF8 not in block:  # the first test is far quicker
        return block
    return _LEADING_MARKS.sub(rb"\1", block)


def _wide_encoding(source: Source) -> str | None:
    start = source.peek(2)
    if b"\0" in start or start == codecs.BOM_UTF16_LE:
        start = source.peek(4)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, pattern in _UNMARKED.items():
        if pattern.match(start):
            return encoding
    return None


def _as_utf8(source: Source, blocks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(blocks, encoding, _AS_NUL):
            yield text.encode()
    except UnicodeError:  # such as UTF-16 without its byte-order mark
        raise DataError(
            f"{source.name}: This is not {encoding} text. Save it as UTF-8, or name its --encoding."
        ) from None


def _whole_lines(blocks: Iterator[bytes], source: Source, limit: int) -> Iterator[bytes]:
    """Blocks that end at a line end. Of a line past the limit, only the start is kept."""
    rest = b""
    has_seen_feed = False
    has_seen_line = False
    is_discarding = False
    for block in blocks:
        has_seen_feed |= b"\n" in block
        # A final CR may be half a line end, unless this pipe has shown that it ends lines so.
        cr_ends_line = source.live and has_seen_line and not has_seen_feed
        lines, rest = _cut_after_last_line(rest + block, cr_ends_line)
        if is_discarding and lines:
            lines = lines.partition(b"\n")[2]
            is_discarding = False
        if lines:
            has_seen_line = True
            yield lines
        if len(rest) > limit + 1:
            if not is_discarding:
                yield rest + b"\n"
            rest = b""
            is_discarding = True
    if not is_discarding:
        yield from _last_line(rest, source)


def _cut_after_last_line(text: bytes, cr_ends_line: bool) -> tuple[bytes, bytes]:
    """The whole lines, with line feeds for ends, and the rest."""
    settled = text if cr_ends_line else text.rstrip(b"\r")
    lines, feed, rest = _with_line_feeds(settled).rpartition(b"\n")
    return lines + feed, rest + text[len(settled) :]


def _last_line(rest: bytes, source: Source) -> Iterator[bytes]:
    """A last line may lack its end, unless the reader was stopped in the middle of it."""
    rest = rest.removesuffix(_DOS_END_OF_FILE)
    if not rest:
        return
    is_unfinished = not rest.endswith(b"\r")
    shown = repr(rest[:60].decode(errors="replace"))
    if is_unfinished and source.stopped:
        warnings.warn(
            f"{source.name}: The unfinished line {shown} is left out. Send its row again.",
            stacklevel=1,
        )
        return
    if is_unfinished and source.hooks.is_service:
        warnings.warn(
            f"{source.name}: The last line, {shown}, has no line end, and is read as it stands. "
            "If it was still being written, its row is wrong. Follow a growing file with tail -F.",
            stacklevel=1,
        )
    yield _with_line_feeds(rest + b"\n")


def _with_line_feeds(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    without_crlf = text.replace(b"\r\n", b"\n")  # much quicker than the pattern
    if b"\r" not in without_crlf:
        return without_crlf
    return _LINE_END.sub(b"\n", text)


def _without_bad_lines(
    block: bytes, first_line: int, source: Source, limit: int, not_text: str
) -> Iterator[bytes]:
    """The block, with each line that is too long or is not text rejected."""
    if b"\0" not in block and _has_only_short_lines(block, limit):
        yield block
        return
    too_long = f"The line is longer than the limit of {limit >> 20} MiB. Give one row on each line."
    kept: list[bytes] = []
    for line, text in enumerate(block[:-1].split(b"\n"), first_line):
        if b"\0" not in text and len(text) <= limit:
            kept.append(text + b"\n")
            continue
        if kept and not source.skips_bad_rows:
            yield b"".join(kept)  # so that the rows before it are answered
        source.reject(source.error(line, not_text if b"\0" in text else too_long))
        kept.append(_SKIPPED_LINE)
    yield b"".join(kept)


def _has_only_short_lines(block: bytes, limit: int) -> bool:
    """A line past the limit would fill one of the block's stretches of half that length."""
    half = max(limit // 2, 1)
    return all(block.find(b"\n", start, start + half) >= 0 for start in range(0, len(block), half))


class _CodePage:
    """Reads the lines that are not UTF-8. Numbers are the same in every code page."""

    def __init__(self, source: Source, names: Sequence[str], remedy: str) -> None:
        self._source = source
        self._names = [name.casefold() for name in names if not name.isascii()]
        self._remedy = remedy
        self._page: str | None = None

    def decode(self, block: bytes, first_line: int) -> str:
        try:
            return block.decode()
        except UnicodeDecodeError:
            lines = enumerate(block.split(b"\n"), first_line)
            return "\n".join(self._decode_line(text, line) for line, text in lines)

    def _decode_line(self, text: bytes, line: int) -> str:
        try:
            return text.decode()
        except UnicodeDecodeError:
            self._page = self._page or self._choose(text, line)
            return text.decode(self._page, "backslashreplace")

    def _choose(self, text: bytes, line: int) -> str:
        for page in _CODE_PAGES:
            decoded = text.decode(page, "replace").casefold()
            if any(name in decoded for name in self._names):
                return page
        shown = text.decode("cp1252", "replace")[:60]
        warnings.warn(
            f"{self._source.name}, line {line}: The text is not UTF-8, and is read as Windows-1252 "
            f"({shown!r}). Does that look wrong? {self._remedy}.",
            stacklevel=1,
        )
        return "cp1252"
