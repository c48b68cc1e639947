"""Look a row with missing samples up in the recovery table. c/table.h is the same, compiled."""

from __future__ import annotations

import numpy as np

from kalman_online._core.partial import MAX_OUTAGE, MAX_SENSORS
from kalman_online._core.record import Array
from kalman_online._kernel.plan import Graph
from kalman_online._kernel.row import State

_SENSOR_BITS = 1 << np.arange(MAX_SENSORS)


def missing_pattern(graph: Graph, seen: Array) -> int:
    """A bit for each sensor of which no output is seen."""
    present = int(np.bitwise_or.reduce(graph.sensor_bit[seen]))
    return graph.patterns - 1 - present


def has_gain(graph: Graph, pattern: int, seen: Array) -> bool:
    """Whether the table holds a gain for a partial row: each sensor must be whole or missing."""
    return pattern > 0 and bool((seen | (graph.sensor_bit & pattern > 0)).all())


def covers(graph: Graph, state: State, pattern: int) -> bool:
    """Whether the table still knows the covariance after a row of this pattern."""
    longest = next_outages(state.outages, pattern).max()
    return bool(graph.is_covered[pattern, state.node] and longest <= graph.longest_outage)


def next_outages(outages: Array, pattern: int) -> Array:
    """How many rows each sensor has missed on end, after a row of this pattern."""
    if not pattern:
        return np.zeros_like(outages)
    longer = np.minimum(outages, MAX_OUTAGE - 1) + 1
    return np.where(_SENSOR_BITS & pattern, longer, 0)
