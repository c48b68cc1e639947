"""Recovery tables: their speed, and their error variance above a full filter's."""

import warnings

import numpy as np

from benchmarks import peers
from benchmarks.measure import ROWS, Row, faster, number, seconds, workload
from kalman_offline import Model, design, models, replan, simulate
from kalman_offline._design.recovery.losses import bursts
from kalman_online import Filter, GapWarning

DROPOUTS = 50
TRACKERS = {"fast tracker": 1, "slow tracker": 1e-6}  # the density q, beside r = 1


def rows():
    yield _speed()
    for name, q in TRACKERS.items():
        yield from _variances(name, models.kinematic(order=1, dims=2, q=q, r=1, P0=100))


def _excess(schedule, Y, best, variance):
    """The best estimate's error is independent of the data, so the distance from it is the excess.

    This is the worst state's, over the rows with a sample, as a fraction of its least variance.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GapWarning)
        distance = Filter(schedule).run(Y) - best
    seen = ~np.isnan(Y[:, 0]) & (np.arange(len(Y)) >= 1000)
    return ((distance[seen] ** 2).mean(axis=0) / variance[seen].mean(axis=0)).max()


def _speed():
    model, Y = workload(4, 2, lost=0.1)
    Y[~np.isnan(Y[:, 0])] = simulate(Model(**model), ROWS, seed=0).y[~np.isnan(Y[:, 0])]
    schedule, peer = design(Model(**model), dropouts=DROPOUTS), peers.filtered_means(model, Y)
    assert _excess(schedule, Y, peer(), Filter(schedule, gaps=replan).trace(Y).std ** 2) < 0.01
    ours, theirs = seconds(lambda: Filter(schedule).run(Y), peer)
    return faster("`run` with a table, 10% lost", (4, 2), ours, "statsmodels", theirs, 20, ROWS)


def _variances(name, model):
    rng, data = np.random.default_rng(2), simulate(model, ROWS, seed=0).y
    with_table, without = design(model, dropouts=DROPOUTS), design(model)
    patterns = {
        "10% lost": rng.random(ROWS) < 0.1,
        "30% lost": rng.random(ROWS) < 0.3,
        "bursts": bursts(rng, ROWS, DROPOUTS, 150),
    }
    for pattern, lost in patterns.items():
        Y = np.where(lost[:, None], np.nan, data)
        best = Filter(without, gaps=replan).trace(Y)
        ours, stored = (_excess(each, Y, best.x, best.std**2) for each in (with_table, without))
        work = f"Excess variance, {name} ({len(with_table.table.K):,} nodes), {pattern}"
        figures = f"{100 * ours:.3f}%", "no table", f"{number(100 * stored)}%"
        yield Row(work, "(4,2)", *figures, target="under 1%", is_met=bool(ours < 0.01))
