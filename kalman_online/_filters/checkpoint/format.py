"""Checkpoint version 1. docs/file-formats.md describes its keys."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_online._core.errors import ScheduleError
from kalman_online._core.partial import MAX_OUTAGE, MAX_SENSORS
from kalman_online._core.record import Array, once_per_record
from kalman_online._filters.checkpoint.fingerprint import model_fingerprint
from kalman_online._filters.engine import Engine
from kalman_online._kernel.job import P_PROVIDED, Stage, States
from kalman_online._schedule.schedule import Schedule

FORMAT = "kalman-checkpoint"
VERSION = 1

# The least and the greatest value of each whole number.
_COUNTERS = dict.fromkeys(("steps", "node", "adrift", "rejections"), (0, 2**62 - 1))
_COUNTERS |= {"latest": (P_PROVIDED, 2**62 - 1), "stage": (0, max(Stage))}


def write(engine: Engine, states: States) -> dict[str, Any]:
    """The checkpoint, with a fresh array for each of its lists."""
    schedule = engine.schedule
    memory = np.zeros((0, 0))
    if engine.provider:
        memory = states.memory[states.records["adrift"] > 0]
    fields = [*_COUNTERS, "x", "u"]
    if has_outages(schedule):
        fields.append("outages")
    return {
        "format": FORMAT,
        "version": VERSION,
        "fingerprint": schedule.fingerprint,
        "model": model_fingerprint(schedule),
        "nodes": dict(node_layout(schedule)),
        "gaps": policy(engine),
        **{name: states.records[name].copy() for name in fields},
        "memory": memory,
    }


def has_outages(schedule: Schedule) -> bool:
    """Only a table for several sensors goes by the rows that each has missed."""
    return schedule.table is not None and schedule.table.partial is not None


def as_lists(checkpoint: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value.tolist() if isinstance(value, np.ndarray) else value
        for name, value in checkpoint.items()
    }


def policy(engine: Engine) -> str:
    return "replan" if callable(engine.gaps) else engine.gaps


@once_per_record
def node_layout(schedule: Schedule) -> dict[str, Any]:
    """What gives a node's number its meaning."""
    table = None
    if schedule.table:
        edges = schedule.table.successors.astype("<i8")
        table = hashlib.sha256(edges.tobytes()).hexdigest()
    return {"rows": len(schedule.K), "cycle": int(schedule.cycle), "table": table}


def check_header(data: object) -> None:
    if not isinstance(data, Mapping) or data.get("format") != FORMAT:
        raise ScheduleError("This is not a checkpoint. Pass what checkpoint() returned.")
    version = data.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ScheduleError(
            f"The checkpoint has version {version}, and this release reads up to {VERSION}. "
            "Upgrade kalman-gains."
        )
    if version != VERSION:
        raise damaged("its version is not valid")


def read_counters(data: Mapping[str, Any], records: Array) -> None:
    """Fill in the whole numbers. The first release did not write the last two."""
    for name, (least, greatest) in _COUNTERS.items():
        if name in ("latest", "stage") and name not in data:
            continue
        values = np.asarray(data[name])
        if values.shape != records.shape or (values.size and values.dtype.kind != "i"):
            raise ValueError(f"{name} has the wrong size or type")
        if values.min(initial=least) < least or values.max(initial=least) > greatest:
            raise ValueError(f"{name} is out of range")
        records[name] = values


def read_rows(data: Mapping[str, Any], name: str, count: int) -> Array:
    """A list of so many rows of finite numbers."""
    values = np.asarray(data[name])
    if not count and not values.size:
        return np.zeros((0, 0))
    if values.ndim != 2 or len(values) != count or values.dtype.kind not in "if":
        raise ValueError(f"{name} has the wrong size or type")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} is out of range")
    return values


def read_outages(data: Mapping[str, Any], count: int) -> Array:
    outages = np.asarray(data["outages"])
    if outages.shape != (count, MAX_SENSORS) or outages.dtype.kind not in "iu":
        raise ValueError("outages has the wrong size or type")
    if outages.min() < 0 or outages.max() > MAX_OUTAGE:
        raise ValueError("outages is out of range")
    return outages


def damaged(cause: object) -> ScheduleError:
    return ScheduleError(f"The checkpoint is damaged ({cause}). Use another, or start afresh.")
