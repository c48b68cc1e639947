"""From bytes in any encoding, with any line ends, to blocks of whole lines."""

import codecs
import re
import warnings
from collections.abc import Iterator, Sequence

from kalman_offline._io.tables.source import Source
from kalman_online import DataError

MAX_LINE_BYTES = 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (*(f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259))), "cp874", "cp932")
_CODE_PAGES += ("gbk", "cp949", "cp950")
_LINE_END = re.compile(rb"\r+\n|\r")  # CR CR LF is what translating CR LF once more leaves


def text_blocks(source: Source, encoding: str | None, names: Sequence[str]) -> Iterator[str]:
    """The text in blocks of whole lines, each ended by a line feed.

    `names` are expected in the text, and may tell which code page it is in.
    """
    encoding = encoding or _wide_encoding(source)
    blocks = _as_utf8(source, encoding) if encoding else source.blocks()
    fallback = _CodePage(source, names)
    for line, block in _whole_lines(blocks, source):
        if b"\0" in block:
            raise source.error(
                line + block.count(b"\n", 0, block.index(b"\0")),
                "This is not text. Save the data as CSV, JSON Lines, .npy or Parquet, "
                "uncompressed, or name its --encoding.",
            )
        yield fallback.decode(block.replace(codecs.BOM_UTF8, b""), line)


def _wide_encoding(source: Source) -> str | None:
    start = source.peek(2)
    if start in (codecs.BOM_UTF16_LE, b"\0\0"):
        start = source.peek(4)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    return marked or {0: "utf-16-be", 1: "utf-16-le"}.get(start.find(b"\0"))


def _as_utf8(source: Source, encoding: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(source.blocks(), encoding):
            yield text.encode()
    except UnicodeError:
        raise DataError(
            f"{source.name}: This is not {encoding} text, or it is cut short. Save the data as "
            "CSV, JSON Lines, .npy or Parquet, uncompressed, or name its --encoding."
        ) from None


def _whole_lines(blocks: Iterator[bytes], source: Source) -> Iterator[tuple[int, bytes]]:
    """Blocks that end at a line end, each with the number of its first line."""
    line, rest, feeds_seen = 1, b"", False
    for block in blocks:
        text = rest + block
        feeds_seen = feeds_seen or b"\n" in block
        # A final CR may be half a line end, unless this pipe has shown that it ends lines so.
        ends_with_cr = source.live and line > 1 and not feeds_seen
        settled = text if ends_with_cr else text.rstrip(b"\r")
        lines, feed, rest = _with_line_feeds(settled).rpartition(b"\n")
        rest += text[len(settled) :]
        if (lines.find(b"\n") if b"\n" in lines else len(lines or rest)) > MAX_LINE_BYTES:
            raise source.error(
                line,
                f"The line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
                "Give one row of data on each line.",
            )
        if feed:
            yield line, lines + feed
            line += lines.count(b"\n") + 1
    if rest := rest.removesuffix(b"\x1a"):  # the end-of-file mark of DOS
        yield line, _with_line_feeds(rest + b"\n")


def _with_line_feeds(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    quick = text.replace(b"\r\n", b"\n")
    return _LINE_END.sub(b"\n", text) if b"\r" in quick else quick


class _CodePage:
    """Reads the lines that are not UTF-8. Numbers are the same in every code page."""

    def __init__(self, source: Source, names: Sequence[str]) -> None:
        self._source = source
        self._names = [name.casefold() for name in names if not name.isascii()]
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
            if any(name in text.decode(page, "replace").casefold() for name in self._names):
                return page
        warnings.warn(
            f"{self._source.name}, line {line}: The text is not UTF-8, and is read as Windows-1252 "
            f"({text.decode('cp1252', 'replace')[:60]!r}). If that looks wrong, name its code "
            "page, as in --encoding cp1251.",
            stacklevel=1,
        )
        return "cp1252"
