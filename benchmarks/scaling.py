"""Ten times the rows or keys: the time for each should stay the same, and a stream's memory too."""

import tracemalloc

import numpy as np

from benchmarks.measure import ROWS, costs, memory, seconds, workload
from benchmarks.process import megabytes
from kalman_offline import Model, design, smooth
from kalman_online import Filter, FilterBank

STREAM = """
import sys, numpy as np
from benchmarks.measure import workload
from kalman_offline import Model, design
from kalman_online import Filter, FilterBank
model, Y = workload(4, 2, rows=10_000)
schedule = design(Model(**model))
f, bank, rows, keys = Filter(schedule), FilterBank(schedule), list(Y), np.arange(len(Y)) % 1000
for _ in range(int(sys.argv[1]) // len(Y)):
    {}
"""
LOOPS = {"`step`": "for y in rows: f.step(y)", "`FilterBank`": "bank.run(keys, Y)"}


def rows():
    model, Y = workload(4, 2, rows=10 * ROWS)
    given = Model(**model)
    schedule = design(given)
    X = Filter(schedule).run(Y)
    keys = np.random.default_rng(0).integers(10_000, size=len(Y))
    keys = {10 * ROWS: keys, ROWS: keys[:ROWS] % 1000}
    works = {
        "`run`": lambda rows: Filter(schedule).run(Y[:rows]),
        "`run(out=)`": lambda rows: Filter(schedule).run(Y[:rows], out=X[:rows]),
        "`FilterBank`, 10,000 keys": lambda rows: FilterBank(schedule).run(keys[rows], Y[:rows]),
        "`smooth`": lambda rows: smooth(schedule, Y[:rows]),
        "`design`": lambda rows: design(given, steps=rows),
    }
    for name, work in works.items():
        large, small = seconds(lambda w=work: w(10 * ROWS), lambda w=work: w(ROWS), rounds=2)
        yield costs(f"{name}, 2,000,000 rows", (4, 2), large / 10, "a tenth", small, per=ROWS)
    for name in ("`run`", "`design`"):
        small, large = (_peak(works[name], rows) for rows in (ROWS, 10 * ROWS))
        yield memory(f"{name}, 2,000,000 rows", (4, 2), large, "a tenth", small)
    small, large = (
        _peak(lambda count: FilterBank(schedule).run(np.arange(count), Y[:count]), count)
        for count in (100_000, 1_000_000)
    )
    yield memory("`FilterBank`, 1,000,000 keys", (4, 2), large, "a tenth", small)
    for name, loop in LOOPS.items():
        small, large = (megabytes("-c", STREAM.format(loop), str(10**k)) for k in (6, 7))
        yield memory(f"{name}, a stream of 10,000,000", (4, 2), large, "a tenth", small)


def _peak(work, argument):
    tracemalloc.start()
    work(argument)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
