"""Read a schedule's file, trusting nothing in it."""

from __future__ import annotations

import io
import math
import os
import struct
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kalman_online._core import layout
from kalman_online._core.errors import ScheduleError
from kalman_online._core.partial import PartialGains
from kalman_online._core.record import MAX_BYTES, Array, is_count
from kalman_online._core.statespace import NAMES, Continuous
from kalman_online._schedule.schedule import RecoveryTable, Schedule

_MAKE_ONE = "Make one with `kalman design MODEL -o FILE`."
_REPLACE_IT = "Copy it again, or design it again from its model."

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEAP_SIGNATURE = b"GCOL\1\0\0\0"
_HEADER = 16  # bytes, of a heap and of each of its objects
_LONGEST_READ = 2**30  # Linux stops short of 2 GiB, and macOS refuses more


def load(path: str | os.PathLike[str]) -> Schedule:
    """Read and verify a schedule. The file is closed again, and is never locked or written.

    Args:
        path: A file that `kalman design` or `kalman_offline.save` wrote.

    Returns:
        The schedule, which is immutable, so filters and threads may share it.

    Raises:
        ScheduleError: If the file cannot be read, is damaged, or is from a later release.

    Example:
        >>> from kalman_offline import Model, design, save
        >>> save(design(Model(A=1, C=1, Q=1, R=1, states=["level"])), "level.h5")
        >>> load("level.h5").states
        ('level',)
    """
    path = Path(path)
    try:
        # Through a Python file, HDF5 takes no lock and shares nothing with other open handles.
        with _Guarded(path) as stream, _open(stream) as file:
            version = _version(file)
            contents = _read(file)
            fingerprint = _text(file.attrs["sha256"])
        if version > layout.version_of(contents):
            raise ScheduleError(
                f"The file has format version {version}, but not the parts that this release "
                "knows of that version. Upgrade kalman-gains."
            )
        if layout.digest(contents) != fingerprint:
            raise ValueError("its contents do not match its SHA-256")
        schedule = _assemble(contents)
    except ScheduleError as error:
        raise ScheduleError(f"{path}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise ScheduleError(f"{path}: {error.strerror}. Check the schedule's path.") from None
    except Exception as error:  # h5py reports damage under many types
        raise ScheduleError(f"{path}: The file is damaged ({error}). {_REPLACE_IT}") from None
    vars(schedule)["fingerprint"] = fingerprint
    return schedule


class _Guarded(io.FileIO):
    """A file as h5py needs it: it fills each buffer, and passes on no damaged heap of strings."""

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        room = memoryview(buffer).cast("B")
        count = 0
        while count < len(room):
            added = super().readinto(room[count : count + _LONGEST_READ])
            if not added:
                break
            count += added
        if count >= _HEADER and room[:8] == _HEAP_SIGNATURE:
            self._check_heap(start, int.from_bytes(room[8:_HEADER], "little"))
        return count

    def _check_heap(self, start: int, size: int) -> None:
        """HDF5 can loop for ever on a damaged one (File Format Specification, section III.E)."""
        end = start + size
        place = start + _HEADER
        while place + _HEADER <= end:
            self.seek(place)
            index, length = struct.unpack("<H6xQ", self.read(_HEADER))
            is_free_space = index == 0  # whose length counts its header
            advance = length if is_free_space else _HEADER + (length + 7) // 8 * 8
            place += advance
            if place > end or not advance:
                raise ValueError("its strings cannot be read")


def _open(stream: Any) -> Any:
    if stream.read(8) != _SIGNATURE:
        raise ScheduleError(f"This is not a schedule: it is not an HDF5 file. {_MAKE_ONE}")
    return h5py.File(stream, "r")


def _version(file: Any) -> int:
    if "format" not in file.attrs or _text(file.attrs["format"]) != layout.FORMAT:
        raise ScheduleError(f"This HDF5 file is not a schedule. {_MAKE_ONE}")
    version = file.attrs["version"]
    if not is_count(version, 1):
        raise ValueError("it has no valid version")
    if version > layout.VERSION:
        raise ScheduleError(
            f"The file has format version {version}, and this release reads up to "
            f"{layout.VERSION}. Upgrade kalman-gains."
        )
    return int(version)


def _text(value: object) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _member(file: Any, path: str) -> Any:
    """The object at a path whose parents have been checked, or None."""
    link = file.get(path, getlink=True)
    if link is not None and not isinstance(link, h5py.HardLink):
        raise ScheduleError(f"{path} is a link, which a schedule never has. {_REPLACE_IT}")
    return link and file[path]


def _read(file: Any) -> layout.Contents:
    contents: layout.Contents = {}
    budget = MAX_BYTES
    for path, (datasets, attributes) in layout.GROUPS.items():
        group = file if path == "/" else _member(file, path)
        if group is None:
            continue
        values = {name: np.asarray(group.attrs[name]) for name in attributes if name in group.attrs}
        for name in datasets:
            dataset = _member(group, name)
            if dataset is not None:
                values[name] = _read_dataset(dataset, budget)
                budget -= values[name].nbytes
        contents[path] = values
    return contents


def _read_dataset(dataset: Any, budget: int) -> Array:
    if dataset.is_virtual or dataset.external or dataset.dtype.kind not in "bifcS":
        raise ScheduleError(f"{dataset.name} is not plain data within the file. {_REPLACE_IT}")
    if math.prod(dataset.shape) * dataset.dtype.itemsize > budget:
        raise ScheduleError(
            f"{dataset.name} has shape {dataset.shape}, which passes the limit of "
            f"{MAX_BYTES >> 30} GiB for a schedule. {_REPLACE_IT}"
        )
    values: Array = dataset[...]
    values.flags.writeable = False  # so that the schedule need not copy it
    return values


def _assemble(contents: layout.Contents) -> Schedule:
    fields = {
        group: {name: _field(name, value) for name, value in values.items()}
        for group, values in contents.items()
    }
    continuous = fields.get("/model/continuous")
    table = fields.get("/table")
    if layout.PARTIAL in fields:
        fields["/table"]["partial"] = PartialGains(**fields[layout.PARTIAL])
    return Schedule(
        **fields["/"],
        **fields["/model"],
        continuous=Continuous(**continuous) if continuous else None,
        table=RecoveryTable(**table) if table else None,
    )


def _field(name: str, value: Array) -> Any:
    if name in NAMES:
        return tuple(map(_text, value))
    if name in layout.FLAGS:
        return bool(value)
    return value if value.ndim else value.item()
