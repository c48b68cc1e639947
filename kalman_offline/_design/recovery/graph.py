"""A table while it grows: chains of exact steps, and the approximate edges between them.

A chain follows one pattern, its *kind*, until it comes near another chain of that kind, and *joins*
it. No join closes a loop, so whole rows always lead to the steady state, and a gap never stalls.
When the pattern changes, the filter *crosses* to the nearest node of the new kind.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from kalman_offline._design.recovery.budget import most_nodes
from kalman_offline._design.recovery.places import Chart, Places, divergence
from kalman_offline._design.recovery.request import Request
from kalman_offline._design.recovery.steps import Steps
from kalman_offline._design.rows import planned_factors
from kalman_offline._riccati.records import Rows
from kalman_offline._riccati.system import make_system
from kalman_online import Schedule
from kalman_online._core.record import Array

WHOLE = 0  # the pattern in which no sensor is missing
EDGE = -1  # in place of a successor, where the table ends
NEAR = 0.1**2  # a divergence at which any chain may end, once it is old
ASTRAY = 4.0  # and the one past which the table ends: a variance six times off

_FOR_EVER = 2**40
_LARGEST = 1e140  # a factor whose square is still a number
_TYPICAL_RUN = 8  # of whole rows: past it, ever fewer filters are still on a chain
_STUB = 8  # most gaps are shorter, so the rest of a chain is laid only if it proves needed


class Mend(NamedTuple):
    """An edge to replace by a chain, and the divergence at which that may join another."""

    pattern: int
    node: int
    tolerance: float


class _End(NamedTuple):
    """Where a chain's last edge leads, and how far that is from where it should."""

    node: int
    error: float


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
        self._chart = Chart(system, planned)
        self._surveyed = 0
        self.affordable_steps = self._steps.affordable

        factors = np.delete(planned, -2, axis=0)  # the steady row follows itself
        places = self._chart.places(factors)
        self._factors = np.zeros((self.capacity, *factors.shape[1:]))
        self._places = places.blank(self.capacity)
        # For each pattern, where each node's edge should lead.
        self._exits = [places.blank(self.capacity) for _ in range(request.patterns)]
        self._reach = np.zeros(self.capacity, int)  # the steps that a node's chain can still take
        self._kind = np.zeros(self.capacity, np.int8)
        self._after = np.full((request.patterns, self.capacity), EDGE)
        self._error = np.full((request.patterns, self.capacity), np.inf)
        self._stake = np.zeros(self.capacity)

        self._append(WHOLE, factors, places, _End(self.steady, 0))
        self._reach[: self.rows] = _FOR_EVER
        if self.rows > 1:
            self._reach[0] = -1  # nothing leads to the first step, which may not predict

    @property
    def steady(self) -> int:
        return self.rows - 1

    @property
    def after(self) -> Array:
        """The successors, by pattern and node."""
        return self._after[:, : self.size]

    @property
    def error(self) -> Array:
        """The divergence of each successor from the covariance that the step really gives."""
        return self._error[:, : self.size]

    @property
    def stake(self) -> Array:
        """For each node, the divergence between what a whole row and a missing one lead to."""
        return self._stake[: self.size]

    def log_variances_after(self) -> tuple[Array, Array]:
        """By pattern, node and state: those of the successor, and its slip from the exact ones."""
        successors = np.where(self.after == EDGE, np.arange(self.size), self.after)
        reached = self._places.log_variance[successors]
        exact = np.array([exits.log_variance[: self.size] for exits in self._exits])
        return reached, reached - exact

    def exact_log_variances(self, node: int, patterns: Array) -> Array:
        """Those that a full filter predicts after each step, if it starts as the node does."""
        is_first = node == 0 and self.rows > 1
        variances = self._steps.predicted_variances(self._factors[node], patterns, is_first)
        return self._chart.log_variance(variances)

    def gains(self, pattern: int, nodes: Array) -> Rows:
        return self._step(pattern, nodes)[0]

    def mend(self, kind: int, node: int, tolerance: float) -> bool:
        """Replace an edge by exact steps, until they can join. Return False if there is no room."""
        free = self.capacity - self.size
        longest, end = self._longest_chain(kind, node, tolerance)
        chol_P = self._step(kind, np.array([node]))[1][0]
        blocks = []
        length = 0
        while end.node == EDGE and length < longest:
            factors = self._steps.follow(kind, chol_P, min(3 + length // 2, 64, longest - length))
            chol_P = factors[-1]
            is_finite = abs(factors[1:]).max(axis=(1, 2)) < _LARGEST
            count = np.logical_and.accumulate(is_finite).sum()
            if not count:
                break
            places = self._chart.places(factors[:count])
            count, end = self._join(kind, node, places, length, tolerance) or (count, end)
            blocks.append((factors[:count], *places.take(slice(count))))
            length += count

        if length > free:
            return False
        if kind == WHOLE and end.node == EDGE:
            return True  # whole rows must lead on for ever, so the old edge stays
        if length:
            self._link(kind, node, _End(self.size, 0))
            factors, *fields = map(np.concatenate, zip(*blocks, strict=True))
            self._append(kind, factors, Places(*fields), end)
        elif end.node != EDGE:
            self._link(kind, node, end)
        return True

    def survey(self, wanted: Array | None = None) -> None:
        """Turn crossings to the nearest nodes that there now are: all, or those that are wanted.

        `wanted` is indexed as `after` was at the last survey. The edges of newer nodes are wanted.
        """
        new = np.arange(self._surveyed, self.size)
        self._surveyed = self.size
        if len(new):
            for pattern, exits in enumerate(self._exits):
                exits.put(new, self._chart.places(self._step(pattern, new)[1]))
            self._stake[new] = divergence(self._exits[WHOLE].take(new), self._exits[-1].take(new))
        for pattern in range(self.request.patterns):
            crosses = (self._kind[: self.size] != pattern) & (self.error[pattern] > 0)
            if wanted is not None:
                crosses[: wanted.shape[1]] &= wanted[pattern] > 0
            self._cross(pattern, np.flatnonzero(crosses))

    def _cross(self, pattern: int, nodes: Array) -> None:
        targets = np.flatnonzero(self._can_take(pattern, 0))
        if not len(targets) or not len(nodes):
            return
        exits = self._exits[pattern].take(nodes)
        tree = KDTree(self._places.point[targets])
        nearest = targets[tree.query(exits.point, eps=0.3)[1]]
        error = divergence(exits, self._places.take(nearest))
        is_better = error < self._error[pattern, nodes]
        self._after[pattern, nodes[is_better]] = nearest[is_better]
        self._error[pattern, nodes[is_better]] = error[is_better]

    def _longest_chain(self, kind: int, node: int, tolerance: float) -> tuple[int, _End]:
        """How long a new chain may be, and how it ends if it joins nothing."""
        dropouts = self.request.dropouts
        if kind == WHOLE:
            return self.capacity - self.size + 1, _End(EDGE, np.inf)
        if not tolerance:
            return dropouts, _End(EDGE, 0)
        if self._kind[node] != kind and 2 * dropouts > _STUB:
            return _STUB, _End(EDGE, np.inf)
        return 2 * dropouts, _End(EDGE, 0)  # so that other gaps can start in all its first half

    def _step(self, pattern: int, nodes: Array) -> tuple[Rows, Array]:
        is_first = (nodes == 0) & (self.rows > 1)
        return self._steps.from_each(pattern, self._factors[nodes], is_first)

    def _can_take(self, kind: int, age: int) -> Array:
        """At which nodes a chain of this age can go on, until it is `dropouts` steps long."""
        needed = max(self.request.dropouts - 1 - age, 0)
        return np.asarray((self._kind[: self.size] == kind) & (self._reach[: self.size] >= needed))

    def _join(
        self, kind: int, node: int, places: Places, age: int, tolerance: float
    ) -> tuple[int, _End] | None:
        """How many of a chain's next places it keeps, and where it then ends, if it can."""
        if not tolerance:
            return None
        ages = age + np.arange(len(places.point))
        slack = (1 + ages / (_TYPICAL_RUN if kind == WHOLE else 1)) ** 2
        allowed = np.minimum(tolerance * slack, max(tolerance, NEAR))

        radius = self._places.radius[: self.size]
        margin = np.sqrt(allowed[-1])
        is_close = places.radius.min() - margin <= radius
        is_close &= radius <= places.radius.max() + margin
        targets = np.flatnonzero(self._can_take(kind, age) & is_close)
        if not len(targets):
            return None
        closeness = places.point @ self._places.point[targets].T - radius[targets] ** 2 / 2
        nearest = targets[closeness.argmax(axis=1)]
        error = divergence(places, self._places.take(nearest))
        for i in np.flatnonzero(error <= allowed):
            if not self._leads_to(kind, nearest[i], node):
                return int(i), _End(nearest[i], error[i])
        return None

    def _leads_to(self, kind: int, start: int, node: int) -> bool:
        if self._kind[node] != kind:
            return False
        while start >= self.rows and start != node:
            start = self._after[kind, start]
        return bool(start == node)

    def _link(self, kind: int, node: int, end: _End) -> None:
        self._after[kind, node] = end.node
        self._error[kind, node] = end.error

    def _append(self, kind: int, factors: Array, places: Places, end: _End) -> None:
        """Add a chain."""
        new = np.arange(self.size, self.size + len(factors))
        self.size += len(new)
        self._factors[new] = factors
        self._places.put(new, places)
        self._kind[new] = kind
        self._after[kind, new] = new + 1
        self._error[kind, new] = 0
        self._link(kind, new[-1], end)
        self._reach[new] = new[-1] - new + self._reach_beyond(end)

    def _reach_beyond(self, end: _End) -> int:
        if end.node != EDGE:
            return int(self._reach[end.node]) + 1
        is_stub = end.error > 0  # which is laid further when a filter needs that
        return self.request.dropouts if is_stub else 0
