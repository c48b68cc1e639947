"""Recovery tables: their speed, and their error variance above a full filter's."""

import warnings

import numpy as np

from benchmarks import peers
from benchmarks.measure import ROWS, Row, faster, label, number, seconds, workload
from kalman_offline import Model, design, models, replan, simulate
from kalman_offline._design.recovery.losses import bursts
from kalman_online import Filter, GapWarning

DROPOUTS = 50
TRACKERS = {"fast tracker": 1, "slow tracker": 1e-6}  # the density q, relative to r = 1
SENSOR_DROPOUTS = 20
# With a position and a velocity sensor: q, and the variance of the velocity's noise
SENSOR_TRACKERS = {"fast tracker": (1, 0.1), "slow tracker": (1e-4, 0.01)}
SETTLED = 1000  # the first row that counts


def rows():
    yield _speed()
    for name, q in TRACKERS.items():
        model = models.kinematic(order=1, dims=2, q=q, r=1, P0=100)
        yield from _variances(name, model, DROPOUTS, None, limit=0.01)
    for name, (q, r) in SENSOR_TRACKERS.items():
        outputs = ["position", "velocity"]
        model = models.kinematic(order=1, q=q, P0=100)
        model = model.replace(C=np.eye(2), R=[1, r], outputs=outputs)
        sensors = [[output] for output in outputs]
        yield from _variances(f"{name}, two sensors", model, SENSOR_DROPOUTS, sensors, limit=0.02)


def _excess(schedule, Y, best, variance):
    """The best estimate's error is independent of the data, so the distance from it is the excess.

    This is the worst state's, over the rows with a sample, as a fraction of its least variance.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GapWarning)
        distance = Filter(schedule).run(Y) - best
    seen = ~np.isnan(Y).all(axis=1) & (np.arange(len(Y)) >= SETTLED)
    return ((distance[seen] ** 2).mean(axis=0) / variance[seen].mean(axis=0)).max()


def _speed():
    model, Y = workload(4, 2, lost=0.1)
    Y[~np.isnan(Y[:, 0])] = simulate(Model(**model), ROWS, seed=0).y[~np.isnan(Y[:, 0])]
    schedule = design(Model(**model), dropouts=DROPOUTS)
    peer = peers.filtered_means(model, Y)
    assert _excess(schedule, Y, peer(), Filter(schedule, gaps=replan).trace(Y).std ** 2) < 0.01
    ours, theirs = seconds(lambda: Filter(schedule).run(Y), peer)
    return faster("`run` with a table, 10% lost", (4, 2), ours, "statsmodels", theirs, 20, ROWS)


def _variances(name, model, dropouts, sensors, limit):
    rng = np.random.default_rng(2)
    data = simulate(model, ROWS, seed=0).y
    with_table = design(model, dropouts=dropouts, sensors=sensors)
    without = design(model)
    count = len(sensors) if sensors else 1
    patterns = {
        "10% lost": rng.random((ROWS, count)) < 0.1,
        "30% lost": rng.random((ROWS, count)) < 0.3,
        "bursts": np.column_stack(
            [bursts(rng, ROWS, dropouts, 3 * dropouts) for _ in range(count)]
        ),
    }
    size = label((len(model.states), len(model.outputs)))
    for pattern, lost in patterns.items():
        Y = np.where(lost, np.nan, data)
        best = Filter(without, gaps=replan).trace(Y)
        ours, stored = (_excess(each, Y, best.x, best.std**2) for each in (with_table, without))
        work = f"Excess variance, {name} ({len(with_table.table.K):,} nodes), {pattern}"
        figures = f"{100 * ours:.3f}%", "no table", f"{number(100 * stored)}%"
        yield Row(work, size, *figures, target=f"under {limit:.0%}", is_met=bool(ours < limit))
