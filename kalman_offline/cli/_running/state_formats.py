"""The two forms of a state file. docs/service.md describes them.

A *document* is one JSON object. A *journal* has a line for each group of series, so that it is read
and written in little memory, and so that a save can add just the series that have changed.
"""

import base64
import hashlib
import io
import json
import unicodedata
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
import orjson

from kalman_online import ScheduleError

DOCUMENT = "kalman-run-state"
JOURNAL = "kalman-run-journal"
VERSION = 1  # of each

AFRESH = "delete it to start afresh"

_JOURNAL_START = b'{"format":"%s"' % JOURNAL.encode()
_END_OF_SAVE = b'{"sha256":'

Part = dict[str, Any]  # a checkpoint of some series, with the run's "options"


def write_document(file: IO[bytes], part: Part) -> None:
    state = {"format": DOCUMENT, "version": VERSION} | part
    file.write(json.dumps(state | {"sha256": _digest(state)}).encode() + b"\n")


def write_save(file: IO[bytes], parts: Iterable[Part]) -> None:
    """Start a journal with these parts, or add them to one. A checksum ends the save."""
    sha = hashlib.sha256()
    for part in parts:
        state = {"format": JOURNAL, "version": VERSION} | _packed(part)
        line = orjson.dumps(state, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE)
        sha.update(line)
        file.write(line)
    file.write(_end_of_save(sha.hexdigest()))


def read_parts(file: IO[bytes]) -> Iterator[Part]:
    """The checked parts of either form. A later part replaces an earlier one's series."""
    is_journal = file.read(len(_JOURNAL_START)) == _JOURNAL_START
    file.seek(0)
    if not is_journal:
        yield _read_document(file.read())
        return
    end = _end_of_whole_saves(file)
    file.seek(0)
    while file.tell() < end:
        line = file.readline()
        if not line.startswith(_END_OF_SAVE):
            state = orjson.loads(line)
            _check_version(state)
            yield _unpacked(state)


def _read_document(content: bytes) -> Part:
    try:
        state = json.loads(content)  # which knows UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        raise ScheduleError(
            f"This is no state file, or it is damaged ({error}). Name another, or {AFRESH}."
        ) from None
    if not isinstance(state, dict) or state.get("format") != DOCUMENT:
        raise ScheduleError("This is no state of `kalman run`. Name one, or a file to create.")
    _check_version(state)
    checksum = state.pop("sha256", None)
    if checksum != _digest(state):
        raise _damaged()
    return state


def _check_version(state: Part) -> None:
    version = state.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ScheduleError(
            f"The state has version {version}, and this release reads up to {VERSION}. "
            "Upgrade kalman-gains."
        )


def _damaged() -> ScheduleError:
    return ScheduleError(
        f"The state is damaged or was edited: its checksum is wrong. Use a copy, or {AFRESH}."
    )


def _digest(state: Part) -> str:
    """Of the values, so that it outlasts a change of spacing, of order, or of 1.0 to 1."""
    text = unicodedata.normalize("NFC", json.dumps(state, ensure_ascii=False))
    values = json.loads(text, parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _end_of_save(checksum: str) -> bytes:
    return b'%s"%s"}\n' % (_END_OF_SAVE, checksum.encode())


def _end_of_whole_saves(file: IO[bytes]) -> int:
    """A crash can cut short only the last save, and never the first, which replaces the file."""
    end = 0
    sha = hashlib.sha256()
    for line in iter(file.readline, b""):
        if not line.startswith(_END_OF_SAVE):
            sha.update(line)
        elif line == _end_of_save(sha.hexdigest()):
            end = file.tell()
            sha = hashlib.sha256()
        elif file.read(1):
            raise _damaged()
    if not end:
        raise _damaged()
    return end


def _packed(value: Any) -> Any:
    """Arrays of floats become .npy files in base64, many times quicker to read than decimals."""
    if isinstance(value, dict):
        return {name: _packed(each) for name, each in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.kind in "iub":
        return np.ascontiguousarray(value)
    content = io.BytesIO()
    np.save(content, value, allow_pickle=False)
    return {"npy": base64.b64encode(content.getbuffer()).decode()}


def _unpacked(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "npy" in value:
        return np.load(io.BytesIO(base64.b64decode(value["npy"])), allow_pickle=False)
    return {name: _unpacked(each) for name, each in value.items()}
