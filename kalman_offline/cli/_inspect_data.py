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
    if matrix == "S":
        return schedule.outputs, schedule.outputs
    if matrix in ("K", "L"):
        return schedule.states, schedule.outputs
    return schedule.states, schedule.states


def columns(schedule: Schedule, step: int | None) -> Iterator[tuple[str, Array]]:
    """One column for each entry of the stored matrices, at every step or at one."""
    if step:
        steps = np.array([step])
        stacks = {name: getattr(schedule.at(step), name)[None] for name in _STORED}
    else:
        steps = np.arange(1, len(schedule.K) + 1)
        stacks = {name: getattr(schedule, name) for name in _STORED}
    yield "step", steps
    for name, stack in stacks.items():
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
    if isinstance(value, float | complex):
        return _plain_number(value)
    return value


def _plain_number(value: complex) -> complex | str | None:
    if np.isnan(value):
        return None
    if isinstance(value, complex) or np.isinf(value):
        return str(value).strip("()")
    return value
