"""From a grown graph to the table that is stored."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from kalman_offline._design.recovery.graph import EDGE, MAX_DIVERGENCE, WHOLE, Graph
from kalman_offline._riccati.system import as_fields
from kalman_online import RecoveryTable
from kalman_online._core.partial import PartialGains
from kalman_online._core.record import Array


def fewest_losses(after: Array, start: int) -> Array:
    """How many rows that are not whole lie on the way from `start` to each node; inf for no way."""
    size = after.shape[1]
    patterns, nodes = np.nonzero(after != EDGE)
    # Of several edges between two nodes this keeps the first, since a sparse matrix would add them.
    pairs, first = np.unique(nodes * size + after[patterns, nodes], return_index=True)
    lengths = np.where(patterns[first] == WHOLE, 1e-9, 1)  # zero would be no edge
    links = csr_matrix((lengths, np.divmod(pairs, size)), (size, size))
    return np.asarray(dijkstra(links, indices=[start])[0])


def as_table(graph: Graph, is_complex: bool) -> RecoveryTable:
    """End the table before any edge that is too far off, and keep the nodes that can be reached."""
    after = graph.after.copy()
    is_too_far = graph.error > MAX_DIVERGENCE
    # The runtime trusts every whole row, so the table ends an edge before one that is too far off.
    is_covered = (after != EDGE) & ~is_too_far & ~is_too_far[WHOLE, after]
    after[-1, ~is_covered[-1]] = EDGE

    kept = np.flatnonzero(fewest_losses(after, 0) < np.inf)
    after = np.where(after == EDGE, EDGE, np.searchsorted(kept, after))[:, kept]
    partial = None
    if graph.request.sensors > 1:
        partial = _partial_gains(graph, kept, after[1:-1], is_covered[1:-1, kept], is_complex)
    return RecoveryTable(
        **as_fields(graph.gains(WHOLE, kept[graph.rows :]), is_complex),
        after_seen=after[WHOLE],
        after_lost=after[-1],
        dropouts=graph.request.dropouts,
        partial=partial,
    )


def _partial_gains(
    graph: Graph, nodes: Array, after: Array, is_covered: Array, is_complex: bool
) -> PartialGains:
    patterns = range(1, graph.request.patterns - 1)
    fields = [as_fields(graph.gains(pattern, nodes), is_complex) for pattern in patterns]
    stacks = {
        name: np.array([each[name] for each in fields])
        for name in ("K", "P_filt", "whitener", "log_norm")
    }
    return PartialGains(
        **stacks,
        sensor_of_output=graph.request.sensor_of_output,
        after=np.where(after == EDGE, np.arange(len(nodes)), after),
        is_covered=is_covered,
    )
