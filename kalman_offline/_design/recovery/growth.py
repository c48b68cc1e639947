"""Grow a table where its errors matter: at the crossings that are both frequent and far off."""

import numpy as np

from kalman_offline._design.recovery.budget import most_nodes
from kalman_offline._design.recovery.graph import EDGE, LOST, SEEN, Graph
from kalman_offline._riccati.system import as_fields
from kalman_offline._support.progress import progress
from kalman_online import Schedule
from kalman_online._schedule.record import Array
from kalman_online._schedule.schedule import RecoveryTable

_JOINED = 0.03**2
_TARGET = 0.03
_ASTRAY = 4.0
_TRIAL = 40_000


def recovery_table(schedule: Schedule, dropouts: int) -> RecoveryTable:
    graph = Graph(schedule, dropouts, most_nodes(schedule))
    graph.survey()
    graph.branch(graph.rows - 1, -1, dropouts)
    memory = schedule.settling / 9
    rng = np.random.default_rng(0)
    with progress("Recovery table", unit=" nodes") as advance:
        for _ in range(200):
            graph.survey()
            size = graph.size
            visits = _visits(graph, _trials(rng, graph.rows - 1, dropouts, schedule.settling))
            error = graph.error[:size]
            cost = visits * np.minimum(error, 10 * _ASTRAY)
            total = cost.sum() / visits.sum() * memory
            if total < _TARGET:
                break
            order = np.argsort(-cost, kind="stable")
            order = order[: 1 + np.searchsorted(np.cumsum(cost[order]), 0.7 * cost.sum())]
            if not all(graph.branch(i, min(_JOINED, error[i] / 4), 2 * dropouts) for i in order):
                break
            advance(graph.size - size)
    graph.survey()
    return _finished(graph, schedule)


def _trials(
    rng: np.random.Generator, steady: int, dropouts: int, settling: int
) -> list[tuple[int, Array]]:
    trials = []
    for loss in (0.1, 0.3):
        trials.append((steady, rng.random(_TRIAL) < loss))
    for loss in (0, 0.1):
        trials.append(
            (steady, _bursts(rng, _TRIAL, dropouts, settling) | (rng.random(_TRIAL) < loss))
        )
    trials.append((steady, rng.random(_TRIAL // 8) < 0.5))
    for loss in rng.choice([0.1, 0.3], 100):
        trials.append((0, rng.random(min(settling, 200)) < loss))
    return trials


def _bursts(rng: np.random.Generator, steps: int, dropouts: int, settling: int) -> Array:
    gaps = rng.integers(1, dropouts + 1, steps // dropouts + 1)
    runs = rng.geometric(1 / (dropouts + settling / 4), len(gaps))
    lengths = np.column_stack([runs, gaps]).ravel()
    return np.searchsorted(np.cumsum(lengths), np.arange(steps), "right") % 2 == 1


def _visits(graph: Graph, trials: list[tuple[int, Array]]) -> Array:
    after, kind = graph.after[:, : graph.size].tolist(), graph.kind[: graph.size].tolist()
    visits = [0] * graph.size
    for node, pattern in trials:
        for outcome in pattern.tolist():
            if outcome != kind[node]:
                visits[node] += 1
            if (following := after[outcome][node]) != EDGE:
                node = following
    return np.array(visits)


def _finished(graph: Graph, schedule: Schedule) -> RecoveryTable:
    after = graph.after[:, : graph.size].copy()
    is_astray, kind = graph.error[: graph.size] > _ASTRAY, graph.kind[: graph.size]
    after[LOST, is_astray & (kind == SEEN)] = EDGE
    after[LOST, (is_astray & (kind == LOST))[after[LOST]]] = EDGE
    rows = graph.gains(np.arange(graph.rows, graph.size))
    return RecoveryTable(
        **as_fields(rows, np.iscomplexobj(schedule.A)),
        after_seen=after[SEEN],
        after_lost=after[LOST],
        dropouts=int(graph.dropouts),
    )
