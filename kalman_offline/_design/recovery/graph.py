"""A table while it grows: chains of exact steps, and the approximate edges between them.

A *chain* is a run of exact steps under one pattern. It goes on until it comes near another chain of
that pattern, and *joins* it. No join closes a loop, so whole rows always lead to the steady state,
and the variance never stops growing in a gap. When the pattern changes, the filter *crosses* to the
nearest node on a chain of the new pattern. To *refine* a join or a crossing is to put a new chain
in its place.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from kalman_offline._design.recovery.budget import most_nodes
from kalman_offline._design.recovery.distance import Covariances, Whitener, divergence
from kalman_offline._design.recovery.request import Request
from kalman_offline._design.recovery.steps import Steps
from kalman_offline._design.rows import planned_factors
from kalman_offline._riccati.records import Rows
from kalman_offline._riccati.system import make_system
from kalman_online import Schedule
from kalman_online._core.record import Array

WHOLE = 0  # the pattern in which no sensor is missing
EDGE = -1  # in place of a successor, where the table ends
JOIN_DIVERGENCE = 0.1**2  # a divergence at which any chain may end, once it is old
MAX_DIVERGENCE = 4.0  # and the one past which the table ends: a variance six times off

_FOR_EVER = 2**40
_LONGEST_BLOCK = 64
_MAX_FACTOR = 1e140  # a factor whose square is still a number
_TYPICAL_RUN = 8  # of whole rows: past it, ever fewer filters are still on a chain
_STUB_STEPS = 8  # most gaps are shorter, so the rest of a chain is added only if it proves needed


class Refinement(NamedTuple):
    """An edge to replace by a chain, and the divergence at which that may join another."""

    pattern: int
    node: int
    tolerance: float


class _End(NamedTuple):
    """Where a chain's last edge leads, and how far that is from where it should."""

    node: int
    error: float


@dataclass
class _Chain:
    """A chain while it is made, block by block."""

    end: _End
    length: int = 0
    factors: list[Array] = field(default_factory=list)
    P_pred: list[Covariances] = field(default_factory=list)


class Graph:
    """The schedule's rows are the first chain. A node's factor is the one before its step."""

    def __init__(self, schedule: Schedule, request: Request) -> None:
        system = make_system(schedule)
        planned = planned_factors(schedule, system)
        self.request = request
        self.settling = schedule.settling
        self.rows = len(schedule.K)
        self.size = 0
        self.capacity = self.rows + most_nodes(schedule, request.patterns)
        self._steps = Steps(system, request)
        self._whitener = Whitener(system, planned)
        self._size_at_update = 0
        self.affordable_steps = self._steps.affordable

        factors = np.delete(planned, -2, axis=0)  # the steady row follows itself
        P_pred = self._whitener.predictions(factors)
        self._factors = np.zeros((self.capacity, *factors.shape[1:]))
        self._P_pred = P_pred.blank(self.capacity)
        # For each pattern, where each node's edge should lead.
        self._P_next = [P_pred.blank(self.capacity) for _ in range(request.patterns)]
        self._steps_left = np.zeros(self.capacity, int)  # that each node's chain can still take
        self._chain_pattern = np.zeros(self.capacity, np.int8)
        self._after = np.full((request.patterns, self.capacity), EDGE)
        self._error = np.full((request.patterns, self.capacity), np.inf)
        self._sample_effect = np.zeros(self.capacity)

        self._append(WHOLE, factors, P_pred, _End(self.steady, 0))
        self._steps_left[: self.rows] = _FOR_EVER
        if self.rows > 1:
            self._steps_left[0] = -1  # nothing leads to the first step, which may not predict

    @property
    def steady(self) -> int:
        return self.rows - 1

    @property
    def after(self) -> Array:
        """The successors, by pattern and node."""
        return self._after[:, : self.size]

    @property
    def successors(self) -> Array:
        """The same, as a filter follows them: at the table's edge it stays at its node."""
        return np.where(self.after == EDGE, np.arange(self.size), self.after)

    @property
    def error(self) -> Array:
        """The divergence of each successor from the covariance that the step really gives."""
        return self._error[:, : self.size]

    @property
    def sample_effect(self) -> Array:
        """For each node, the divergence between what a whole row and a missing one lead to."""
        return self._sample_effect[: self.size]

    def log_variances_after(self) -> tuple[Array, Array]:
        """By pattern, node and state: the successor's, and their error from the exact ones."""
        reached = self._P_pred.log_variance[self.successors]
        exact = np.array([P_next.log_variance[: self.size] for P_next in self._P_next])
        return reached, reached - exact

    def exact_log_variances(self, node: int, patterns: Array) -> Array:
        """Those that a full filter predicts after each step, if it starts as the node does."""
        is_first = node == 0 and self.rows > 1
        variances = self._steps.predicted_variances(self._factors[node], patterns, is_first)
        return self._whitener.log_variance(variances)

    def gains(self, pattern: int, nodes: Array) -> Rows:
        return self._step(pattern, nodes)[0]

    def refine(self, pattern: int, node: int, tolerance: float) -> bool:
        """Replace an edge by exact steps, until they can join. Return False if there is no room."""
        chain = self._new_chain(pattern, node, tolerance)
        if chain.length > self.capacity - self.size:
            return False
        has_joined = chain.end.node != EDGE
        if pattern == WHOLE and not has_joined:
            return True  # whole rows must lead on for ever, so the old edge stays
        if chain.length:
            self._link(pattern, node, _End(self.size, 0))
            P_pred = Covariances.joined(chain.P_pred)
            self._append(pattern, np.concatenate(chain.factors), P_pred, chain.end)
        elif has_joined:
            self._link(pattern, node, chain.end)
        return True

    def update_crossings(self, wanted: Array | None = None) -> None:
        """Turn crossings to the nearest nodes that there now are: all, or those that are wanted.

        `wanted` is indexed as `after` was at the last update. The edges of newer nodes are wanted.
        """
        new = np.arange(self._size_at_update, self.size)
        self._size_at_update = self.size
        if len(new):
            self._predict_from(new)
        for pattern in range(self.request.patterns):
            is_crossing = (self._chain_pattern[: self.size] != pattern) & (self.error[pattern] > 0)
            if wanted is not None:
                is_crossing[: wanted.shape[1]] &= wanted[pattern] > 0
            self._cross(pattern, np.flatnonzero(is_crossing))

    def _predict_from(self, nodes: Array) -> None:
        """Record the exact covariance that each pattern leads to from these nodes."""
        for pattern, P_next in enumerate(self._P_next):
            P_next.put(nodes, self._whitener.predictions(self._factors_after(pattern, nodes)))
        after_whole = self._P_next[WHOLE].take(nodes)
        after_missing = self._P_next[-1].take(nodes)
        self._sample_effect[nodes] = divergence(after_whole, after_missing)

    def _cross(self, pattern: int, nodes: Array) -> None:
        targets = np.flatnonzero(self._can_take(pattern, 0))
        if not len(targets) or not len(nodes):
            return
        P_next = self._P_next[pattern].take(nodes)
        tree = KDTree(self._P_pred.point[targets])
        nearest = targets[tree.query(P_next.point, eps=0.3)[1]]
        error = divergence(P_next, self._P_pred.take(nearest))
        is_better = error < self._error[pattern, nodes]
        self._after[pattern, nodes[is_better]] = nearest[is_better]
        self._error[pattern, nodes[is_better]] = error[is_better]

    def _new_chain(self, pattern: int, node: int, tolerance: float) -> _Chain:
        """Take exact steps from the node, until they join another chain, overflow or run out."""
        longest, end = self._longest_chain(pattern, node, tolerance)
        chain = _Chain(end)
        chol_P = self._factors_after(pattern, np.array([node]))[0]
        while chain.end.node == EDGE and chain.length < longest:
            # Most chains join soon, so the blocks start short.
            block = min(3 + chain.length // 2, _LONGEST_BLOCK, longest - chain.length)
            factors = self._steps.follow(pattern, chol_P, block)
            chol_P = factors[-1]
            is_finite = abs(factors[1:]).max(axis=(1, 2)) < _MAX_FACTOR
            kept = int(np.logical_and.accumulate(is_finite).sum())
            if not kept:
                break
            P_pred = self._whitener.predictions(factors[:kept])
            join = self._join(pattern, node, P_pred, chain.length, tolerance)
            if join:
                kept, chain.end = join
            chain.factors.append(factors[:kept])
            chain.P_pred.append(P_pred.take(slice(kept)))
            chain.length += kept
        return chain

    def _longest_chain(self, pattern: int, node: int, tolerance: float) -> tuple[int, _End]:
        """How long a new chain may be, and how it ends if it joins nothing."""
        dropouts = self.request.dropouts
        if pattern == WHOLE:
            return self.capacity - self.size + 1, _End(EDGE, np.inf)
        if not tolerance:
            return dropouts, _End(EDGE, 0)
        if self._chain_pattern[node] != pattern and 2 * dropouts > _STUB_STEPS:
            return _STUB_STEPS, _End(EDGE, np.inf)
        return 2 * dropouts, _End(EDGE, 0)  # so that other gaps can start in all its first half

    def _step(self, pattern: int, nodes: Array) -> tuple[Rows, Array]:
        is_first = (nodes == 0) & (self.rows > 1)
        return self._steps.from_each(pattern, self._factors[nodes], is_first)

    def _factors_after(self, pattern: int, nodes: Array) -> Array:
        return self._step(pattern, nodes)[1]

    def _can_take(self, pattern: int, age: int) -> Array:
        """At which nodes a chain of this age can go on, until it is `dropouts` steps long."""
        needed = max(self.request.dropouts - 1 - age, 0)
        has_pattern = self._chain_pattern[: self.size] == pattern
        return np.asarray(has_pattern & (self._steps_left[: self.size] >= needed))

    def _join(
        self, pattern: int, node: int, P_pred: Covariances, age: int, tolerance: float
    ) -> tuple[int, _End] | None:
        """How many of a chain's next nodes it keeps, and where it then ends, if it can."""
        if not tolerance:
            return None
        ages = age + np.arange(len(P_pred.point))
        # Few filters are still on an old chain, so it may join less closely.
        typical_run = _TYPICAL_RUN if pattern == WHOLE else 1
        slack = (1 + ages / typical_run) ** 2
        allowed = np.minimum(tolerance * slack, max(tolerance, JOIN_DIVERGENCE))

        # By the triangle inequality, only nodes of about the same radius can be near.
        radius = self._P_pred.radius[: self.size]
        margin = np.sqrt(allowed[-1])
        is_close = P_pred.radius.min() - margin <= radius
        is_close &= radius <= P_pred.radius.max() + margin
        targets = np.flatnonzero(self._can_take(pattern, age) & is_close)
        if not len(targets):
            return None
        # -|p - t|² / 2, but for the term in p alone
        closeness = P_pred.point @ self._P_pred.point[targets].T - radius[targets] ** 2 / 2
        nearest = targets[closeness.argmax(axis=1)]
        error = divergence(P_pred, self._P_pred.take(nearest))
        for i in np.flatnonzero(error <= allowed):
            if not self._leads_to(pattern, nearest[i], node):
                return int(i), _End(nearest[i], error[i])
        return None

    def _leads_to(self, pattern: int, start: int, node: int) -> bool:
        if self._chain_pattern[node] != pattern:
            return False
        while start >= self.rows and start != node:
            start = self._after[pattern, start]
        return bool(start == node)

    def _link(self, pattern: int, node: int, end: _End) -> None:
        self._after[pattern, node] = end.node
        self._error[pattern, node] = end.error

    def _append(self, pattern: int, factors: Array, P_pred: Covariances, end: _End) -> None:
        """Add a chain."""
        new = np.arange(self.size, self.size + len(factors))
        self.size += len(new)
        self._factors[new] = factors
        self._P_pred.put(new, P_pred)
        self._chain_pattern[new] = pattern
        self._after[pattern, new] = new + 1
        self._error[pattern, new] = 0
        self._link(pattern, new[-1], end)
        self._steps_left[new] = new[-1] - new + self._steps_left_beyond(end)

    def _steps_left_beyond(self, end: _End) -> int:
        if end.node != EDGE:
            return int(self._steps_left[end.node]) + 1
        is_stub = end.error > 0  # which is extended when a filter needs that
        return self.request.dropouts if is_stub else 0
