"""Grow a table where its errors matter: at the edges that are both much used and far off."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order

from kalman_offline._design.recovery import losses
from kalman_offline._design.recovery.budget import BUDGET, REPLAN, check_transient, most_nodes
from kalman_offline._design.recovery.excess import enough_steps, excess_under
from kalman_offline._design.recovery.graph import EDGE, LOST, NEAR, SEEN, Graph
from kalman_offline._riccati.system import as_fields
from kalman_offline._support.progress import progress
from kalman_online import ModelError, Schedule
from kalman_online._schedule.record import Array
from kalman_online._schedule.schedule import RecoveryTable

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
        # The first stage leaves a quarter of the nodes to the others.
        stages = _costly_edges(graph, schedule.settling), _single_gaps(graph), _stubs(graph)
        limits = graph.capacity - most_nodes(schedule) // 4, graph.capacity, graph.capacity
        is_cut_short = False
        for edges, limit in zip(stages, limits, strict=True):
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


def _single_gaps(graph: Graph) -> Iterator[_Mend]:
    """The rough edges into and out of one gap, at any row of the schedule."""
    for _ in range(20):
        graph.survey()
        is_used, nodes = np.zeros_like(graph.error, bool), np.arange(graph.rows)
        for _ in range(graph.dropouts):
            is_used[LOST, nodes] = True
            nodes = np.setdiff1d(graph.after[LOST, nodes], EDGE)
            is_used[SEEN, nodes] = True
        if not len(rough := np.argwhere(is_used & (graph.error > _ROUGH))):
            return
        yield from ((kind, node, _ROUGH) for kind, node in rough)


def _stubs(graph: Graph) -> Iterator[_Mend]:
    """The chains of losses that still end early, but for those that have no way back."""
    graph.survey()
    is_stub = (graph.kind == LOST) & np.isinf(graph.error[LOST]) & (graph.error[SEEN] <= _ASTRAY)
    yield from ((LOST, int(node), _ROUGH) for node in np.flatnonzero(is_stub))


def _finished(graph: Graph, is_complex: bool) -> RecoveryTable:
    """End the table before any edge that is astray, and keep the nodes that can be reached."""
    size = graph.size
    after, is_astray = graph.after[:, :size].copy(), graph.error[:, :size] > _ASTRAY
    after[LOST, is_astray[LOST] | is_astray[SEEN, after[LOST]]] = EDGE
    kinds, nodes = np.nonzero(after != EDGE)
    links = csr_matrix((np.ones(len(nodes)), (nodes, after[kinds, nodes])), (size, size))
    kept: Array = np.sort(breadth_first_order(links, 0, return_predecessors=False))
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
        "bursts": losses.bursts(rng, steps, dropouts, dropouts + schedule.settling),
    }
    for name, lost in patterns.items():
        if (excess := excess_under(schedule, losses.shortened(lost, dropouts))) > _PROMISE:
            raise ModelError(
                f"This model needs more than a recovery table's {BUDGET}: under {name}, its error "
                f"variance would be {excess:.1%} above the optimum. Try fewer dropouts, or "
                f"steady=True (--steady); or leave out dropouts, and {REPLAN}."
            )
