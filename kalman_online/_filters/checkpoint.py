"""Filter states as plain JSON data. This is checkpoint version 1."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_online._core.errors import ScheduleError
from kalman_online._core.record import Array
from kalman_online._filters.engine import Engine

FORMAT = "kalman-checkpoint"
VERSION = 1

_COUNTERS = ("steps", "node", "adrift", "rejections")


def write(engine: Engine, states: Array) -> dict[str, Any]:
    """Each field is a list, with one item a series."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "fingerprint": engine.schedule.fingerprint,
        "gaps": _policy(engine),
        **{name: states[name].tolist() for name in (*_COUNTERS, "x", "u")},
        "memory": states["memory"][states["adrift"] > 0].tolist() if engine.provider else [],
    }


def read(engine: Engine, data: object) -> Array:
    """Return the states, checked so thoroughly that the kernel may trust them."""
    if not isinstance(data, Mapping) or data.get("format") != FORMAT:
        raise ScheduleError("This is not a checkpoint. Pass what checkpoint() returned.")
    version = data.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ScheduleError(
            f"The checkpoint has version {version}, and this release reads up to {VERSION}. "
            "Upgrade kalman-gains."
        )
    if data.get("fingerprint") != engine.schedule.fingerprint:
        raise ScheduleError(
            "The checkpoint was made with another schedule: their fingerprints differ. "
            "Use the schedule that it was made with, or start afresh."
        )
    try:
        return _states(engine, data)
    except ScheduleError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise damaged(f"it lacks {error}" if isinstance(error, KeyError) else error) from None


def damaged(cause: object) -> ScheduleError:
    return ScheduleError(f"The checkpoint is damaged ({cause}). Use another, or start afresh.")


def _policy(engine: Engine) -> str:
    return "replan" if callable(engine.gaps) else engine.gaps


def _states(engine: Engine, data: Mapping[str, Any]) -> Array:
    plan, states = engine.plan, np.zeros(len(data["steps"]), engine.state_dtype)
    if data["version"] != VERSION:
        raise ValueError("its version is not valid")
    for name in (*_COUNTERS, "x", "u"):
        states[name] = _field(name, data[name], states[name])
    states["phase"] = states["steps"] % plan.period if plan.period else states["steps"]

    is_adrift = states["adrift"] > 0
    is_on_clock = states["node"] == [engine.schedule._row(steps) for steps in data["steps"]]
    if data["gaps"] != _policy(engine) and (is_adrift.any() or not is_on_clock.all()):
        raise ScheduleError(
            f"The checkpoint was made with gaps={data['gaps']} while the filter was off its plan, "
            f"so it cannot go on with gaps={_policy(engine)}. Use the same setting as before."
        )
    in_range = is_on_clock if plan.after_seen is None else states["node"] < len(plan.K)
    if not in_range.all() or (plan.horizon > 0 and (states["steps"] > plan.horizon).any()):
        raise ValueError("its place in the schedule is not valid")
    if engine.provider:
        states["memory"][is_adrift] = _field("memory", data["memory"], states["memory"][is_adrift])
    return states


def _field(name: str, value: object, like: Array) -> Array:
    array = np.array(value)
    if array.size == like.size == 0:
        return like
    if array.shape != like.shape or array.dtype.kind not in "i" + like.dtype.kind:
        raise ValueError(f"{name} has the wrong size or type")
    if not ((array >= 0) & (array < 2**62) if name in _COUNTERS else np.isfinite(array)).all():
        raise ValueError(f"{name} is out of range")
    return array
