"""TOML and JSON, as editors on any system save them."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from kalman_offline._io.nesting import nests_deeper
from kalman_offline._io.tables.source import BadRow, Source
from kalman_offline._io.text import text_blocks
from kalman_online import ModelError

_MAX_BYTES = 2**28
_MOST_DEPTH = 16
_SYNTAX = "Write numbers as 0.5, a matrix as [[1, 0.5], [0, 1]], and text in straight quotes."

# What a paste or a hand leaves outside the strings, where it can mean only one thing.
_STRING = r'"(?:\\.|[^"\\\n])*"'
_PASTED = r"^```.*|[\xa0\u2000-\u200b\u202f\u3000]|−"
_SLIPS = {
    "TOML": rf"""(?P<kept>"{{3}}(?s:.*?)"{{3}}|{_STRING}|'[^'\n]*'|#.*)|{_PASTED}""",
    "JSON": rf"(?P<kept>{_STRING})|{_PASTED}|//.*|,(?=\s*[]}}])",
}


def parse_toml(path: Path) -> dict[str, Any]:
    return _parse(path, "TOML", tomllib.loads)


def parse_json(path: Path) -> dict[str, Any]:
    return _parse(path, "JSON", partial(json.loads, object_pairs_hook=_without_repeats))


def read(path: Path) -> str:
    """The whole text. Unlike a data file's, its lines may be of any length."""
    with path.open("rb") as stream:
        source = Source(stream, str(path))
        _check_size(source.size or 0)
        blocks = []
        try:
            for block in text_blocks(source, max_line_bytes=_MAX_BYTES, has_options=False):
                _check_size(source.position)  # a pipe or a device has no size beforehand
                blocks.append(block)
        except BadRow as error:
            raise ModelError(f"Line {error.line}: {error.fault}") from None
    return "".join(blocks)


def _check_size(size: int) -> None:
    if size > _MAX_BYTES:
        raise ModelError(
            f"It is larger than the limit of {_MAX_BYTES >> 20} MiB for text. "
            "Keep large matrices in .npy files."
        )


def _parse(path: Path, language: str, loads: Callable[[str], object]) -> dict[str, Any]:
    text = read(path)
    if not text.strip():
        raise ModelError("It is empty. `kalman init` prints a model to start from.")
    try:
        document = _load_leniently(text, language, loads)
    except ModelError:
        raise
    except ValueError as error:
        line = _faulty_line(text, error)
        raise ModelError(f"It is not valid {language}: {error}{line}. {_SYNTAX}") from None
    if not isinstance(document, dict):
        raise ModelError('It is not a JSON object. Give the keys in braces: {"A": 1, ...}.')
    if nests_deeper(document, _MOST_DEPTH):
        raise ModelError("Its lists nest too deeply. Give 3 levels at most.")
    return document


def _load_leniently(text: str, language: str, loads: Callable[[str], object]) -> object:
    try:
        return loads(text)
    except (tomllib.TOMLDecodeError, json.JSONDecodeError):
        return loads(re.sub(_SLIPS[language], _mend, text, flags=re.MULTILINE))


def _mend(slip: re.Match[str]) -> str:
    if slip[0] == "−":
        return "-"
    return slip["kept"] or " "


def _faulty_line(text: str, error: ValueError) -> str:
    """The line of a syntax error, for a message. Only its own message tells that of tomllib."""
    place = re.search(r"line (\d+)", str(error))
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    return f", in {line[:60]!r}" if line else ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, times in Counter(key for key, _ in pairs).items():
        if times > 1:
            raise ModelError(f"{key!r} is given {times} times. Keep one.")
    return dict(pairs)
