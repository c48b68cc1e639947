"""The file that carries a run on to the next: JSON, version 1."""

import hashlib
import json
import unicodedata
from pathlib import Path
from typing import Any

from kalman_offline._io.tables.cells import fold
from kalman_offline._series.stream import Stream
from kalman_online import ScheduleError

FORMAT = "kalman-run-state"
VERSION = 1

_AFRESH = "delete it to start afresh"


def dump(stream: Stream) -> bytes:
    state = {"format": FORMAT, "version": VERSION, "options": _settings(stream)}
    state |= stream.checkpoint()
    return json.dumps(state | {"sha256": _digest(state)}).encode() + b"\n"


def resume(path: Path, stream: Stream) -> None:
    """Restore the stream, unless there is no file yet."""
    if not path.exists():
        return
    try:
        state = _checked(path.read_bytes())
        _check_settings(state["options"], _settings(stream))
        stream.restore(state)
    except ScheduleError as error:
        raise ScheduleError(f"{path}: {error}") from None


def _checked(content: bytes) -> dict[str, Any]:
    try:
        state = json.loads(content)  # which knows UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        raise ScheduleError(
            f"This is no state file, or it is damaged ({error}). Name another, or {_AFRESH}."
        ) from None
    if not isinstance(state, dict) or state.get("format") != FORMAT:
        raise ScheduleError("This is no state of `kalman run`. Name one, or a file to create.")
    version = state.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ScheduleError(
            f"The state has version {version}, and this release reads up to {VERSION}. "
            "Upgrade kalman-gains."
        )
    checksum = state.pop("sha256", None)
    if checksum != _digest(state):
        raise ScheduleError(
            f"The state is damaged or was edited: its checksum is wrong. Use a copy, or {_AFRESH}."
        )
    return state


def _settings(stream: Stream) -> dict[str, str]:
    """The options that give the saved keys and times their meaning."""
    options = stream.options
    settings = {
        "--by": fold(",".join(options.by)),
        "--time": "",
        "--time-unit": options.time_unit or "",
        "--time-step": "",
    }
    if options.time:
        timing = "uneven steps" if stream.clock.is_exact else "whole steps"
        settings["--time"] = f"{fold(options.time)} in {timing}"
    if options.time_step:
        settings["--time-step"] = f"{options.time_step!r} s"
    return settings


def _check_settings(saved: dict[str, str], current: dict[str, str]) -> None:
    for name, now in current.items():
        then = saved[name]
        corrects_detected_step = name == "--time-step" and not then
        if then != now and not corrects_detected_step:
            raise ScheduleError(
                f"The state was saved with {name}: {then or 'none'}, but this run has "
                f"{now or 'none'}. Give the same options as before, or {_AFRESH}."
            )


def _digest(state: dict[str, Any]) -> str:
    """Of the values, so that it outlasts a change of spacing, of order, or of 1.0 to 1."""
    text = unicodedata.normalize("NFC", json.dumps(state, ensure_ascii=False))
    values = json.loads(text, parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
