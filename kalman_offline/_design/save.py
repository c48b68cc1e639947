"""Write a schedule's file."""

import os

import h5py
import numpy as np

from kalman_offline._support.atomic import replacing
from kalman_online import Schedule, ScheduleError
from kalman_online._core import layout


def save(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write the schedule as plain HDF5. An old file stays whole until the new one is."""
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
            group = file.require_group(location)
            descriptions, _ = layout.GROUPS[location]
            for name, value in values.items():
                if name not in descriptions:
                    group.attrs[name] = value
                    continue
                if name in layout.NAMES:
                    value = value.astype(h5py.string_dtype("utf-8", value.itemsize))
                group.create_dataset(name, data=value).attrs["description"] = descriptions[name]
