"""The file that carries a run on to the next."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import IO

from kalman_offline._io.tables.cells import fold
from kalman_offline._series.batch import Key
from kalman_offline._series.keys import plain
from kalman_offline._series.stream import Stream
from kalman_offline._support.atomic import check_writable, is_stream, replacing
from kalman_offline._support.system import naming, sync_file
from kalman_offline.cli._running import state_formats
from kalman_offline.cli._running.state_formats import AFRESH, Part
from kalman_online import ScheduleError

# The most series in a document: at the end of a run, and while a live one saves every second.
MOST_IN_DOCUMENT = 10_000
MOST_IN_LIVE_DOCUMENT = 500
_SERIES_IN_PART = 2**14


class StateFile:
    """Restores a stream and saves it. The caller holds the file's lock."""

    def __init__(self, path: Path, stream: Stream) -> None:
        self.path = path
        self._stream = stream
        self._room = 0  # how many bytes may be added to the journal before it is written anew

    def check_usable(self) -> None:
        """Refuse a file that could not be saved, before any row is answered."""
        if is_stream(self.path):
            raise ScheduleError(
                f"{self.path}: This is a folder, a pipe or a device. Give --state a plain file."
            )
        check_writable(self.path)

    def resume(self, carry_over: bool) -> None:
        """Restore the stream, unless there is no file yet."""
        if not self.path.exists():
            return
        try:
            with self.path.open("rb") as file:
                for number, part in enumerate(state_formats.read_parts(file)):
                    _check_settings(part["options"], _settings(self._stream))
                    self._stream.restore(part, carry_over=carry_over, merge=number > 0)
        except ScheduleError as error:
            raise ScheduleError(f"{self.path}: {error}") from None
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            fault = f"The state is damaged ({error!r}). Use a copy, or {AFRESH}."
            raise ScheduleError(f"{self.path}: {fault}") from None
        self._stream.sweep()

    def forget(self, keys: Sequence[Key]) -> None:
        wanted = [tuple(map(plain, key)) for key in keys]
        for key in sorted(set(wanted).difference(self._stream.keys)):
            warnings.warn(
                f"{self.path}: There is no series {','.join(key)!r} to forget.", stacklevel=1
            )
        self._stream.forget(wanted)

    def write(self, file: IO[bytes], is_last: bool = True) -> None:
        """Write every series to a new file."""
        stream = self._stream
        stream.sweep()
        self._room = 0
        most_in_document = MOST_IN_DOCUMENT if is_last else MOST_IN_LIVE_DOCUMENT
        if len(stream) <= most_in_document:
            state_formats.write_document(file, {"options": _settings(stream)} | stream.checkpoint())
        else:
            state_formats.write_save(file, self._parts(stream.keys))
            self._room = file.tell()
        file.flush()

    def save(self) -> None:
        with replacing(self.path) as file:
            self.write(file)

    def save_changes(self, keys: Collection[Key]) -> None:
        """As `save`, when only these series have changed, in a time that follows their number."""
        if self._room <= 0:
            with replacing(self.path) as file:
                self.write(file, is_last=False)
            return
        with naming(str(self.path)), self.path.open("ab") as file:
            start = file.tell()
            state_formats.write_save(file, self._parts(list(keys)))
            sync_file(file)
            self._room -= file.tell() - start

    def _parts(self, keys: list[Key]) -> Iterator[Part]:
        for start in range(0, len(keys), _SERIES_IN_PART):
            some = keys[start : start + _SERIES_IN_PART]
            checkpoint = self._stream.checkpoint(arrays=True, keys=some)
            yield {"options": _settings(self._stream)} | checkpoint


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
                f"{now or 'none'}. Give the same options as before, or {AFRESH}."
            )
