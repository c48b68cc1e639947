"""Workloads, the clock, and the rows of the table."""

import time

import numpy as np

from tests.oracles import draw, random_model

SIZES = [(1, 1), (4, 2), (6, 3), (9, 3), (13, 4), (32, 8)]
ROWS = 200_000


def workload(n, m, rows=ROWS, lost=0.0, **features):
    """A dense random stable model with its prior at the first step, and data for it."""
    rng = np.random.default_rng(n)
    model = random_model(rng, n, m, prior="1", **features)
    Y = draw(rng, rows, m, is_complex=features.get("is_complex"))
    Y[rng.random(rows) < lost] = np.nan
    return model, Y


def seconds(*works, rounds=3):
    """The best time of each. They take turns, so that a busy spell slows all alike."""
    best = [np.inf] * len(works)
    for _ in range(rounds):
        for i, work in enumerate(works):
            end = time.perf_counter() + 0.1
            while (start := time.perf_counter()) < end:
                result = work()
                best[i] = min(best[i], time.perf_counter() - start)
                del result
    return best


def agree(ours, theirs, tolerance=1e-8):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


def number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(value):
    unit, scale = next(pair for pair in (("s", 1), ("ms", 1e-3), ("ns", 0)) if value >= pair[1])
    return f"{number(value / (scale or 1e-9))} {unit}"


def verdict(target, is_met):
    return target if is_met else f"{target} **missed**"


def faster(work, size, ours, peer, theirs, target=None, per=1):
    """A row whose ratio is their time over ours."""
    goal = verdict(f"{target:g}×", theirs / ours >= target) if target else ""
    times = duration(ours / per), peer, duration(theirs / per)
    return work, label(size), *times, f"{number(theirs / ours)}× faster", goal


def costs(work, size, ours, base, theirs, limit=None, per=1):
    """A row whose ratio is our time over that of something simpler."""
    goal = verdict(f"≤ {limit:g}×", ours / theirs <= limit) if limit else ""
    times = duration(ours / per), base, duration(theirs / per)
    return work, label(size), *times, f"{number(ours / theirs)}× the time", goal


def label(size):
    return size if isinstance(size, str) else f"({size[0]},{size[1]})"
