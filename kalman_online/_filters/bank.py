"""Many streams whose rows arrive interleaved, with one filter for each key."""

import os
import threading
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_online._core import arrays
from kalman_online._core.errors import DataError, ScheduleError
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array
from kalman_online._filters import checkpoint
from kalman_online._filters.engine import Engine, Gaps, Trace
from kalman_online._filters.filter import Filter
from kalman_online._filters.keys import from_json, number_keys, to_json
from kalman_online._kernel.plan import Job, opaque
from kalman_online._schedule.schedule import Schedule


class FilterBank:
    """One filter for each key, started at the key's first row. The options are those of Filter."""

    def __init__(
        self,
        schedule: Schedule | str | os.PathLike[str],
        *,
        x0: ArrayLike | None = None,
        gaps: Gaps = "stored",
        gate: float | None = None,
        max_rejections: int = 5,
    ) -> None:
        self._engine = Engine(schedule, x0, gaps, gate, max_rejections)
        self._lock = threading.Lock()
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            states = self._states[: len(self)].copy()
            return vars(self) | {"_lock": None, "_slots": dict(self._slots), "_states": states}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @property
    def schedule(self) -> Schedule:
        return self._engine.schedule

    @property
    def keys(self) -> list[Hashable]:
        """The keys so far, in the order of their first rows."""
        return list(self._slots)

    def __len__(self) -> int:
        return len(self._slots)

    def run(self, keys: Iterable[Hashable], Y: ArrayLike, u: ArrayLike | None = None) -> Array:
        """Give each row of Y to its key's filter, and return the estimates in the same order."""
        job = self._job(Y, u, traced=False)
        self._advance(keys, job, self._engine)
        return self._engine.estimates(job, job.Y.shape[:1])

    def trace(
        self,
        keys: Iterable[Hashable],
        Y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        matrices: RowMatrices | None = None,
    ) -> Trace:
        """As `run`, with the details of `Filter.trace`. `matrices` is for `kalman_offline`."""
        job, engine = self._job(Y, u, traced=True), self._engine
        if matrices is not None:
            job, engine = job._replace(slices=matrices.entry + 1), engine.with_matrices(matrices)
        self._advance(keys, job, engine)
        return self._engine.trace(job, job.Y.shape[:1])

    def filter(self, key: Hashable) -> Filter:
        """Return an independent Filter that stands where this key's does, say for a forecast."""
        with self._lock:
            if key not in self._slots:
                raise DataError(f"The bank has had no row with the key {key!r}. See bank.keys.")
            single = Filter.__new__(Filter)
            single.__setstate__((self._engine, self._states[[self._slots[key]]], (), 1))
        return single

    def reset(self) -> None:
        """Forget every key."""
        with self._lock:
            self._slots: dict[Hashable, int] = {}
            self._states = self._engine.fresh_states(0)  # with spare room, as it grows

    def checkpoint(self) -> dict[str, Any]:
        """Return every key's state as plain JSON data."""
        with self._lock:
            states = checkpoint.write(self._engine, self._states[: len(self)])
            return states | {"keys": list(map(to_json, self._slots))}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue, bit for bit, from a checkpoint that was made with the same schedule."""
        states = checkpoint.read(self._engine, state)
        if "keys" not in state:
            raise ScheduleError("The checkpoint has no keys. Restore it into a Filter.")
        try:
            slots = {from_json(key): slot for slot, key in enumerate(state["keys"])}
            if not len(slots) == len(state["keys"]) == len(states):
                raise TypeError
        except TypeError:
            raise checkpoint.damaged("it does not have one key for each state") from None
        with self._lock:
            self._slots, self._states = slots, states

    def _job(self, Y: ArrayLike, u: ArrayLike | None, *, traced: bool) -> Job:
        Y = arrays.measurements(self.schedule, Y, (None,))
        return self._engine.job(Y, arrays.inputs(self.schedule, u, Y.shape[:1]), traced=traced)

    def _advance(self, keys: Iterable[Hashable], job: Job, engine: Engine) -> None:
        """Work on a copy of just the states that have rows, and keep it if all goes well."""
        distinct, which = number_keys(keys, len(job.Y))
        with self._lock:
            slots = np.array([self._slots.get(key, -1) for key in distinct], np.int64)
            is_new = slots < 0
            states = engine.fresh_states(len(slots))
            opaque(states)[~is_new] = opaque(self._states)[slots[~is_new]]
            engine.advance(
                states, job._replace(which=which), lambda t: f"Row {t} (key {distinct[which[t]]!r})"
            )
            count = len(self) + np.count_nonzero(is_new)
            if count > len(self._states):
                spare = np.zeros(max(count - len(self._states), count // 2), states.dtype)
                self._states = np.concatenate([self._states, spare])
            slots[is_new] = np.arange(len(self), count)
            opaque(self._states)[slots] = opaque(states)
            self._slots.update((distinct[i], int(slots[i])) for i in np.flatnonzero(is_new))
