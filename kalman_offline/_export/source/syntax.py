"""Names and numbers as C source. No name can end the identifier or the comment that it is in."""

import re
import textwrap
import unicodedata

import numpy as np

from kalman_online._core.record import Array

_WIDTH = 100
_INDENT = "    "
# A function as `laid_out` leaves it, with only its own braces at the margin.
_FUNCTION = re.compile(r"(?P<head>\([^()]*\)\n\{\n)(?P<body>.*?\n\})", re.DOTALL)


def identifier(text: str) -> str:
    """ASCII words joined by single underscores, since C and C++ reserve the other uses of them."""
    unaccented = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    name = "_".join(re.findall("[A-Za-z0-9]+", "".join(unaccented)))
    if name[:1].isalpha():
        return name
    return f"kalman_{name}".rstrip("_")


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


def definition(declarator: str, array: Array, placement: str = "") -> str:
    """A constant array. `placement` says in which memory it goes."""
    shape = "".join(f"[{size}]" for size in array.shape)
    head = f"static const {type_name(array.dtype)} {declarator}{shape} {placement}".rstrip()
    return "\n".join([head + " = {", *_initialiser(array, _INDENT), "};"])


def _initialiser(array: Array, indent: str) -> list[str]:
    """The items of an array: each matrix or row on one line, if it fits."""
    if array.ndim == 1:
        text = indent + ", ".join(map(literal, array)) + ","
        if len(text) <= _WIDTH:
            return [text]
        return textwrap.wrap(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
    lines = []
    for item in array:
        inner = _initialiser(item, indent + _INDENT)
        items = " ".join(map(str.strip, inner)).removesuffix(",")
        on_one_line = f"{indent}{{{items}}},"
        if len(on_one_line) <= _WIDTH:
            lines.append(on_one_line)
        else:
            lines += [indent + "{", *inner, indent + "},"]
    return lines


def uses(code: str, name: str) -> bool:
    """Whether the code, outside its comments, has this identifier other than as a member."""
    without_comments = re.sub(r"/\*.*?\*/", "", code, flags=re.DOTALL)
    return re.search(rf"(?<![\w>.]){name}\b", without_comments) is not None


def with_unused_parameters_marked(code: str) -> str:
    """Cast to void each parameter that a function has no use for in this filter."""

    def marked(function: re.Match[str]) -> str:
        parameters = re.findall(r"[ *](\w+)[,)]", function["head"])
        unused = [name for name in parameters if not uses(function["body"], name)]
        casts = "".join(f"{_INDENT}(void){name};\n" for name in unused)
        return function["head"] + casts + function["body"]

    return _FUNCTION.sub(marked, code)


def laid_out(code: str) -> str:
    """Indent functions by their braces and wrap long statements, so that templates need not."""
    lines: list[str] = []
    depth = 0
    for line in re.sub(r"\n\s*\n", "\n\n", code).strip().splitlines():
        text = line.strip()
        depth -= text.startswith("}")
        follows_code = bool(lines) and lines[-1].endswith((";", "}", "*/"))
        if text.startswith("/*") and follows_code:
            lines.append("")  # a comment starts a paragraph
        if not text or text.startswith("#"):
            lines.append(text)
        elif text.startswith("* "):  # a comment goes on
            lines.append(f"{_INDENT * depth} {text}")
        else:
            lines += _wrapped(text, _INDENT * depth)
        depth += text.endswith("{")
    return "\n".join(lines)


def _wrapped(statement: str, indent: str) -> list[str]:
    """Break before an operator of low precedence, or after a comma."""
    lines = [indent]
    for piece in re.split(r"(?= [-+?:] | \|\| )|(?<=,)(?= )", statement):
        if len(lines[-1] + piece) > _WIDTH and lines[-1].strip():
            lines.append(indent + _INDENT + piece.lstrip())
        else:
            lines[-1] += piece
    return lines
