"""Where a FilterBank keeps its keys' states.

A new key takes the next slot of an array that has room to spare. A forgotten one leaves a hole,
and the array is packed when most of it is holes.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Hashable, Iterable
from functools import partial

import numpy as np

from kalman_online._core.record import Array
from kalman_online._filters.engine import Engine
from kalman_online._filters.turns import Owner, reads_states
from kalman_online._kernel.job import States, opaque

_Pickled = tuple[Engine, int, States, list[Hashable]]


class Store(Owner):
    """The keys' states, and a call's way of working on copies of some of them."""

    @reads_states
    def __getstate__(self) -> _Pickled:
        return self._engine, self._stop_at, self._live_states().copy(), list(self._slots)

    def __setstate__(self, pickled: _Pickled) -> None:
        engine, stop_at, states, keys = pickled
        self._adopt(engine, stop_at)
        self._hold(engine.kernel, states, dict(zip(keys, itertools.count())))

    def _used(self) -> int:
        """How many slots are taken, by keys or by the holes between them."""
        return next(reversed(self._slots.values()), -1) + 1

    def _find(self, keys: Iterable[Hashable]) -> Array:
        """Each key's slot, or -1."""
        return np.fromiter(map(self._slots.get, keys, itertools.repeat(-1)), np.int64)

    def _copy_of(self, slots: Array) -> States:
        """The states at the slots, and a fresh one for each -1."""
        is_new = slots < 0
        new_count = np.count_nonzero(is_new)
        if new_count == len(slots):
            return self._engine.fresh_states(len(slots))
        states = self._states.gather(slots)
        if new_count:
            opaque(states.records)[is_new] = opaque(self._engine.fresh_states(1).records)
        return states

    def _live_states(self) -> States:
        """The keys' states in order; not a copy, unless there are holes."""
        count = len(self._slots)
        if self._used() == count:
            return States(self._states.records[:count], self._states.memory[:count])
        return self._states.gather(np.fromiter(self._slots.values(), np.int64, count))

    def _store(self, keys: list[Hashable], slots: Array, states: States) -> None:
        """Keep the states of the keys that `_find` gave these slots."""
        changes: list[Callable[[], object]] = []
        new = (slots < 0).nonzero()[0]
        if len(new):
            first = self._make_room(len(new))
            slots[new] = np.arange(first, first + len(new))
            added = dict(zip(map(keys.__getitem__, new.tolist()), itertools.count(first)))
            changes.append(partial(self._slots.update, added))
        records, memory = self._states
        changes.append(partial(operator.setitem, opaque(records), slots, opaque(states.records)))
        if memory.shape[1]:
            adrift = states.records["adrift"].nonzero()[0]
            changes.append(partial(operator.setitem, memory, slots[adrift], states.memory[adrift]))
        _all_at_once(changes)

    def _make_room(self, count: int) -> int:
        """Make sure of so many free slots, and return the first."""
        used = self._used()
        if used + count > len(self._states.records):
            larger = self._states.gather(np.arange(used), room=count + used // 2)
            self._hold(self._engine.kernel, larger, self._slots)
        return used

    def _remove(self, keys: list[Hashable]) -> None:
        list(map(self._slots.pop, keys, itertools.repeat(None)))  # at once, as below
        if 4 * len(self._slots) < len(self._states.records):
            self._pack()

    def _pack(self) -> None:
        count = len(self._slots)
        packed = self._states.gather(np.fromiter(self._slots.values(), np.int64, count), count // 2)
        self._hold(self._engine.kernel, packed, dict(zip(self._slots, itertools.count())))


def _all_at_once(changes: list[Callable[[], object]]) -> None:
    """Make compiled calls with no Python in between, where Ctrl-C or a signal could get in."""
    list(map(operator.methodcaller("__call__"), changes))
