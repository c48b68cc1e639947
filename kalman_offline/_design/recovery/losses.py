"""Sequences of missing samples, and the nodes that they take a filter through."""

import numpy as np
from numpy.random import Generator

from kalman_offline._design.recovery.request import Request
from kalman_online._core.record import Array


def walk(successors: list[list[int]], start: int, patterns: Array) -> Array:
    """The node of each step, as the runtime finds it. `successors` is by pattern and node."""
    node = start
    reached = [node := successors[pattern][node] for pattern in patterns[:-1].tolist()]
    return np.fromiter([start, *reached], int, len(patterns))


def independent(rng: Generator, sensors: int, steps: int, loss: float) -> Array:
    """The pattern of each step, if each sample of each sensor is missing by that chance."""
    return _patterns(rng.random((sensors, steps)) < loss)


def bursts_of_each(rng: Generator, request: Request, steps: int, spacing: float) -> Array:
    """The pattern of each step, if each sensor has its own `bursts` of up to `dropouts` steps."""
    each = [bursts(rng, steps, request.dropouts, spacing) for _ in range(request.sensors)]
    return _patterns(np.array(each))


def bursts(rng: Generator, steps: int, longest: int, spacing: float) -> Array:
    """Gaps of 1 to `longest` steps, with `spacing` samples between them on average."""
    gaps = rng.integers(1, longest + 1, steps // longest + 1)
    ends = np.column_stack([rng.geometric(1 / spacing, len(gaps)), gaps]).cumsum()
    return np.asarray(np.searchsorted(ends, np.arange(steps), "right") % 2 == 1)


def shortened(patterns: Array, request: Request) -> Array:
    """The same patterns, with a sample wherever a sensor's gap would pass `dropouts` steps."""
    steps = np.arange(len(patterns))
    is_missing = (patterns >> np.arange(request.sensors)[:, None]) & 1
    last_seen = np.maximum.accumulate(np.where(is_missing, -1, steps), axis=1)
    return _patterns((steps - last_seen) % (request.dropouts + 1) > 0)


def _patterns(is_missing: Array) -> Array:
    """From a row of flags for each sensor."""
    return np.asarray((1 << np.arange(len(is_missing))) @ is_missing)
