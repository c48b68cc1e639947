"""The file that carries a run on to the next: JSON, version 1."""

import hashlib
import json
import unicodedata
from pathlib import Path
from typing import Any

from kalman_offline._io.tables.cells import fold
from kalman_offline._series.options import RunOptions
from kalman_offline._series.series import Series
from kalman_online import FilterBank, ScheduleError

FORMAT = "kalman-run-state"
VERSION = 1

_AFRESH = "delete it to start afresh"


def dump(options: RunOptions, series: Series, bank: FilterBank) -> bytes:
    state = {
        "format": FORMAT,
        "version": VERSION,
        "options": _settings(options, series),
        "series": series.checkpoint(),
        "filters": bank.checkpoint(),
    }
    return json.dumps(state | {"sha256": _digest(state)}).encode() + b"\n"


def resume(path: Path, options: RunOptions, series: Series, bank: FilterBank) -> None:
    """Restore the series and their filters, unless there is no file yet."""
    if not path.exists():
        return
    try:
        state = _checked(path.read_bytes())
        for name, now in _settings(options, series).items():
            then = state["options"][name]
            if then != now and (then or name != "--time-step"):  # that may correct a detected one
                raise ScheduleError(
                    f"The state was saved with {name}: {then or 'none'}, but this run has "
                    f"{now or 'none'}. Give the same options as before, or {_AFRESH}."
                )
        bank.restore(state["filters"])
        series.restore(state["series"])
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
    if isinstance(version := state.get("version"), int) and version > VERSION:
        raise ScheduleError(
            f"The state has version {version}, and this release reads up to {VERSION}. "
            "Upgrade kalman-gains."
        )
    if state.pop("sha256", None) != _digest(state):
        raise ScheduleError(
            f"The state is damaged or was edited: its checksum is wrong. Use a copy, or {_AFRESH}."
        )
    return state


def _settings(options: RunOptions, series: Series) -> dict[str, str]:
    """The options that give the saved keys and times their meaning."""
    timing = "uneven steps" if series.clock.uneven else "whole steps"
    return {
        "--by": fold(",".join(options.by or ())),
        "--time": f"{fold(options.time)} in {timing}" if options.time else "",
        "--time-unit": options.time_unit or "",
        "--time-step": f"{options.time_step!r} s" if options.time_step else "",
    }


def _digest(state: dict[str, Any]) -> str:
    """Of the values, so that it outlasts a change of spacing, of order, or of 1.0 to 1."""
    text = unicodedata.normalize("NFC", json.dumps(state, ensure_ascii=False))
    values = json.loads(text, parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
