"""Numbers as people write them: decimal commas, grouped thousands and typographic signs."""

import re
import warnings
from collections.abc import Iterator

from kalman_offline._io.tables import cells
from kalman_offline._io.tables.columns import Column, Text
from kalman_offline._io.tables.source import HEAD_ROWS, Source
from kalman_offline._io.tables.spans import byte_set
from kalman_offline._io.tables.table import Chunk
from kalman_online._core.record import Array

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

# These pass over most columns without a look at their text.
_NOT_IN_NUMBERS = ~byte_set("0123456789+-.,eEiIjJ()' ", beyond_ascii=True)
_MARKS = byte_set(".,", beyond_ascii=True)
_NOT_PLAIN = byte_set(",' ", beyond_ascii=True)


def plain(cell: str, mark: str) -> str | None:
    """The cell in the plain form, if it is a number with that decimal mark."""
    text = cell
    if not text.isascii():
        text = text.translate(_TYPOGRAPHIC)
    grouped = _GROUPED[mark].fullmatch(text)
    if grouped and not _IP_ADDRESS.fullmatch(text):
        text = text.replace(grouped[1], "")
    elif _OTHER_MARK[mark] in text:
        return None
    text = text.replace(mark, ".")
    if cells.to_number(text) is None:
        return None
    return text


def is_number(cell: str) -> bool:
    return bool(plain(cell, ".") or plain(cell, ","))


def with_plain_numbers(
    chunks: Iterator[Chunk], source: Source, mark: str | None, delimiter: str
) -> Iterator[Chunk]:
    """The chunks with their numbers rewritten. Rows wait while a column's mark is in doubt."""
    marks = _Marks(source, mark, commas_likely=delimiter == ";")
    waiting: list[Chunk] = []
    for chunk in chunks:
        waiting.append(chunk)
        marks.learn(chunk)
        if source.live:  # a pipe must be answered now
            marks.give_up_all()
        if not marks.doubts:
            yield from map(marks.rewrite, waiting)
            waiting.clear()
    marks.give_up_all()
    yield from map(marks.rewrite, waiting)


def with_evident_numbers(column: Column) -> Column:
    """The column with each number rewritten that has only one reading, as 1,5 has and 1,500 not.

    This is for a sheet, in which only the cells that were typed as text have their writer's mark.
    """
    if column.array is not None or not _may_have_number_with(_NOT_PLAIN, column):
        return column
    return Text(list(map(_only_reading, column.texts())), column)


def _only_reading(cell: str) -> str:
    with_point = plain(cell, ".")
    with_comma = plain(cell, ",")
    if "," in cell and with_point and with_comma:
        return cell  # to be refused as ambiguous, if it is read
    return with_point or with_comma or cell


def _rewrite(column: Column, mark: str | None) -> Column:
    if mark == ",":
        return _rewrite_decimal_commas(column)
    if column.array is not None or not _may_have_number_with(_NOT_PLAIN, column):
        return column
    if _is_plain("\n".join(column.texts())):
        return column
    return Text([_rewrite_cell(cell, mark) for cell in column.texts()], column)


def _rewrite_decimal_commas(column: Column) -> Column:
    joined = "\n".join(column.texts())
    if "." not in joined:  # then it may be enough to swap the marks, all at once
        pointed = Text(joined.replace(",", ".").split("\n"), column)
        if len(pointed) == len(column) and pointed.array is not None:
            return pointed
    return Text([_rewrite_cell(cell, ",") for cell in column.texts()], column)


def _rewrite_cell(cell: str, mark: str | None) -> str:
    if mark is None and "," in cell:
        return cell  # to be refused as ambiguous, if it is read
    return plain(cell, mark or ".") or cell


def _is_plain(text: str) -> bool:
    """Whether the text is sure to have no grouped thousands and no typographic signs."""
    may_be_grouped = "," in text or "'" in text or re.search(r" \d{3}", text)
    return text.isascii() and not may_be_grouped


class _Marks:
    """Each column's decimal mark, from the first of its cells that only one mark can explain.

    1,234 fits both. Its comma is a decimal one if another column has decimal commas. The point of
    1.234 is a decimal one unless the file gives a reason to think of decimal commas.
    """

    def __init__(self, source: Source, given: str | None, commas_likely: bool) -> None:
        self._source = source
        self._given = given
        self._commas_likely = commas_likely
        self._known: dict[int, str | None] = {}
        self.doubts: dict[int, tuple[str, int]] = {}  # the first doubtful cell, and its line

    def rewrite(self, chunk: Chunk) -> Chunk:
        marks = [self._given or self._known.get(j) for j in range(len(chunk.columns))]
        return Chunk(list(map(_rewrite, chunk.columns, marks)), chunk.lines)

    def learn(self, chunk: Chunk) -> None:
        telling = self._telling_columns(chunk)
        for row, line in enumerate(chunk.lines):
            if not telling and not self.doubts:
                return
            for column in telling:
                self._observe(column, chunk.columns[column].texts()[row], line)
            for column in list(self.doubts):
                self._reconsider(column, line)
            telling = [column for column in telling if column not in self._known]

    def give_up_all(self) -> None:
        for column in list(self.doubts):
            self._give_up(column)

    def _telling_columns(self, chunk: Chunk) -> list[int]:
        """The columns whose mark is not known, and of which this chunk may tell something."""
        if self._given:
            return []
        unknown = [j for j in range(len(chunk.columns)) if j not in self._known]
        return [j for j in unknown if _has_marked_number(chunk.columns[j])]

    def _give_up(self, column: int) -> None:
        cell, line = self.doubts[column]
        self._settle(column, None)
        if "," not in cell:
            warnings.warn(
                f"{self._source.name}, line {line}: The point in {cell!r} is read as a decimal "
                "point. If it marks thousands, give --decimal comma; if not, --decimal point.",
                stacklevel=1,
            )

    def _observe(self, column: int, cell: str, line: int) -> None:
        if not _MARKED.search(cell):
            return
        fitting = [mark for mark in ".," if plain(cell, mark)]
        if len(fitting) == 1:
            self._settle(column, fitting[0])
        elif fitting:
            self.doubts.setdefault(column, (cell, line))

    def _reconsider(self, column: int, line: int) -> None:
        cell, first_line = self.doubts[column]
        others = set(self._known.values())
        points_likely = "," not in others and ("." in others or not self._commas_likely)
        if "," in cell and "," in others:
            self._settle(column, ",")
        elif "," not in cell and points_likely:
            self._settle(column, ".")
        elif line - first_line >= HEAD_ROWS:
            self._give_up(column)

    def _settle(self, column: int, mark: str | None) -> None:
        self._known[column] = mark
        self.doubts.pop(column, None)


def _has_marked_number(column: Column) -> bool:
    if not _may_have_number_with(_MARKS, column):
        return False
    return bool(_MARKED_NUMBER.search("\n".join(["", *column.texts(), ""])))


def _may_have_number_with(signs: Array, column: Column) -> bool:
    may_be_number = ~column.spans.having(_NOT_IN_NUMBERS)
    return bool(column.spans.take(may_be_number).having(signs).any())
