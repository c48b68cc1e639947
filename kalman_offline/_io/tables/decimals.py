"""Numbers as people write them: decimal commas, grouped thousands and typographic signs."""

import re
import warnings
from collections.abc import Iterator

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.columns import Column, Text
from kalman_offline._io.tables.source import HEAD_ROWS, Source
from kalman_offline._io.tables.table import Chunk

_TYPOGRAPHIC = str.maketrans("−–－＋．０１２３４５６７８９", "---+.0123456789")
_OTHER_MARK = {".": ",", ",": "."}
# A plain space groups only where decimals follow, so that a telephone number stays as it is.
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other}'’\xa0\u2009\u202f]| (?=.*[{mark}]))\d{{3}}(?:\1\d{{3}})*"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_IP_ADDRESS = re.compile(r"\d+(?:\.\d+){3}")
_MARKED = re.compile(r"[.,．]")
_MARKED_NUMBER = re.compile(r"\n[^\w\n.,．]?+[\d '’\xa0\u2009\u202f]*+[.,．]\d[^:\n]*+\n")


def plain(cell: str, mark: str) -> str | None:
    """The cell in the plain form, if it is a number with that decimal mark."""
    text = cell if cell.isascii() else cell.translate(_TYPOGRAPHIC)
    if (grouped := _GROUPED[mark].fullmatch(text)) and not _IP_ADDRESS.fullmatch(text):
        text = text.replace(grouped[1], "")
    elif _OTHER_MARK[mark] in text:
        return None
    text = text.replace(mark, ".")
    return None if cells.to_number(text) is None else text


def is_number(cell: str) -> bool:
    return bool(plain(cell, ".") or plain(cell, ","))


def with_plain_numbers(
    chunks: Iterator[Chunk], source: Source, mark: str | None, delimiter: str
) -> Iterator[Chunk]:
    """The chunks with their numbers rewritten. Rows wait while a column's mark is in doubt."""
    marks = _Marks(source, commas_likely=delimiter == ";")
    waiting: list[Chunk] = []

    def release() -> Iterator[Chunk]:
        for chunk in waiting:
            columns = enumerate(chunk.columns)
            yield Chunk([_rewrite(c, mark or marks.known.get(j)) for j, c in columns], chunk.lines)
        waiting.clear()

    for chunk in chunks:
        waiting.append(chunk)
        if mark is None:
            marks.learn(chunk)
        for column in list(marks.doubts) if source.live else ():  # a pipe must be answered now
            marks.give_up(column)
        if not marks.doubts:
            yield from release()
    for column in list(marks.doubts):
        marks.give_up(column)
    yield from release()


def _rewrite(column: Column, mark: str | None) -> Column:
    if mark != "," and column.array is not None:
        return column
    texts = column.texts()
    joined = "\n".join(texts)
    if mark == ",":
        pointed = Text(joined.replace(",", ".").split("\n"))
        if "." not in joined and len(pointed) == len(texts) and pointed.array is not None:
            return pointed
    elif joined.isascii() and not ("," in joined or "'" in joined or re.search(r" \d{3}", joined)):
        return column
    # Without a known mark, a cell with a comma stays as it is, to be refused if it is read.
    return Text([c if not mark and "," in c else plain(c, mark or ".") or c for c in texts])


class _Marks:
    """Each column's decimal mark, from the first of its cells that only one mark can explain.

    1,234 fits both. Its comma is a decimal one if another column has decimal commas. The point of
    1.234 is a decimal one unless the file gives a reason to think of decimal commas.
    """

    def __init__(self, source: Source, commas_likely: bool) -> None:
        self.known: dict[int, str | None] = {}
        self.doubts: dict[int, tuple[str, int]] = {}  # the first doubtful cell, and its line
        self._source, self._commas_likely = source, commas_likely

    def learn(self, chunk: Chunk) -> None:
        unknown = {
            j: column.texts()
            for j, column in enumerate(chunk.columns)
            if j not in self.known and _has_marked_number("\n".join(column.texts()))
        }
        for row, line in enumerate(chunk.lines):
            if not unknown and not self.doubts:
                return
            for column, texts in unknown.items():
                self._observe(column, texts[row], line)
            for column in list(self.doubts):
                self._reconsider(column, line)
            unknown = {j: texts for j, texts in unknown.items() if j not in self.known}

    def give_up(self, column: int) -> None:
        cell, line = self.doubts[column]
        self._settle(column, None)
        if "," not in cell:
            warnings.warn(
                f"{self._source.name}, line {line}: The point in {cell!r} is read as a decimal "
                "point. If it marks thousands, give --decimal comma; if not, --decimal point.",
                stacklevel=1,
            )

    def _observe(self, column: int, cell: str, line: int) -> None:
        if _MARKED.search(cell):
            fitting = [mark for mark in ".," if plain(cell, mark)]
            if len(fitting) == 1:
                self._settle(column, fitting[0])
            elif fitting:
                self.doubts.setdefault(column, (cell, line))

    def _reconsider(self, column: int, line: int) -> None:
        cell, since = self.doubts[column]
        mark, others = "," if "," in cell else ".", set(self.known.values())
        usual = mark == "." and not self._commas_likely
        if (usual or mark in others) and (mark == "," or "," not in others):
            self._settle(column, mark)
        elif line - since >= HEAD_ROWS:
            self.give_up(column)

    def _settle(self, column: int, mark: str | None) -> None:
        self.known[column] = mark
        self.doubts.pop(column, None)


def _has_marked_number(text: str) -> bool:
    return any(mark in text for mark in ".,．") and bool(_MARKED_NUMBER.search(f"\n{text}\n"))
