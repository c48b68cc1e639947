"""Patterns of lost samples, and the gains that they take a filter through."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kalman_offline._export.gains.real_filter import Graph, RealFilter
from kalman_online._core.record import Array

_LOSS_RATES = (0.02, 0.1, 0.3)
_LONGEST_LOSSY_WALK = 400
_UNKNOWN_SETTLING = 10_000  # for a filter that may never forget


@dataclass(frozen=True, eq=False)
class Walks:
    """Runs of a filter from its first step. Each array is (walks, steps)."""

    gain_row: Array
    is_corrected: Array  # false where the sample was lost
    is_covered: Array  # false from the first loss that no recovery table covers

    def __iter__(self) -> Iterator[Walks]:
        """Each walk alone."""
        for i in range(len(self.gain_row)):
            yield Walks(self.gain_row[[i]], self.is_corrected[[i]], self.is_covered[[i]])


def walk(graph: Graph, patterns: Array) -> Walks:
    """Follow the graph as the exported filter does, given each step's set of sensors seen."""
    gain_row = np.empty_like(patterns)
    is_covered = np.empty(patterns.shape, bool)
    node = np.zeros(len(patterns), int)
    for step, pattern in enumerate(patterns.T):
        gain_row[:, step] = graph.gain[node, pattern]
        is_covered[:, step] = graph.is_covered[node, pattern]
        node = graph.after[node, pattern]
    return Walks(gain_row, patterns > 0, np.logical_and.accumulate(is_covered, axis=1))


def settling_steps(filter_: RealFilter) -> int:
    """How long what happens in the transient goes on to matter."""
    schedule = filter_.schedule
    if not schedule.cycle:
        return 0
    return schedule.settling or _UNKNOWN_SETTLING


def planned_walk(filter_: RealFilter, extra_steps: int) -> Walks:
    """Every sample arrives, through the schedule's rows and then `extra_steps` more."""
    return walk(filter_.graph, np.full((1, filter_.rows + extra_steps), filter_.graph.all_seen))


def lossy_walks(filter_: RealFilter, count: int) -> Walks:
    """Seeded independent losses, and bursts that the recovery table covers, from the start."""
    table = filter_.schedule.table
    assert table is not None
    rng = np.random.default_rng(0)
    steps = min(filter_.rows + settling_steps(filter_), _LONGEST_LOSSY_WALK) + 4 * table.dropouts
    patterns = np.zeros((count, steps), int)
    for sensor in range(filter_.graph.sensors):
        for number, pattern in enumerate(patterns):
            if number % 2:
                is_lost = rng.random(steps) < rng.choice(_LOSS_RATES)
            else:
                is_lost = _bursts(rng, steps, table.dropouts)
            pattern[~_shortened(is_lost, table.dropouts)] += 1 << sensor
    return walk(filter_.graph, patterns)


def _bursts(rng: np.random.Generator, steps: int, longest: int) -> Array:
    is_lost = np.zeros(steps, bool)
    # Early gaps are the likeliest here, since the transient's gains change fastest.
    for start in (steps ** rng.random(4)).astype(int) - 1:
        is_lost[start : start + rng.integers(1, longest + 1)] = True
    return is_lost


def _shortened(is_lost: Array, longest: int) -> Array:
    """The same losses, with a sample wherever a gap would pass `longest` steps."""
    steps = np.arange(len(is_lost))
    last_seen = np.maximum.accumulate(np.where(is_lost, -1, steps))
    return np.asarray((steps - last_seen) % (longest + 1) > 0)
