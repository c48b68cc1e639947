"""Read a schedule's file, trusting nothing in it."""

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
from kalman_online._core.record import MAX_BYTES, Array, is_count
from kalman_online._core.statespace import Continuous
from kalman_online._schedule.schedule import RecoveryTable, Schedule

_MAKE_ONE = "Make one with `kalman design MODEL -o FILE`."
_REPLACE_IT = "Copy it again, or design it again from its model."


def load(path: str | os.PathLike[str]) -> Schedule:
    """Read and verify a schedule. The file is closed again, and is never locked or written."""
    path = Path(path)
    try:
        # Through a Python file, HDF5 takes no lock and shares nothing with other open handles.
        with _Guarded(path) as stream, _open(stream) as file:
            _check_format(file)
            contents, fingerprint = _read(file), _text(file.attrs["sha256"])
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
    """Checks each heap of strings on its way to HDF5, which can loop for ever on a damaged one."""

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        if count >= 16 and bytes(buffer[:8]) == b"GCOL\1\0\0\0":
            place, end = start + 16, start + int.from_bytes(bytes(buffer[8:16]), "little")
            while place + 16 <= end:
                self.seek(place)
                index, size = struct.unpack("<H6xQ", self.read(16))
                place += 16 + -(-size // 8) * 8 if index else size  # 0 is the free space
                if place > end or not (index or size):
                    raise ValueError("its strings cannot be read")
        return count


def _open(stream: Any) -> Any:
    if stream.read(8) != b"\x89HDF\r\n\x1a\n":
        raise ScheduleError(f"This is not a schedule: it is not an HDF5 file. {_MAKE_ONE}")
    return h5py.File(stream, "r")


def _check_format(file: Any) -> None:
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
        values = contents[path] = {
            name: np.asarray(group.attrs[name]) for name in attributes if name in group.attrs
        }
        for name in datasets:
            if (dataset := _member(group, name)) is None:
                continue
            if dataset.is_virtual or dataset.external or dataset.dtype.kind not in "bifcS":
                raise ScheduleError(
                    f"{dataset.name} is not plain data within the file. {_REPLACE_IT}"
                )
            budget -= math.prod(dataset.shape) * dataset.dtype.itemsize
            if budget < 0:
                raise ScheduleError(
                    f"{dataset.name} has shape {dataset.shape}, which passes the limit of "
                    f"{MAX_BYTES >> 30} GiB for a schedule. {_REPLACE_IT}"
                )
            values[name] = dataset[...]
            values[name].flags.writeable = False  # so that the schedule need not copy it
    return contents


def _assemble(contents: layout.Contents) -> Schedule:
    fields = {
        group: {name: _field(name, value) for name, value in values.items()}
        for group, values in contents.items()
    }
    continuous, table = fields.get("/model/continuous"), fields.get("/table")
    return Schedule(
        **fields["/"],
        **fields["/model"],
        continuous=Continuous(**continuous) if continuous else None,
        table=RecoveryTable(**table) if table else None,
    )


def _field(name: str, value: Array) -> Any:
    if name in layout.NAMES:
        return tuple(map(_text, value))
    if name in layout.FLAGS:
        return bool(value)
    return value if value.ndim else value.item()
