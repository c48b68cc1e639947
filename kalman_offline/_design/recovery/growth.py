"""Grow a table where its errors matter: at the edges that are both much used and far off."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from kalman_offline._design.recovery import losses
from kalman_offline._design.recovery.budget import BUDGET, REPLAN, check_transient, most_nodes
from kalman_offline._design.recovery.excess import enough_steps, excess_under
from kalman_offline._design.recovery.graph import EDGE, LOST, NEAR, SEEN, Graph
from kalman_offline._riccati.system import as_fields
from kalman_offline._support.progress import progress
from kalman_online import ModelError, RecoveryTable, Schedule
from kalman_online._core.record import Array

_PROMISE = 0.01  # the excess variance that a table must not pass
_GOOD_ENOUGH = 0.02  # a mean cost a step, at which the excess is about a tenth of that promise
_WORST_COST = 40.0  # so that a few hopeless edges do not take all the nodes
_ROUGH = 0.05  # the divergence that an edge may keep if a single gap uses it, but no trial does
_ASTRAY = 4.0  # and the one past which the table ends: a variance six times off

_Mend = tuple[int, int, float]  # an edge's kind and node, and the tolerance for its chain


def recovery_table(schedule: Schedule, dropouts: int) -> RecoveryTable:
    """The table for a request that has passed `check_request`."""
    check_transient(schedule)
    with progress("Recovery table", unit=" nodes") as advance:
        graph = Graph(schedule, int(dropouts), most_nodes(schedule))
        _lay_longest_gap(graph)
        is_cut_short = False
        for edges, share in _stages(graph, schedule.settling):
            limit = graph.size + share * (graph.capacity - graph.size)
            for edge in edges:
                size = graph.size
                if size >= limit or not graph.mend(*edge):
                    is_cut_short = True
                    break
                advance(graph.size - size)
        graph.survey()
        table = _finished(graph, is_complex=np.iscomplexobj(schedule.A))
        if is_cut_short:
            _check_promise(dataclasses.replace(schedule, table=table), table.dropouts)
    return table


def _lay_longest_gap(graph: Graph) -> None:
    graph.mend(LOST, graph.rows - 1, tolerance=0)
    if (steps := graph.size - graph.rows) < graph.dropouts:
        raise ModelError(
            f"dropouts is {graph.dropouts:,}, but this model's variance grows past the largest "
            f"number in a gap of over {steps:,} steps. Give far fewer dropouts."
        )


def _stages(graph: Graph, settling: int) -> Iterator[tuple[Iterator[_Mend], float]]:
    """The edges to mend, and the share that each stage may take of the nodes that are left."""
    yield _costly_edges(graph, settling), 3 / 4
    yield _far_edges(graph, _after_settling, _ASTRAY), 3 / 4
    for count in (3, 6, 10):  # under a diffuse prior, each pattern may need a chain of its own
        yield _far_edges(graph, partial(_after_first_losses, count=count), _ASTRAY), 1 / 32
    for limit in (_ASTRAY, _ROUGH):
        yield _far_edges(graph, _around_one_gap, limit), 3 / 4
    yield _far_edges(graph, _after_settling, _ASTRAY), 1  # again, for the nodes laid since


def _costly_edges(graph: Graph, settling: int) -> Iterator[_Mend]:
    """In rounds: walk fresh trials, and mend the edges that bear half of their cost."""
    rng = np.random.default_rng(0)
    for _ in range(200):
        graph.survey()
        size, after = graph.size, graph.after[:, : graph.size].tolist()
        trials = losses.trials(rng, graph.rows - 1, graph.dropouts, settling)
        taken = np.concatenate([lost * size + losses.walk(after, at, lost) for at, lost in trials])
        # Where one sample changes little, the filter is slow, and errors add up over many steps.
        cost = graph.error[:, :size] * (1 + 1 / (graph.stake[:size] + 1e-12))
        cost = np.minimum(cost, _WORST_COST).ravel() * np.bincount(taken, minlength=2 * size)
        if cost.sum() < _GOOD_ENOUGH * len(taken):
            return
        worst = np.argsort(-cost, kind="stable")
        for edge in worst[: 1 + np.searchsorted(cost[worst].cumsum(), cost.sum() / 2)]:
            kind, node = divmod(int(edge), size)
            yield kind, node, min(graph.error[kind, node] / 4, NEAR)


def _far_edges(graph: Graph, used: Callable[[Graph], Array], limit: float) -> Iterator[_Mend]:
    """Edges that are too rare for the trials, but must be right all the same."""
    for _ in range(10):
        graph.survey()
        if not len(far := np.argwhere(used(graph) & (graph.error[:, : graph.size] > limit))):
            return
        yield from ((kind, node, max(_ROUGH, limit / 16)) for kind, node in far)


def _after_first_losses(graph: Graph, count: int) -> Array:
    """Which nodes fewer than so many losses can lead to from the start, however they fall."""
    return np.asarray(_fewest_losses(graph.after[:, : graph.size], 0) < count)


def _around_one_gap(graph: Graph) -> Array:
    """Which edges lead into and out of a gap, at any row of the schedule."""
    is_used, nodes = np.zeros((2, graph.size), bool), np.arange(graph.rows)
    for _ in range(graph.dropouts):
        is_used[LOST, nodes] = True
        nodes = np.setdiff1d(graph.after[LOST, nodes], EDGE)
        is_used[SEEN, nodes] = True
    return is_used


def _after_settling(graph: Graph) -> Array:
    """Which nodes any losses can lead to from the steady state."""
    return np.asarray(_fewest_losses(graph.after[:, : graph.size], graph.rows - 1) < np.inf)


def _fewest_losses(after: Array, start: int) -> Array:
    """On the way from `start` to each node; inf where there is no way."""
    kinds, nodes = np.nonzero(after != EDGE)
    lengths, size = np.where(kinds == LOST, 1, 1e-9), after.shape[1]  # zero would be no edge
    links = csr_matrix((lengths, (nodes, after[kinds, nodes])), (size, size))
    return np.asarray(dijkstra(links, indices=[start])[0])


def _finished(graph: Graph, is_complex: bool) -> RecoveryTable:
    """End the table before any edge that is astray, and keep the nodes that can be reached."""
    size = graph.size
    after, is_astray = graph.after[:, :size].copy(), graph.error[:, :size] > _ASTRAY
    after[LOST, is_astray[LOST] | is_astray[SEEN, after[LOST]]] = EDGE
    kept = np.flatnonzero(_fewest_losses(after, 0) < np.inf)
    after = np.where(after == EDGE, EDGE, np.searchsorted(kept, after))[:, kept]
    return RecoveryTable(
        **as_fields(graph.gains(kept[graph.rows :]), is_complex),
        after_seen=after[SEEN],
        after_lost=after[LOST],
        dropouts=graph.dropouts,
    )


def _check_promise(schedule: Schedule, dropouts: int) -> None:
    rng, steps = np.random.default_rng(1), enough_steps(schedule)
    patterns = {
        "10% loss": rng.random(steps) < 0.1,
        "30% loss": rng.random(steps) < 0.3,
        "bursts": losses.bursts(rng, steps, dropouts, 3 * dropouts),
    }
    for name, lost in patterns.items():
        if (excess := excess_under(schedule, losses.shortened(lost, dropouts))) > _PROMISE:
            raise ModelError(
                f"This model needs more than a recovery table's {BUDGET}: under {name}, its error "
                f"variance would be {excess:.1%} above the optimum. Try fewer dropouts, or "
                f"steady=True (--steady); or leave out dropouts, and {REPLAN}."
            )
