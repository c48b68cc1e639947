"""run, step, short calls, series, sparse models and the NumPy kernel."""

import collections
from unittest import mock

import kalman as fast_kalman
import numba
import numpy as np
import scipy.signal
import simdkalman
from filterpy.kalman import KalmanFilter

from benchmarks import peers
from benchmarks.measure import ROWS, SIZES, agree, costs, faster, seconds, workload
from kalman_offline import Model, design, models
from kalman_online import Filter, FilterBank, _kernel
from tests.oracles import draw

SETTLED = 500  # from this row on, a peer with only the steady gain agrees too
NUMBA_TARGETS = {(2, 1): 4, (4, 2): 4, (6, 3): 3, (9, 3): 3}
AT_MEMORY_SPEED = [(4, 2), (6, 3), (9, 3)]


@numba.njit
def numba_loop(F, K, Y):
    X, x = np.empty((len(Y), len(F))), np.zeros(len(F))
    for t in range(len(Y)):
        for i in range(len(F)):
            total = 0.0
            for j in range(len(F)):
                total += F[i, j] * x[j]
            for j in range(Y.shape[1]):
                total += K[i, j] * Y[t, j]
            X[t, i] = total
        for i in range(len(F)):
            x[i] = X[t, i]
    return X


def numpy_loop(F, K, Y):
    """Over time, with every series at once; Y has time first, which suits it best."""
    X, x = np.empty((*Y.shape[:2], len(F))), np.zeros((Y.shape[1], len(F)))
    for t, y in enumerate(Y):
        X[t] = x = x @ F.T + y @ K.T
    return X


def closed_loop(schedule):
    """F and K of x = F x + K y, with the steady gain."""
    K = schedule.K[-1].copy()
    return schedule.A - K @ schedule.C @ schedule.A, K


def run():
    for size in sorted([(2, 1), *SIZES]):
        yield from _run(size)
    for size in AT_MEMORY_SPEED:
        model, Y = workload(*size)
        yield _run_into(size, design(Model(**model)), Y, limit=2)


def _run(size):
    model, Y = workload(*size)
    schedule = design(Model(**model))
    F, K = closed_loop(schedule)
    X = Filter(schedule).run(Y)
    others = {
        "statsmodels": (peers.filtered_means(model, Y), 40 if size[0] == 32 else 100),
        "Numba loop": (lambda: numba_loop(F, K, Y), NUMBA_TARGETS.get(size, 2)),
    }
    if size == (1, 1):
        others["`lfilter`"] = lambda: scipy.signal.lfilter(K[0], [1, -F[0, 0]], Y, axis=0), 1.5
    for work, _ in others.values():
        agree(X[SETTLED:], work()[SETTLED:])

    works = (work for work, _ in others.values())
    ours, floor, *times = seconds(lambda: Filter(schedule).run(Y), X.copy, *works)
    headlines = {"statsmodels": size == (4, 2), "Numba loop": size in NUMBA_TARGETS}
    for (name, (_, target)), theirs in zip(others.items(), times, strict=True):
        yield faster("`run`", size, ours, name, theirs, target, ROWS, headlines.get(name, False))
    yield costs("`run`", size, ours, "copying its output", floor, per=ROWS)


def _run_into(size, schedule, Y, limit):
    """Into an array that is used again, so that no fresh memory is paid for on either side."""
    X = Filter(schedule).run(Y)
    out = np.empty_like(X)
    _check_last_row(schedule, Y, Filter(schedule).run(Y, out=out))
    ours, floor = seconds(lambda: Filter(schedule).run(Y, out=out), lambda: np.copyto(out, X))
    return costs("`run(out=)`", size, ours, "copying its output", floor, limit, len(Y), True)


def _check_last_row(schedule, Y, X, rows=200):
    F, K = closed_loop(schedule)
    x = X[-rows - 1]
    for y in Y[-rows:]:
        x = F @ x + K @ y
    agree(X[-1], x)


def sparse():
    """Models whose A and C are mostly zeros."""
    tracker = models.kinematic(order=1, dims=2, dt=1, q=1, r=1)
    weekly = _season(52)
    schedules = {
        "a season of 52": weekly,
        "a season of 168": _season(168),
        "a tracker with 20 lags": design(models.lagged(tracker, 20), steady=True),
    }
    Y = draw(np.random.default_rng(0), ROWS, 2)
    for name, schedule in schedules.items():
        yield _run_into(name, schedule, Y[:, : len(schedule.outputs)].copy(), limit=3)
    yearly, weekly = (_time_for_each_state(each, Y[:20_000, :1]) for each in (_season(365), weekly))
    work = "`run(out=)`, for each state"
    yield costs(work, "a season of 365", yearly, "a season of 52", weekly, limit=1.5)


def _season(period):
    seasons = [{"period": period, "variance": 1e-3}]
    return design(models.structural(level=0.1, slope=1e-4, seasons=seasons), steady=True)


def _time_for_each_state(schedule, Y):
    Y = Y.copy()
    X = Filter(schedule).run(Y)
    _check_last_row(schedule, Y, X)
    return seconds(lambda: Filter(schedule).run(Y, out=X))[0] / X.size


def step():
    for size in SIZES:
        yield from _step(size)


def _step(size):
    n, m = size
    model, Y = workload(n, m, rows=2000)
    schedule = design(Model(**model))
    rows = list(Y)
    lists = Y.tolist()
    f = Filter(schedule)
    slow = KalmanFilter(n, m)
    slow.F, slow.H, slow.K = model["A"], model["C"], closed_loop(schedule)[1]

    def ours():
        for y in rows:
            x = f.step(y)
        return x

    def with_filterpy():
        for y in rows:
            slow.predict_steadystate()
            slow.update_steadystate(y)
        return slow.x[:, 0]

    def with_fast_kalman():
        for y in lists:
            fast.update(y)
        return fast.x

    others = {"filterpy, steady state": (with_filterpy, 15 if n == 32 else 25)}
    if n <= 8:  # the most that it takes
        fast = fast_kalman.LinearKalmanFilter(n, m)
        fast.F, fast.H, fast.Q, fast.R = (model[key].ravel().tolist() for key in "ACQR")
        others["fast-kalman"] = with_fast_kalman, 12
    for name, (work, target) in others.items():
        agree(ours(), work())
        mine, theirs = seconds(ours, work)
        is_headline = size == (4, 2) and work is with_filterpy
        yield faster("`step`", size, mine, name, theirs, target, len(Y), is_headline)


def without_a_compiler():
    """The NumPy kernel. Python's own `_step` is all that stands behind `step` without a build."""
    model, Y = workload(4, 2, rows=2000)
    schedule = design(Model(**model))
    rows = list(Y)
    with mock.patch.object(_kernel, "variant", "numpy"):
        f = Filter(schedule)
    peer = KalmanFilter(4, 2)
    peer.F, peer.H, peer.Q, peer.R = (model[key] for key in "ACQR")

    def by_run():
        return f.run(Y)[-1]

    def by_steps():
        for y in rows:
            x = _kernel.steppers.Stepper.step(f, y)
        return x

    def with_filterpy():
        for y in rows:
            peer.predict()
            peer.update(y)
        return peer.x[:, 0]

    agree([by_run(), by_steps()], [with_filterpy()] * 2)
    run, step, theirs = seconds(by_run, by_steps, with_filterpy)
    for name, ours, target in (("`run`", run, 8), ("`step`", step, 3)):
        work = f"{name} without a compiler"
        yield faster(
            work, (4, 2), ours, "predict and update of filterpy", theirs, target, len(Y), True
        )


def short_calls():
    """What a call costs beside its arithmetic."""
    model, Y = workload(4, 2, rows=1000)
    schedule = design(Model(**model), steady=True)
    F, K = closed_loop(schedule)
    block = Y[:64]
    keys = np.arange(64)
    f = Filter(schedule)
    lockstep = Filter(schedule, series=len(Y))
    bank = FilterBank(schedule)
    x = lockstep.step(Y)
    agree(lockstep.step(Y), x @ F.T + Y @ K.T)
    agree(Filter(schedule, x0=np.zeros(4)).run(block), numba_loop(F, K, block))
    run, loop, step, line, trace, keyed = seconds(
        lambda: f.run(block),
        lambda: numba_loop(F, K, block),
        lambda: lockstep.step(Y),
        lambda: x @ F.T + Y @ K.T,
        lambda: f.trace(block),
        lambda: bank.run(keys, block),
    )
    yield faster("A call: `run`, 64 rows", (4, 2), run, "Numba loop", loop)
    yield faster("A call: `step`, 1,000 series", (4, 2), step, "NumPy", line)
    yield costs("A call: `trace`, 64 rows", (4, 2), trace, "`run`", run)
    yield costs("A call: `FilterBank`, 64 rows", (4, 2), keyed, "`run`", run)
    yield from _single_rows(schedule, Y)


def _single_rows(schedule, Y):
    """Each call has one row. The bank holds 1,000 text keys."""
    rows = list(Y)
    blocks = list(Y[:, None])
    keys = [f"sensor {number}" for number in range(len(Y))]
    f = Filter(schedule)
    bank = FilterBank(schedule)
    in_lockstep = Filter(schedule, series=len(Y))
    agree(list(map(bank.step, keys, rows)), in_lockstep.step(Y))
    agree(np.vstack(list(map(bank.run, zip(keys), blocks))), in_lockstep.step(Y))
    agree(np.vstack([f.trace(block).x for block in blocks]), Filter(schedule).run(Y))

    def calling(method, *arguments):
        return lambda: collections.deque(map(method, *arguments), maxlen=0)

    step, message, run, trace, keyed = seconds(
        calling(f.step, rows),
        calling(bank.step, keys, rows),
        calling(f.run, blocks),
        calling(f.trace, blocks),
        calling(bank.run, [[key] for key in keys], blocks),
    )
    for work, ours, base, theirs, limit in (
        ("`FilterBank.step`, text keys", message, "`Filter.step`", step, 4),
        ("`trace`, one row", trace, "`run`", run, 10),
        ("`FilterBank.run`, one row", keyed, "`run`", run, 10),
    ):
        yield costs(f"A call: {work}", (4, 2), ours, base, theirs, limit, len(Y), headline=True)


def series():
    for size in SIZES[:-1]:
        yield from _series(size)


def _series(size, count=1000, rows=600):
    work = "1,000 series"
    model, _ = workload(*size)
    schedule = design(Model(**model))
    Y = draw(np.random.default_rng(0), count, rows, size[1])
    F, K = closed_loop(schedule)
    time_first = Y.swapaxes(0, 1).copy()
    peer = simdkalman.KalmanFilter(model["A"], model["Q"], model["C"], model["R"])
    wanted = {"smoothed": False, "filtered": True, "covariances": False, "observations": False}

    def ours(threads=1):
        return Filter(schedule, series=count, threads=threads).run(Y)

    def with_simdkalman():
        return peer.compute(Y, 0, model["x1"], model["P1"], **wanted).filtered.states.mean

    agree(ours(), with_simdkalman())
    agree(ours()[:, SETTLED:], numpy_loop(F, K, time_first)[SETTLED:].swapaxes(0, 1))
    one, default, simd, loop = seconds(
        ours, lambda: ours(None), with_simdkalman, lambda: numpy_loop(F, K, time_first), rounds=2
    )
    yield faster(f"{work}, 1 thread", size, one, "simdkalman", simd, 100, count * rows)
    yield faster(f"{work}, 1 thread", size, one, "NumPy loop", loop, 3, count * rows)
    yield faster(f"{work}, default", size, default, "NumPy loop", loop, 3, count * rows)
    yield faster(f"{work}, default", size, default, "1 thread", one, per=count * rows)
