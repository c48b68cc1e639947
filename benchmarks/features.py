"""What each feature costs, beside a plain `run` of the same size."""

import warnings

import numpy as np

from benchmarks.measure import ROWS, agree, costs, seconds, workload
from kalman_offline import Model, design
from kalman_online import Filter, FilterBank, GapWarning
from tests.oracles import draw, textbook


def rows():
    warnings.simplefilter("ignore", GapWarning)
    for size in ((4, 2), (9, 3)):
        yield from _rows(size)


def _rows(size):
    model, Y = workload(*size)
    schedule = design(Model(**model))
    rng = np.random.default_rng(0)
    keys = rng.integers(1000, size=ROWS)
    zeros = np.full_like(Y, 0)
    gapped = np.where(rng.random((ROWS, 1)) < 1e-3, np.nan, Y)
    names = [f"sensor {key}" for key in keys]
    multirate = {"observed": np.arange(10)[:, None] % (1 + 9 * np.eye(size[1])[0]) == 0}

    def variant(extra=None, periodic=False, U=None, **features):
        model, Y = workload(*size, **features)
        model |= {"periodic": periodic} | (extra or {})
        Y = np.where(np.resize(model.get("observed", True), Y.shape), Y, np.nan)
        schedule = design(Model(**model))
        agree(Filter(schedule).run(Y, U)[:200], textbook(model, Y[:200], U).x)
        return lambda: Filter(schedule).run(Y, U)

    works = {
        "`trace`": lambda: Filter(schedule).trace(Y),
        "`gate=`": lambda: Filter(schedule, gate=1e3).run(Y),
        "two inputs": variant(p=2, U=draw(rng, ROWS, 2)),
        "complex": variant(is_complex=True),
        "periodic": variant(periodic=True, length=10),
        "multirate": variant(multirate, periodic=True),
        "time-varying": variant(length=ROWS),
        "a gap in 1,000 rows": lambda: Filter(schedule).run(gapped),
        "all-zero input": lambda: Filter(schedule).run(zeros),
        "`FilterBank`, 1,000 integer keys": lambda: FilterBank(schedule).run(keys, Y),
        "`FilterBank`, 1,000 text keys": lambda: FilterBank(schedule).run(names, Y),
    }
    plain, *times = seconds(lambda: Filter(schedule).run(Y), *works.values())
    for name, time in zip(works, times, strict=True):
        yield costs(name, size, time, "plain `run`", plain, per=ROWS)
