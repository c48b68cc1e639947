"""What the text of a cell means, once it is in the plain form: ASCII, with a decimal point."""

import cmath
import functools
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import orjson

from kalman_offline._io.tables.spans import Spans
from kalman_online._core.record import Array

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "#na", "<na>", "nan", "-nan", "+nan", "null", "none", "nat"}
)
NULLS = dict.fromkeys(("", "NaN", "nan", "NA"), "null")  # the commonest, and their JSON

_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.ASCII | re.IGNORECASE)
_COMPLEX = re.compile(
    rf"(\()?(?P<real>[+-]?{_UNSIGNED} ?(?=[+-]))?(?P<imag>[+-]? ?{_UNSIGNED})[ij](?(1)\))",
    re.ASCII | re.IGNORECASE,
)
# The brackets of y[0] hold an index, not a unit.
_WITH_UNIT = re.compile(r"(?=.*[)\]]$)(.+?) ?[(\[](?![\d, ]*[)\]])(.*).")
_NUMBER_CHARACTERS = b"0123456789+-.eE,"


def fold(name: str) -> str:
    """A name without what people vary in it: letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@functools.lru_cache(2**12)
def split_unit(name: str) -> tuple[str, str]:
    """The folded name, and any unit in brackets at its end."""
    name = fold(name)
    parts = _WITH_UNIT.fullmatch(name)
    if parts is None:
        return name, ""
    return parts[1], parts[2]


def alike(one: str, other: str) -> bool:
    """Whether two names are the same, but for a unit that only one of them states."""
    stem, unit = split_unit(one)
    other_stem, other_unit = split_unit(other)
    units_conflict = unit and other_unit and unit != other_unit
    return stem == other_stem and not units_conflict


def closest(names: Sequence[str], name: str) -> list[int]:
    """The places of the names that match this one most closely, if any does."""
    for same in (str.__eq__, _same_when_folded, alike):
        places = [place for place, each in enumerate(names) if same(each, name)]
        if places:
            return places
    return []


def _same_when_folded(one: str, other: str) -> bool:
    return fold(one) == fold(other)


def quoted(cell: str) -> str:
    """A cell for a message."""
    if len(cell) > 60:
        cell = cell[:57] + "..."
    return repr(cell)


def is_missing(cell: str, also: Collection[str] = ()) -> bool:
    return cell.lower() in MISSING or cell in also


def to_number(cell: str) -> float | complex | None:
    """The finite number that the cell spells, if any."""
    value: float | complex
    if _REAL.fullmatch(cell):
        value = float(cell)
    elif parts := _COMPLEX.fullmatch(cell):
        value = complex(float(parts["real"] or 0), float(parts["imag"].replace(" ", "")))
    else:
        return None
    return value if cmath.isfinite(value) else None


def quick_numbers(cells: list[str]) -> Array | None:
    """The cells as floats if each is a JSON number, empty or NaN; otherwise None.

    They are parsed as one JSON array, which is several times quicker than `float` on each.
    """
    text = ",".join(cells).encode()
    letters = text.translate(None, _NUMBER_CHARACTERS)
    if letters.lower().translate(None, b"na"):  # more than NaN and NA could explain
        return None
    if letters or not all(cells):
        text = ",".join(map(NULLS.get, cells, cells)).encode()
    try:
        values = np.array(orjson.loads(b"[" + text + b"]"), np.float64)
    except orjson.JSONDecodeError:
        return None
    if len(values) != len(cells):  # a cell held a comma
        return None
    return values


def spell_rows(matrix: Array) -> Spans:
    """As `spell`, but each row between commas, which is much quicker. None may be infinite."""
    text = _as_json(matrix, np.dtype(np.float64))  # [[1.0,2.0],[3.0,4.0]]
    if np.isnan(matrix).any():
        text = text.replace(b"null", b"")
    return Spans.between(text, "]", margin=2).take(slice(len(matrix)))


def spell_as_json(values: Array) -> Spans:
    """Real numbers as JSON values, with null for NaN. None may be infinite."""
    text = _as_json(values[:, None], _printed_type(values))
    return Spans.between(text, "]", margin=2).take(slice(len(values)))


def spell(values: Array) -> list[str]:
    """Numbers in the fewest digits that read back exactly. NaN is an empty cell."""
    if not len(values):
        return []
    if values.dtype.kind == "c":
        return list(map(_join_complex, spell(values.real), spell(values.imag)))
    cells = _as_json(values, _printed_type(values))[1:-1].decode().split(",")
    for row in np.flatnonzero(~np.isfinite(values)).tolist():  # orjson prints them all as null
        cells[row] = "" if cmath.isnan(values[row]) else str(values[row])
    return cells


def _printed_type(values: Array) -> np.dtype[Any]:
    if values.dtype.kind == "f":
        return np.dtype(np.float64)
    return values.dtype.newbyteorder("=")


def _as_json(values: Array, dtype: np.dtype[Any]) -> bytes:
    return orjson.dumps(np.ascontiguousarray(values, dtype), option=orjson.OPT_SERIALIZE_NUMPY)


def _join_complex(real: str, imaginary: str) -> str:
    if not real or not imaginary:
        return ""
    if imaginary.startswith("-"):
        return f"{real}{imaginary}j"
    return f"{real}+{imaginary}j"
