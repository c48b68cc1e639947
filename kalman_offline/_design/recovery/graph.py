"""A table while it grows: chains of exact steps, and the approximate edges between them.

A chain follows one outcome, seen or lost, until it comes near another chain of that outcome, and
*joins* it. No join closes a loop, so samples always lead to the steady state, and a gap never
stalls. When the outcome changes, the filter *crosses* to the nearest node of the other kind.
"""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from kalman_offline._design.recovery.places import Chart, Places, divergence
from kalman_offline._design.rows import part, planned_factors
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import Rows, make_system
from kalman_online import Schedule
from kalman_online._core.record import Array

SEEN, LOST = 0, 1
EDGE = -1
_FOR_EVER = 2**40
_LARGEST = 1e140  # a root whose square is still a number
NEAR = 0.1**2  # a divergence at which any chain may end, once it is old
_TYPICAL_RUN = (8, 1)  # of samples and of losses: past it, ever fewer filters are still on a chain
_STUB = 8


class Graph:
    """The schedule's rows are the first chain. A node's root is the one before its step."""

    def __init__(self, schedule: Schedule, dropouts: int, most_nodes: int) -> None:
        system = make_system(schedule)
        blind = dataclasses.replace(system, observed=np.zeros_like(system.observed))
        self._recursions = Recursion(system), Recursion(blind)
        planned = planned_factors(schedule, system)
        self._chart, self.dropouts = Chart(system, planned), dropouts
        self.rows, self.size, self._surveyed = len(schedule.K), 0, 0
        self.capacity = self.rows + most_nodes

        def room(like: Array) -> Array:
            return np.zeros((self.capacity, *like.shape[1:]))

        roots = np.delete(planned, -2, axis=0)  # the steady row follows itself
        places = self._chart.places(roots)
        self._roots, self._places = room(roots), Places(*map(room, places))
        self._exits = Places(*map(room, places))  # where each crossing should lead
        self.kind = np.zeros(self.capacity, np.int8)
        self._reach = np.zeros(self.capacity, int)  # the steps that its chain can still take
        self.after = np.full((2, self.capacity), EDGE)
        self.error = np.zeros((2, self.capacity))  # from where each edge should lead
        self.stake = np.zeros(self.capacity)  # between the two successors: what a sample changes
        self._append(SEEN, roots, places, self.rows - 1, 0)
        self._reach[: self.rows] = _FOR_EVER
        if self.rows > 1:
            self._reach[0] = -1  # nothing leads to the first step, which may not predict

    def mend(self, kind: int, node: int, tolerance: float) -> bool:
        """Replace an edge by exact steps, until they can join. Return False if there is no room."""
        free = self.capacity - self.size
        longest, error = (free + 1, 0.0) if kind == SEEN else self._gap_chain(node, tolerance)
        root, blocks, length, end = self._step(kind, node), [], 0, EDGE
        while end == EDGE and length < longest:
            roots = self._follow(kind, root, min(3 + length // 2, 64, longest - length))
            root = roots[-1]
            is_finite = abs(roots[1:]).max(axis=(1, 2)) < _LARGEST
            if not (count := np.logical_and.accumulate(is_finite).sum()):
                break
            places = self._chart.places(roots[:count])
            if tolerance and (join := self._join(kind, node, places, length, tolerance)):
                count, end, error = join
            blocks.append((roots[:count], *places.take(slice(count))))
            length += count
        if length > free:
            return False
        if length and (kind == LOST or end != EDGE):
            self.after[kind, node], self.error[kind, node] = self.size, 0
            roots, *fields = map(np.concatenate, zip(*blocks, strict=True))
            self._append(kind, roots, Places(*fields), end, error)
        elif end != EDGE:
            self.after[kind, node], self.error[kind, node] = end, error
        return True

    def survey(self) -> None:
        """Turn each crossing to the nearest node that there now is."""
        if len(new := np.arange(self._surveyed, self.size)):
            kinds, self._surveyed = self.kind[new], self.size
            roots = [self._step(1 - self.kind[node], node) for node in new.tolist()]
            exits = self._chart.places(np.array(roots))
            self._exits.put(new, exits)
            self.stake[new] = divergence(exits, self._places.take(self.after[kinds, new]))
        for kind in (SEEN, LOST):
            crosses = (self.kind != kind) & (self.error[kind] > 0)
            targets, nodes = np.flatnonzero(self._can_take(kind, 0)), np.flatnonzero(crosses)
            if len(targets) and len(nodes):
                exits, tree = self._exits.take(nodes), KDTree(self._places.point[targets])
                nearest = targets[tree.query(exits.point, eps=0.3)[1]]
                error = divergence(exits, self._places.take(nearest))
                is_better = error < self.error[kind, nodes]
                self.after[kind, nodes[is_better]] = nearest[is_better]
                self.error[kind, nodes[is_better]] = error[is_better]

    def gains(self, nodes: Array) -> Rows:
        rows = self._recursions[SEEN].empty_rows(len(nodes))
        for i, root in enumerate(self._roots[nodes]):
            self._recursions[SEEN].fill(part(rows, i, i + 1), 1, root)
        return rows

    def _gap_chain(self, node: int, tolerance: float) -> tuple[int, float]:
        """How long a chain of losses may be, and the error of its last edge if it joins nothing."""
        if not tolerance:
            return self.dropouts, 0
        if self.kind[node] == SEEN and 2 * self.dropouts > _STUB:
            return _STUB, np.inf  # most gaps are short: the rest is laid if it proves needed
        return 2 * self.dropouts, 0  # so that other gaps can start anywhere in its first half

    def _step(self, kind: int, node: int) -> Array:
        is_first = node == 0 and self.rows > 1
        return np.asarray(self._follow(kind, self._roots[node], 1, int(not is_first))[1])

    def _follow(self, kind: int, root: Array, steps: int, first: int = 1) -> Array:
        """The root, and those after each of so many steps."""
        recursion, roots = self._recursions[kind], np.empty((1 + steps, *root.shape))
        roots[0] = root
        recursion.fill(recursion.empty_rows(steps), first, root.copy(), factors=roots[1:])
        return roots

    def _can_take(self, kind: int, age: int) -> Array:
        """At which nodes a chain of this age can go on, until it is `dropouts` steps long."""
        needed, laid = max(self.dropouts - 1 - age, 0), slice(self.size)
        return np.asarray((self.kind[laid] == kind) & (self._reach[laid] >= needed))

    def _join(
        self, kind: int, node: int, places: Places, age: int, tolerance: float
    ) -> tuple[int, int, float] | None:
        """How many of a chain's next places it keeps, the node it then joins, and the error."""
        slack = (1 + (age + np.arange(len(places.point))) / _TYPICAL_RUN[kind]) ** 2
        allowed = np.minimum(tolerance * slack, max(tolerance, NEAR))
        radius, margin = self._places.radius[: self.size], np.sqrt(allowed[-1])
        low, high = places.radius.min() - margin, places.radius.max() + margin
        targets = np.flatnonzero(self._can_take(kind, age) & (low <= radius) & (radius <= high))
        if not len(targets):
            return None
        closeness = places.point @ self._places.point[targets].T - radius[targets] ** 2 / 2
        nearest = targets[closeness.argmax(axis=1)]
        error = divergence(places, self._places.take(nearest))
        for i in np.flatnonzero(error <= allowed):
            if not self._leads_to(kind, nearest[i], node):
                return int(i), nearest[i], error[i]
        return None

    def _leads_to(self, kind: int, start: int, node: int) -> bool:
        if self.kind[node] != kind:
            return False
        while start >= self.rows and start != node:
            start = self.after[kind, start]
        return bool(start == node)

    def _append(self, kind: int, roots: Array, places: Places, end: int, error: float) -> None:
        """Add a chain whose last edge leads to `end`, with the given error."""
        new = np.arange(self.size, self.size + len(roots))
        self._roots[new], self.kind[new] = roots, kind
        self._places.put(new, places)
        self.after[kind, new] = [*new[1:], end]
        self.error[kind, new[-1]], self.error[1 - kind, new] = error, np.inf
        is_stub = end == EDGE and error > 0
        beyond = self.dropouts * is_stub if end == EDGE else self._reach[end] + 1
        self._reach[new] = new[-1] - new + beyond
        self.size += len(new)
