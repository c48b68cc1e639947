"""Patterns of lost samples, and the nodes that they take a filter through."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from kalman_online._core.record import Array

_TRIAL_STEPS = 30_000


def walk(after: list[list[int]], node: int, lost: Array) -> Array:
    """The node of each step, as the runtime finds it. `after` holds the seen and lost edges."""
    nodes = []
    for is_lost in lost.tolist():
        nodes.append(node)
        if (following := after[is_lost][node]) >= 0:
            node = following
    return np.array(nodes)


def trials(
    rng: Generator, steady: int, dropouts: int, settling: int
) -> Iterator[tuple[int, Array]]:
    """What a table is trained on: each a first node, and which samples are then lost."""
    for loss in (0.1, 0.3):
        yield steady, rng.random(_TRIAL_STEPS) < loss
    yield steady, rng.random(_TRIAL_STEPS // 8) < 0.5
    for loss in (0, 0.1):
        in_burst = bursts(rng, _TRIAL_STEPS, dropouts, dropouts + settling / 4)
        yield steady, in_burst | (rng.random(_TRIAL_STEPS) < loss)
    for starts, steps in ((400, 30), (50, 300)):  # the first few losses matter most
        for loss in rng.choice([0.1, 0.3], starts):
            yield 0, rng.random(min(settling, steps)) < loss


def bursts(rng: Generator, steps: int, longest: int, spacing: float) -> Array:
    """Gaps of 1 to `longest` steps, with `spacing` samples between them on average."""
    gaps = rng.integers(1, longest + 1, steps // longest + 1)
    ends = np.column_stack([rng.geometric(1 / spacing, len(gaps)), gaps]).cumsum()
    return np.asarray(np.searchsorted(ends, np.arange(steps), "right") % 2 == 1)


def shortened(lost: Array, longest: int) -> Array:
    """The same losses, with a sample wherever a gap would pass `longest` steps."""
    steps = np.arange(len(lost))
    age = steps - np.maximum.accumulate(np.where(lost, -1, steps))
    return np.asarray(age % (longest + 1) > 0)
