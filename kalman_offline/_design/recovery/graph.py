"""A table while it grows: chains of exact steps, and the crossings between them.

A chain follows one outcome, seen or lost, until it comes near an older chain of the same outcome,
and joins that. So samples always lead to the steady state, and a gap never stalls in a loop. When
the outcome changes, the filter crosses to the nearest node on a chain of the other kind.
"""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from kalman_offline._design.recovery.places import Chart, Places, divergence
from kalman_offline._design.rows import part
from kalman_offline._estimation.replan import _planned_roots
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import Rows, make_system
from kalman_online import Schedule
from kalman_online._schedule.record import Array

SEEN, LOST = 0, 1
EDGE = -1
_FOR_EVER = 2**40
_LARGEST = 1e140  # a root whose square is still a number


class Graph:
    """The schedule's rows are the first chain. A node's root is the one before its step."""

    def __init__(self, schedule: Schedule, dropouts: int, most_nodes: int) -> None:
        system = make_system(schedule)
        blind = dataclasses.replace(system, observed=np.zeros_like(system.observed))
        self.recursions = Recursion(system), Recursion(blind)
        planned = _planned_roots(schedule, system)
        self.chart, self.dropouts = Chart(system, planned), dropouts
        self.rows, self.size, self.capacity = len(schedule.K), 0, len(schedule.K) + most_nodes

        def room(like: Array) -> Array:
            return np.zeros((self.capacity, *like.shape[1:]))

        roots = np.delete(planned, -2, axis=0)
        places = self.chart.places(roots)
        self.roots, self.places = room(roots), Places(*map(room, places))
        # Where the other outcome would truly lead, and how far from that the crossing ends.
        self.exits, self.exit_places = room(roots), Places(*map(room, places))
        self.error = np.full(self.capacity, np.inf)
        self.kind = np.zeros(self.capacity, int)
        self.reach = np.zeros(self.capacity, int)  # how many more steps its chain can take
        self.after = np.full((2, self.capacity), EDGE)
        self._append(SEEN, roots, places, self.rows - 1, _FOR_EVER)
        if self.rows > 1:
            self.reach[0] = -1  # the prior's step may differ from all others: nothing leads there
        self._surveyed = 0

    def branch(self, node: int, tolerance: float, longest: int) -> bool:
        """Follow the node's crossing by exact steps. Return whether there was room for them."""
        kind, root = 1 - self.kind[node], self.exits[node]
        roots, found, end = [], [], EDGE
        length, free = 0, self.capacity - self.size
        while end == EDGE and (kind == SEEN or length < longest):
            if length > free:
                return False
            count = 3 + length // 2 if kind == SEEN else min(3 + length // 2, longest - length)
            block = self._follow(kind, root, count)
            root, block = block[-1], block[:-1]
            if not abs(block).max() < _LARGEST:
                break
            places = self.chart.places(block)
            nearest, error = self._nearest(kind, places, length)
            if (error <= tolerance).any():
                count = int(np.argmax(error <= tolerance))
                end = nearest[count]
            roots.append(block[:count])
            found.append(places.take(slice(count)))
            length += count
        if length > free or (end == EDGE and (kind == SEEN or not length)):
            return False
        self.after[kind, node] = self.size if length else end
        self.error[node] = 0 if length else error[0]
        places = Places(*map(np.concatenate, zip(*found, strict=True)))
        reach = -1 if end == EDGE else self.reach[end]
        self._append(kind, np.concatenate(roots), places, end, reach)
        return True

    def survey(self) -> None:
        """Find the new nodes' exits, and turn each crossing to the nearest node that there is."""
        new = slice(self._surveyed, self.size)
        if self._surveyed < self.size:
            for node in range(self._surveyed, self.size):
                first = int(node > 0 or self.rows == 1)
                self.exits[node] = self._follow(1 - self.kind[node], self.roots[node], 1, first)[1]
            for field, value in zip(
                self.exit_places, self.chart.places(self.exits[new]), strict=True
            ):
                field[new] = value
        self._surveyed = self.size
        for kind in (SEEN, LOST):
            targets = np.flatnonzero(self._can_take(kind, 0))
            nodes = np.flatnonzero((self.kind != kind)[: self.size] & (self.error > 0)[: self.size])
            if len(targets) and len(nodes):
                exits = self.exit_places.take(nodes)
                nearest = targets[KDTree(self.places.point[targets]).query(exits.point, eps=0.3)[1]]
                error = divergence(exits, self.places.take(nearest))
                is_better = error < self.error[nodes]
                self.after[kind, nodes[is_better]] = nearest[is_better]
                self.error[nodes[is_better]] = error[is_better]

    def gains(self, nodes: Array) -> Rows:
        rows = self.recursions[SEEN].empty_rows(len(nodes))
        for i, root in enumerate(self.roots[nodes]):
            self.recursions[SEEN].fill(part(rows, i, i + 1), 1, root)
        return rows

    def _follow(self, kind: int, root: Array, steps: int, first: int = 1) -> Array:
        """The root, and those after each of so many steps."""
        recursion, roots = self.recursions[kind], np.empty((1 + steps, *root.shape))
        roots[0] = root
        recursion.fill(recursion.empty_rows(steps), first, root.copy(), roots=roots[1:])
        return roots

    def _can_take(self, kind: int, taken: int) -> Array:
        """Which nodes can go on with a run that is `taken` + 1 steps old, to `dropouts` steps."""
        needed = max(self.dropouts - 1 - taken, 0)
        return np.asarray((self.kind[: self.size] == kind) & (self.reach[: self.size] >= needed))

    def _nearest(self, kind: int, places: Places, taken: int) -> tuple[Array, Array]:
        targets = np.flatnonzero(self._can_take(kind, taken))
        if not len(targets):
            return targets, np.full(len(places.point), np.inf)
        points = self.places.point[targets]
        squares = np.einsum("ij,ij->i", points, points) - 2 * places.point @ points.T
        nearest = targets[squares.argmin(axis=1)]
        return nearest, divergence(places, self.places.take(nearest))

    def _append(self, kind: int, roots: Array, places: Places, end: int, reach: int) -> None:
        """Add a chain that leads to the node `end`, which has the given reach."""
        new = np.arange(self.size, self.size + len(roots))
        self.roots[new], self.kind[new] = roots, kind
        for field, value in zip(self.places, places, strict=True):
            field[new] = value
        self.after[kind, new] = np.where(new + 1 < self.size + len(new), new + 1, end)
        self.reach[new] = reach + self.size + len(new) - new
        self.size += len(new)
