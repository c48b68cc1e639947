"""Grow a table where its errors matter: at the edges that are both much used and far off."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from kalman_offline._design.recovery import trials
from kalman_offline._design.recovery.budget import check_transient
from kalman_offline._design.recovery.excess import check_excess
from kalman_offline._design.recovery.graph import EDGE, MAX_DIVERGENCE, WHOLE, Graph, Refinement
from kalman_offline._design.recovery.pruning import as_table, fewest_losses
from kalman_offline._design.recovery.request import Request
from kalman_offline._linalg.covariance import variances
from kalman_offline._support.progress import progress
from kalman_online import ModelError, RecoveryTable, Schedule
from kalman_online._core.record import Array

_TARGET_DIVERGENCE = 0.004  # the mean of a step, at which the excess variance is about 0.1%
_EASY_START_DIVERGENCE = 0.02  # such a start soon passes, and would otherwise take most nodes
_VAGUE = 1e6  # a prior variance, relative to the steady one
_RARE_EDGE_DIVERGENCE = (
    0.05  # the divergence that an edge may keep if a single gap uses it, but no trial does
)


def recovery_table(schedule: Schedule, request: Request) -> RecoveryTable:
    """Design the table for a schedule that ends in a steady state, or raise a ModelError."""
    check_transient(schedule, request.patterns)
    with progress("Recovery table", unit=" nodes") as advance:
        graph = Graph(schedule, request)
        _add_longest_gaps(graph)
        is_cut_short = False
        for edges, share in _stages(graph, _has_easy_start(schedule, request)):
            is_cut_short |= not _refine_all(graph, edges, share, advance)
        graph.update_crossings()
        table = as_table(graph, is_complex=np.iscomplexobj(schedule.A))
        if is_cut_short or request.sensors > 1:
            check_excess(dataclasses.replace(schedule, table=table), request)
    return table


def _add_longest_gaps(graph: Graph) -> None:
    """From the steady state, `dropouts` exact steps of each pattern."""
    dropouts = graph.request.dropouts
    for pattern in range(graph.request.patterns - 1, WHOLE, -1):
        size = graph.size
        graph.refine(pattern, graph.steady, tolerance=0)
        steps = graph.size - size
        if steps < dropouts:
            raise ModelError(
                f"dropouts is {dropouts:,}, but this model's variance grows past the largest "
                f"number in a gap of over {steps:,} steps. Give far fewer dropouts."
            )


def _refine_all(
    graph: Graph, edges: Iterator[Refinement], share: float, advance: Callable[[int], object]
) -> bool:
    """Refine the edges within a share of the free nodes. Return whether that was enough."""
    limit = graph.size + share * (graph.capacity - graph.size)
    for edge in edges:
        size = graph.size
        if size >= limit or not graph.refine(*edge):
            return False
        advance(graph.size - size)
    return True


def _has_easy_start(schedule: Schedule, request: Request) -> bool:
    """Whether rough gains will do at first: no state is nearly diffuse, and no sensor is slow."""
    is_vague = variances(schedule.P_pred[0]) / _VAGUE > variances(schedule.P_pred[-1])
    return request.sensors == 1 and not is_vague.any()


def _stages(graph: Graph, has_easy_start: bool) -> Iterator[tuple[Iterator[Refinement], float]]:
    """The edges to refine, and the share that each stage may take of the nodes that are left."""
    yield trials.costly_edges(graph, trials.settled, _TARGET_DIVERGENCE), 1 / 2
    if has_easy_start:
        yield trials.costly_edges(graph, trials.starting, _EASY_START_DIVERGENCE), 1 / 4
        yield trials.drifting_edges(graph, trials.settled), 1 / 2
    else:
        yield trials.costly_edges(graph, trials.starting, _TARGET_DIVERGENCE), 1 / 4
        yield trials.drifting_edges(graph, trials.settled, trials.starting), 1 / 2
    yield _far_edges(graph, _after_settling, MAX_DIVERGENCE), 3 / 4
    for count in (3, 6, 10):  # under a diffuse prior, each sequence may need a chain of its own
        yield _far_edges(graph, partial(_after_first_losses, count=count), MAX_DIVERGENCE), 1 / 32
    for limit in (MAX_DIVERGENCE, _RARE_EDGE_DIVERGENCE):
        yield _far_edges(graph, _around_one_gap, limit), 3 / 4
    yield _far_edges(graph, _after_settling, MAX_DIVERGENCE), 1  # again, for the nodes added since


def _far_edges(graph: Graph, used: Callable[[Graph], Array], limit: float) -> Iterator[Refinement]:
    """Edges that are too rare for the trials, but must be right all the same."""
    for _ in range(10):
        graph.update_crossings()
        far = np.argwhere(used(graph) & (graph.error > limit))
        if not len(far):
            return
        for pattern, node in far:
            yield Refinement(pattern, node, max(_RARE_EDGE_DIVERGENCE, limit / 16))


def _after_first_losses(graph: Graph, count: int) -> Array:
    """Which nodes fewer than so many losses can lead to from the start, however they fall."""
    return np.asarray(fewest_losses(graph.after, 0) < count)


def _after_settling(graph: Graph) -> Array:
    """Which nodes any losses can lead to from the steady state."""
    return np.asarray(fewest_losses(graph.after, graph.steady) < np.inf)


def _around_one_gap(graph: Graph) -> Array:
    """Which edges lead into and out of a gap of one pattern, at any row of the schedule."""
    is_used = np.zeros(graph.after.shape, bool)
    for pattern in range(1, graph.request.patterns):
        nodes = np.arange(graph.rows)
        for _ in range(graph.request.dropouts):
            is_used[pattern, nodes] = True
            nodes = np.setdiff1d(graph.after[pattern, nodes], EDGE)
            is_used[WHOLE, nodes] = True
    return is_used
