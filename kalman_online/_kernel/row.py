"""One row on its way through the NumPy kernel."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kalman_online._core.provider import GainProvider
from kalman_online._core.record import Array
from kalman_online._kernel.plan import Plan


class Setup(NamedTuple):
    """What is the same for every row."""

    plan: Plan
    provider: GainProvider | None
    gate: float
    max_rejections: int


class State(NamedTuple):
    """One filter's record, as `record_dtype` describes it."""

    steps: int
    node: int
    phase: int
    adrift: int
    rejections: int
    latest: int
    stage: int
    outages: Array
    x: Array
    u: Array


class Row(NamedTuple):
    y: Array
    u: Array
    driving_u: Array  # the input that B acts on
    time: int  # the index into the model's time axes
    is_planned: bool  # its matrices are the schedule's own
    is_ordinary: bool  # no sample or input is so large that it might overflow
    seen: Array
    planned: int  # how many outputs it should have
    present: int  # and how many it has
    memory: Array  # the provider's, before the step


def affine(columns: Array, u: Array, x: Array) -> Array:
    """offset + M_u u + M_x x, padded, from the columns [offset, M_u, M_x]."""
    result: Array = np.concatenate([[1], u, x]) @ columns
    return result


def at(stack: Array, time: int) -> Any:
    return stack[time % len(stack)]
