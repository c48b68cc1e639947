"""run, step, short blocks and series."""

import kalman as fast_kalman
import numba
import numpy as np
import scipy.signal
import simdkalman
from filterpy.kalman import KalmanFilter

from benchmarks import peers
from benchmarks.measure import ROWS, SIZES, agree, costs, faster, seconds, workload
from kalman_offline import Model, design
from kalman_online import Filter, FilterBank
from tests.oracles import draw

SETTLED = 500  # from this row on, a peer with only the steady gain agrees too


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


def folded(schedule):
    K = schedule.K[-1].copy()
    return schedule.A - K @ schedule.C @ schedule.A, K


def run():
    for size in SIZES:
        yield from _run(size)


def _run(size):
    model, Y = workload(*size)
    schedule = design(Model(**model))
    (F, K), X = folded(schedule), Filter(schedule).run(Y)
    others = {
        "statsmodels": (peers.filtered_means(model, Y), 40 if size[0] == 32 else 100),
        "Numba loop": (lambda: numba_loop(F, K, Y), 2),
    }
    if size == (1, 1):
        others["`lfilter`"] = lambda: scipy.signal.lfilter(K[0], [1, -F[0, 0]], Y, axis=0), 1.5
    for work, _ in others.values():
        agree(X[SETTLED:], work()[SETTLED:])
    works = (work for work, _ in others.values())
    ours, floor, *times = seconds(lambda: Filter(schedule).run(Y), X.copy, *works)
    for (name, (_, target)), theirs in zip(others.items(), times, strict=True):
        yield faster("`run`", size, ours, name, theirs, target, ROWS)
    yield costs("`run`", size, ours, "copying its output", floor, per=ROWS)


def step():
    for size in SIZES:
        yield from _step(size)


def _step(size):
    (n, m), (model, Y) = size, workload(*size, rows=2000)
    schedule, rows, lists = design(Model(**model)), list(Y), Y.tolist()
    f, slow = Filter(schedule), KalmanFilter(n, m)
    slow.F, slow.H, slow.K = model["A"], model["C"], folded(schedule)[1]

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
        yield faster("`step`", size, mine, name, theirs, target, len(Y))


def short_calls():
    """What a call costs beside its arithmetic."""
    model, Y = workload(4, 2, rows=1000)
    schedule = design(Model(**model), steady=True)
    (F, K), block, keys = folded(schedule), Y[:64], np.arange(64)
    f, lockstep, bank = Filter(schedule), Filter(schedule, series=len(Y)), FilterBank(schedule)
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


def series():
    for size in SIZES[:-1]:
        yield from _series(size)


def _series(size, count=1000, rows=600):
    model, work = workload(*size)[0], "1,000 series"
    schedule, Y = design(Model(**model)), draw(np.random.default_rng(0), count, rows, size[1])
    (F, K), time_first = folded(schedule), Y.swapaxes(0, 1).copy()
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
