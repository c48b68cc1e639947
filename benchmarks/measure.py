"""Workloads, the clock, and the rows of the table."""

import time
from dataclasses import dataclass

import numpy as np

from tests.oracles import draw, random_model

SIZES = [(1, 1), (4, 2), (6, 3), (9, 3), (13, 4), (32, 8)]
ROWS = 200_000
UNITS = {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class Row:
    """One line of the table, as text. `faster` and `costs` make those that compare two times."""

    work: str
    size: str
    ours: str
    peer: str = ""
    theirs: str = ""
    ratio: str = ""
    target: str = ""
    is_met: bool = True
    headline: bool = False  # whether it is in the short table and the chart
    speedup: float | None = None  # their time over ours, for the chart
    least_speedup: float | None = None  # the target, in the same terms
    is_overhead: bool = False  # whether the other does less, so that we expect to be slower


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


def timed(work):
    """The result and the time of one call, for work that is too slow to repeat."""
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def agree(ours, theirs, tolerance=1e-8):
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


def number(value):
    if value >= 99.5:
        return f"{value:,.0f}"
    return f"{value:.3g}"


def duration(value):
    unit = next((unit for unit, scale in UNITS.items() if value >= scale), "ns")
    return f"{number(value / UNITS[unit])} {unit}"


def label(size):
    if isinstance(size, str):
        return size
    return f"({size[0]},{size[1]})"


def in_words(speedup):
    if abs(speedup - 1) < 0.005:
        return "the same"
    if speedup < 1:
        return f"{number(1 / speedup)}× slower"
    return f"{number(speedup)}× faster"


def faster(work, size, ours, peer, theirs, target=None, per=1, headline=False):
    """Compare with a peer that we should beat `target` times. Times are shown divided by `per`."""
    speedup = float(theirs / ours)
    return Row(
        work,
        label(size),
        duration(ours / per),
        peer,
        duration(theirs / per),
        ratio=in_words(speedup),
        target=f"{target:g}× faster" if target else "",
        is_met=not target or speedup >= target,
        headline=headline,
        speedup=speedup,
        least_speedup=target or None,
    )


def costs(work, size, ours, base, theirs, limit=None, per=1, headline=False):
    """Compare with something simpler, whose time we may take at most `limit` times."""
    speedup = float(theirs / ours)
    return Row(
        work,
        label(size),
        duration(ours / per),
        base,
        duration(theirs / per),
        ratio=in_words(speedup),
        target=_at_most(limit) if limit else "",
        is_met=not limit or 1 / speedup <= limit,
        headline=headline,
        speedup=speedup,
        least_speedup=1 / limit if limit else None,
        is_overhead=True,
    )


def _at_most(limit):
    if limit == 1:
        return "no slower"
    return f"at most {limit:g}× slower"


def memory(work, size, ours, base="", theirs=None, limit=None):
    """Show peak memory in megabytes, which should stay under `limit`."""
    return Row(
        work,
        label(size),
        f"{ours:,.0f} MB",
        base,
        f"{theirs:,.0f} MB" if theirs else "",
        ratio=f"{number(ours / theirs)}× the memory" if theirs else "",
        target=f"under {limit} MB" if limit else "",
        is_met=not limit or bool(ours < limit),
    )
