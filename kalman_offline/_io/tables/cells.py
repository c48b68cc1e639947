"""What the text of a cell means, once it is in the plain form: ASCII, with a decimal point."""

import cmath
import functools
import re
import unicodedata
from collections.abc import Collection

import numpy as np
import orjson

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
    parts = _WITH_UNIT.fullmatch(name := fold(name))
    return (parts[1], parts[2]) if parts else (name, "")


def alike(one: str, other: str) -> bool:
    """Whether two names are the same, but for a unit that only one of them states."""
    stems, units = zip(split_unit(one), split_unit(other), strict=True)
    return stems[0] == stems[1] and (units[0] == units[1] or not all(units))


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
    """The cells as floats if each is a JSON number, empty or NaN; otherwise None."""
    text = ",".join(cells).encode()
    others = text.translate(None, _NUMBER_CHARACTERS)
    if others or not all(cells):
        if others.lower().translate(None, b"na"):
            return None
        text = ",".join(map(NULLS.get, cells, cells)).encode()
    try:
        values = np.array(orjson.loads(b"[" + text + b"]"), np.float64)
    except orjson.JSONDecodeError:
        return None
    return values if len(values) == len(cells) else None


def spell_rows(matrix: Array) -> list[str]:
    """As `spell`, but each row between commas, which is much quicker. None may be infinite."""
    text = orjson.dumps(np.ascontiguousarray(matrix, float), option=orjson.OPT_SERIALIZE_NUMPY)
    text = text.replace(b"null", b"") if np.isnan(matrix).any() else text
    return text[2:-2].decode().split("],[")


def spell(values: Array) -> list[str]:
    """Numbers in the fewest digits that read back exactly. NaN is an empty cell."""
    if not len(values):
        return []
    if values.dtype.kind == "c":
        parts = zip(spell(values.real), spell(values.imag), strict=True)
        return [f"{a}{'' if b[0] == '-' else '+'}{b}j" if a and b else "" for a, b in parts]
    wide = np.float64 if values.dtype.kind == "f" else values.dtype.newbyteorder("=")
    text = orjson.dumps(np.ascontiguousarray(values, wide), option=orjson.OPT_SERIALIZE_NUMPY)
    cells = text[1:-1].decode().split(",")
    for row in np.flatnonzero(~np.isfinite(values)).tolist():  # orjson prints them all as null
        cells[row] = "" if cmath.isnan(values[row]) else str(values[row])
    return cells
