"""The series' records as plain data, for a checkpoint. docs/service.md lists the fields."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_offline._model.column import column_entries
from kalman_offline._series.batch import Key
from kalman_offline._series.keys import plain
from kalman_offline._series.options import Options
from kalman_online import DataError, ScheduleError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_OF_ANGLES = ("angle", "has_angle", "turns")
_UNLESS_ZERO = ("repeats", "zone", "day", "has_gap", *_OF_ANGLES)


def saved_series(
    keys: list[Key], records: Array, model: StateSpace, options: Options, arrays: bool
) -> dict[str, Any]:
    """With `arrays`, the keys stay tuples and the fields arrays."""
    fields = {"steps": records["steps"], "time": records["time"]}
    fields["u"] = records["u"].copy().view(float)
    fields |= {name: records[name] for name in _UNLESS_ZERO if records[name].any()}
    if options.forget_after:
        fields["serial"] = records["serial"]
    saved: dict[str, Any]
    if arrays:
        saved = {"keys": keys} | {name: values.copy() for name, values in fields.items()}
    else:
        saved = {"keys": _as_json(keys)} | {name: each.tolist() for name, each in fields.items()}
    return saved | {name: value for name, value in _meaning(model, options).items() if value}


def read_keys(saved: Mapping[str, Any]) -> list[Key]:
    keys = [tuple(map(plain, key)) for key in saved["keys"]]
    if len(set(keys)) < len(keys):
        raise ValueError("a key is there twice")
    return keys


def fill_records(
    records: Array, saved: Mapping[str, Any], model: StateSpace, options: Options, carry_over: bool
) -> None:
    """Raises ScheduleError if they were saved with other Columns or angles, unless `carry_over`."""
    changed = _changes(saved, _meaning(model, options), carry_over)
    if not len(records):
        return
    optional = {*_UNLESS_ZERO, "serial"} & saved.keys()
    if "angles" in changed:
        optional -= set(_OF_ANGLES)
    for name in ("steps", "time", *optional):
        records[name] = _checked(name, saved[name], records[name].shape)
    u = np.array(saved["u"], float)
    if carry_over and u.shape != records["u"].copy().view(float).shape:
        records["u"] = model.u0  # the model has other inputs now
    else:
        records["u"] = u.view(model.A.dtype)
    if options.live and options.time is not None:
        records["is_replayed"] = True
        records["to_skip"] = records["repeats"] + 1


def _changes(
    saved: Mapping[str, Any], meaning: dict[str, list[str]], carry_over: bool
) -> list[str]:
    changed = [name for name, value in meaning.items() if saved.get(name, []) != value]
    if changed and not carry_over:
        raise ScheduleError(
            f"The checkpoint was made with other {changed[0]}: "
            f"{', '.join(saved.get(changed[0], [])) or 'none'}. Use the same as before, keep the "
            "estimates with carry_over=True (--carry-over), or start afresh."
        )
    return changed


def _meaning(model: StateSpace, options: Options) -> dict[str, list[str]]:
    """What the filters' own fingerprint does not know of."""
    columns = [f"{name}[{i}, {j}] = {column!r}" for name, i, j, column in column_entries(model)]
    angles = [f"{str(name).casefold()}:{period!r}" for name, period in options.angle]
    return {"columns": columns, "angles": angles}


def _checked(name: str, saved: object, shape: tuple[int, ...]) -> Array:
    values = np.asarray(saved)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"{name} is not valid")
    return values


def _as_json(keys: list[Key]) -> list[list[Any]]:
    for value in itertools.chain.from_iterable(keys):
        if not isinstance(value, str | int | float):
            raise DataError(
                f"The key {value!r} cannot be stored as JSON. Use numbers or text as keys, or "
                "pickle the Estimator."
            )
    return list(map(list, keys))
