"""Write a schedule's file."""

import os
from typing import Any

import h5py
import numpy as np

from kalman_offline._support.atomic import replacing
from kalman_online import Schedule, ScheduleError
from kalman_online._core import layout


def save(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write a schedule as plain HDF5, for `kalman_online.load`.

    Args:
        schedule: What `design` returned.
        path: The file to write. An old file stays whole until the new one is complete.

    Raises:
        ScheduleError: The first argument is not a Schedule.
        OSError: The file cannot be written.

    Example:
        >>> from kalman_offline import Model, design, save
        >>> from kalman_online import load
        >>> save(design(Model(A=1, C=1, Q=1, R=1)), "level.h5")
        >>> load("level.h5").cycle
        1
    """
    if not isinstance(schedule, Schedule):
        raise ScheduleError(
            f"save() takes a Schedule, not a {type(schedule).__name__}. "
            "Call save(design(model), path)."
        )
    contents = layout.flatten(schedule)
    with replacing(path) as stream, h5py.File(stream, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = layout.FORMAT
        file.attrs["version"] = layout.version_of(contents)
        file.attrs["sha256"] = np.bytes_(schedule.fingerprint)
        for location, values in contents.items():
            descriptions, _ = layout.GROUPS[location]
            _write_group(file.require_group(location), values, descriptions)


def _write_group(group: h5py.Group, values: dict[str, Any], descriptions: dict[str, str]) -> None:
    """What has a description is a dataset, and the rest are attributes."""
    for name, value in values.items():
        if name not in descriptions:
            group.attrs[name] = value
            continue
        if name in layout.NAMES:
            value = value.astype(h5py.string_dtype("utf-8", value.itemsize))
        dataset = group.create_dataset(name, data=value)
        dataset.attrs["description"] = descriptions[name]
