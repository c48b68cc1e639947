"""TOML and JSON, as editors on any system save them."""

import json
import re
import tomllib
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from kalman_online import ModelError

_MAX_BYTES = 2**28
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


def read(path: Path, *, warn: bool = True) -> str:
    """The whole text. Unlike a data file's, its lines may be of any length."""
    if path.stat().st_size > _MAX_BYTES:
        raise ModelError(
            f"It is larger than the limit of {_MAX_BYTES >> 20} MiB for text. "
            "Keep large matrices in .npy files."
        )
    with path.open("rb") as stream:
        data = stream.read(_MAX_BYTES)  # a pipe or a device has no size
    encoding = json.detect_encoding(data)  # UTF-8, -16 or -32, with or without a byte-order mark
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise ModelError(f"It is not {encoding} text throughout. Save it as UTF-8.") from None
        if warn:
            warnings.warn(
                f"{path}: What is not UTF-8 in the text is read as Windows-1252. "
                "If a name looks wrong, save the file as UTF-8.",
                stacklevel=1,
            )
        text = re.sub("[\udc80-\udcff]", _from_windows, data.decode(encoding, "surrogateescape"))
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").removesuffix("\x1a")


def _from_windows(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _parse(path: Path, language: str, loads: Callable[[str], object]) -> dict[str, Any]:
    def mend(slip: re.Match[str]) -> str:
        return slip["kept"] or ("-" if slip[0] == "−" else " ")

    if not (text := read(path)).strip():
        raise ModelError("It is empty. `kalman init` prints a model to start from.")
    try:
        try:
            document = loads(text)
        except (tomllib.TOMLDecodeError, json.JSONDecodeError):
            document = loads(re.sub(_SLIPS[language], mend, text, flags=re.MULTILINE))
    except ModelError:
        raise
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = f", in {line[:60]!r}" if line else ""
        raise ModelError(f"It is not valid {language}: {error}{shown}. {_SYNTAX}") from None
    if not isinstance(document, dict):
        raise ModelError('It is not a JSON object. Give the keys in braces: {"A": 1, ...}.')
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, times in Counter(key for key, _ in pairs).items():
        if times > 1:
            raise ModelError(f"{key!r} is given {times} times. Keep one.")
    return dict(pairs)
