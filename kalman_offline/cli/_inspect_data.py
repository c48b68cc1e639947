"""A schedule's numbers for other programs, in digits that read back exactly."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from kalman_offline._design.summary import summarise
from kalman_online import Schedule
from kalman_online._core.record import Array

_STORED = ("K", "P_pred", "P_filt", "S")


def axes(schedule: Schedule, matrix: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of a matrix's rows and columns."""
    rows = schedule.outputs if matrix == "S" else schedule.states
    return rows, schedule.states if matrix.startswith("P") else schedule.outputs


def columns(schedule: Schedule, step: int | None) -> Iterator[tuple[str, Array]]:
    """One column for each entry of the stored matrices, at every step or at one."""
    yield "step", np.array([step]) if step else np.arange(1, len(schedule.K) + 1)
    for name in _STORED:
        stack = getattr(schedule.at(step), name)[None] if step else getattr(schedule, name)
        down, across = axes(schedule, name)
        for i, j in np.ndindex(stack.shape[1:]):
            yield f"{name}[{down[i]}][{across[j]}]", stack[:, i, j]


def document(schedule: Schedule, step: int | None) -> str:
    """One step as JSON, or else the summary and every step."""
    values = {name: getattr(schedule, name) for name in ("states", "outputs", "inputs", "dt")}
    if step:
        values |= {"step": step} | vars(schedule.at(step))
    else:
        values |= {"rows": len(schedule.K), "cycle": schedule.cycle, "optimal": schedule.optimal}
        values |= dataclasses.asdict(summarise(schedule))
        values |= {name: getattr(schedule, name) for name in ("fingerprint", *_STORED)}
    members = (
        f'  "{key}": {orjson.dumps(_plain(value), option=orjson.OPT_SERIALIZE_NUMPY).decode()}'
        for key, value in values.items()
    )
    return "{\n" + ",\n".join(members) + "\n}"


def _plain(value: Any) -> Any:
    """JSON has no infinite or complex numbers, so they are text, as in a model file."""
    if isinstance(value, np.ndarray):
        if np.isrealobj(value) and not np.isinf(value).any():
            return np.ascontiguousarray(value)
        value = value.tolist()
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, complex):
        return None if np.isnan(value) else str(value).strip("()")
    return str(value) if isinstance(value, float) and np.isinf(value) else value
