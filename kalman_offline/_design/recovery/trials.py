"""Find the edges that matter, by walking seeded trials of missing samples through the graph."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from kalman_offline._design.recovery import losses
from kalman_offline._design.recovery.graph import (
    EDGE,
    JOIN_DIVERGENCE,
    MAX_DIVERGENCE,
    Graph,
    Refinement,
)
from kalman_offline._design.recovery.request import Request
from kalman_online._core.record import Array

_STEPS = 30_000  # of a long trial
_MOST_ROUNDS = 200
_SLOW_SAMPLE_EFFECT = (
    0.15  # a filter counts as slow where a row changes its covariance by less divergence
)
_MAX_STEP_COST = (
    8.0  # the most that one step counts, so that hopeless edges do not take all the nodes
)
_MAX_DRIFT = 0.05  # the relative error allowed in a variance, as the 4th root of its mean 4th power
_PERIODS = (*range(2, 11), 20, 25, 50, 100)  # of a slow sensor, in steps

Trial = tuple[int, Array]  # the first node, and the pattern of each step from there
Trials = Callable[[Generator, Graph, int], Iterator[Trial]]


def settled(rng: Generator, graph: Graph, steps: int) -> Iterator[Trial]:
    """From the steady state: scattered losses, bursts, and both at once."""
    request = graph.request
    for loss, length in ((0.1, steps), (0.3, steps), (0.5, steps // 8), (0.7, steps // 16)):
        patterns = losses.independent(rng, request.sensors, length, loss)
        yield graph.steady, _within_dropouts(patterns, request)

    spacing = request.dropouts + graph.settling / 4
    for loss in (0, 0.1):
        in_bursts = losses.bursts_of_each(rng, request, steps, spacing)
        scattered = losses.independent(rng, request.sensors, steps, loss)
        yield graph.steady, _within_dropouts(in_bursts | scattered, request)

    if request.sensors > 1:  # one sensor may be far slower than the others
        for sensor in range(request.sensors):
            is_missing = rng.random(steps // 4) < 0.85
            yield graph.steady, losses.shortened(is_missing << sensor, request)


def starting(rng: Generator, graph: Graph, steps: int) -> Iterator[Trial]:
    """From the prior, where the first few losses matter most; and with one sensor that is slow."""
    request = graph.request
    for length in (30, 300, 3000):
        for loss in rng.choice([0.1, 0.3], steps // 2 // length):
            yield 0, losses.independent(rng, request.sensors, min(graph.settling, length), loss)
    if request.sensors == 1:
        return
    periods = [period for period in _PERIODS if period <= request.dropouts + 1]
    age = np.arange(min(graph.settling + 200, steps // 8))
    for sensor in range(request.sensors):
        for period in periods:
            yield 0, (age % period > 0) << sensor


def costly_edges(graph: Graph, trials: Trials, target: float) -> Iterator[Refinement]:
    """In rounds: walk fresh trials, and refine the edges that bear half of their error.

    `target` is the mean divergence a step that may remain.
    """
    rng = np.random.default_rng(0)
    uses = None
    for _ in range(_MOST_ROUNDS):
        graph.update_crossings(uses)
        edges = np.concatenate(_edges_taken(graph, list(trials(rng, graph, _STEPS))))
        uses = _by_edge(graph, edges)
        # Where one sample changes little, the filter is slow, and an error lasts many steps.
        persistence = 1 + _SLOW_SAMPLE_EFFECT / (graph.sample_effect + 1e-12)
        cost = np.minimum(graph.error * persistence, _MAX_STEP_COST) * uses
        if cost.sum() < target * len(edges):
            return
        yield from _costliest(cost, graph.error)


def drifting_edges(graph: Graph, *kinds: Trials) -> Iterator[Refinement]:
    """In rounds: compare with the exact recursion, and refine the edges whose errors add up.

    Where a state has a long memory, edges that are each close can lead far off together.
    """
    rng = np.random.default_rng(1)
    steps = int(np.clip(graph.affordable_steps // 6, _STEPS // 32, _STEPS))
    trials = [trial for kind in kinds for trial in kind(rng, graph, steps)]
    exact = np.concatenate([graph.exact_log_variances(*trial) for trial in trials])
    uses = None
    for _ in range(_MOST_ROUNDS):
        graph.update_crossings(uses)
        walks = _edges_taken(graph, trials)
        edges = np.concatenate(walks)
        uses = _by_edge(graph, edges)
        reached, edge_error = graph.log_variances_after()

        is_trusted = _is_trusted(graph, walks)
        drift = reached.reshape(-1, exact.shape[1])[edges] - exact
        drift = np.where(is_trusted[:, None] & np.isfinite(drift), drift.clip(-1, 1), 0)
        moments = ((drift * drift) ** 2).mean(axis=0)
        state = moments.argmax()  # the one that drifts most
        # An edge is to blame as far as its own error goes the way of the drift that follows it.
        blame = _by_edge(graph, edges, drift[:, state] ** 3) * edge_error[..., state]
        blame = np.where(graph.error > 0, np.maximum(blame, 0), 0)
        if moments[state] < _MAX_DRIFT**4 or not blame.any():
            return
        yield from _costliest(blame, np.minimum(graph.error, edge_error[..., state] ** 2))


def _within_dropouts(patterns: Array, request: Request) -> Array:
    """With one sensor, a filter may go on through a longer gap, as far as its chain does."""
    return losses.shortened(patterns, request) if request.sensors > 1 else patterns


def _edges_taken(graph: Graph, trials: list[Trial]) -> list[Array]:
    """For each trial, the edge of each step, as a flat index into `graph.after`."""
    successors = graph.successors.tolist()
    return [
        patterns * graph.size + losses.walk(successors, start, patterns)
        for start, patterns in trials
    ]


def _by_edge(graph: Graph, edges: Array, weights: Array | None = None) -> Array:
    """Count the steps, or add up their weights, by pattern and node."""
    return np.bincount(edges, weights, graph.after.size).reshape(graph.after.shape)


def _is_trusted(graph: Graph, walks: list[Array]) -> Array:
    """For each step of the walks, whether its filter has settled since it last left the table."""
    leaves_table = (graph.error > MAX_DIVERGENCE) | (graph.after == EDGE)
    leaves = leaves_table.ravel()[np.concatenate(walks)]
    steps = np.arange(len(leaves))
    last_left = np.maximum.accumulate(np.where(leaves, steps, -1))
    lengths = np.array([len(walk) for walk in walks])
    walk_start = np.repeat(lengths.cumsum() - lengths, lengths)
    return np.asarray((last_left < walk_start) | (steps - last_left > graph.settling))


def _costliest(cost: Array, error: Array) -> list[Refinement]:
    """The edges that bear half of the cost, each to be brought to a quarter of its error."""
    worst = np.argsort(-cost, axis=None, kind="stable")
    count = 1 + np.searchsorted(cost.ravel()[worst].cumsum(), cost.sum() / 2)
    patterns, nodes = np.unravel_index(worst[:count], cost.shape)
    tolerances = np.minimum(error[patterns, nodes] / 4, JOIN_DIVERGENCE)
    return list(map(Refinement, patterns.tolist(), nodes.tolist(), tolerances.tolist()))
