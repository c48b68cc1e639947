"""Names and numbers as C source. No name can end the identifier or the comment that it is in."""

import re
import textwrap
import unicodedata

import numpy as np

from kalman_online._core.record import Array

_WIDTH = 100


def identifier(text: str) -> str:
    """ASCII words joined by single underscores, since C and C++ reserve the other uses of them."""
    unaccented = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    name = "_".join(re.findall("[A-Za-z0-9]+", "".join(unaccented)))
    return name if name[:1].isalpha() else f"kalman_{name}".rstrip("_")


def comment(text: str) -> str:
    """Printable ASCII, without what could end a comment or join lines: * \\ and a trigraph's ?."""
    return re.sub(r"[^ -~]|[*\\?]", lambda found: f"<U+{ord(found[0]):04X}>", text)


def type_name(dtype: np.dtype[np.generic]) -> str:
    return {"float64": "double", "float32": "float"}.get(dtype.name, f"{dtype.name}_t")


def literal(value: np.generic) -> str:
    """The fewest digits that read back exactly."""
    if isinstance(value, np.float32):
        return f"{float(np.format_float_scientific(value))!r}f"
    return repr(value.item())


def definition(name: str, array: Array) -> str:
    shape = "".join(f"[{size}]" for size in array.shape)
    lines = "\n".join(_lines(array, "    "))
    return f"static const {type_name(array.dtype)} {name}{shape} = {{\n{lines}\n}};"


def _lines(array: Array, indent: str) -> list[str]:
    """The items of an array: each matrix or row on one line, if it fits."""
    if array.ndim == 1:
        text = ", ".join(map(literal, array)) + ","
        room = _WIDTH - len(indent)
        return [indent + line for line in (textwrap.wrap(text, room) if text[room:] else [text])]
    lines = []
    for item in array:
        inner = _lines(item, indent + "    ")
        joined = f"{indent}{{{' '.join(map(str.strip, inner))[:-1]}}},"
        lines += [joined] if len(joined) <= _WIDTH else [indent + "{", *inner, indent + "},"]
    return lines
