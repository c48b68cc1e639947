"""Many streams whose rows arrive interleaved, with one filter for each key."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from kalman_online._core import arrays as checked
from kalman_online._core.errors import DataError, ScheduleError, warn
from kalman_online._core.record import Array
from kalman_online._core.results import Trace
from kalman_online._filters import checkpoint, messages
from kalman_online._filters.engine import Engine, Gaps, Source
from kalman_online._filters.feed.feeder import Feeder
from kalman_online._filters.filter import Filter
from kalman_online._filters.keys import listed_keys, number_keys, slots_from_json, to_json
from kalman_online._filters.turns import changes_states, reads_states
from kalman_online._kernel import KeyedStepper
from kalman_online._kernel.job import Job


class FilterBank(KeyedStepper, Feeder):
    """One filter for each key, started at the key's first row.

    A call that raises leaves the bank as it was.

    Args:
        schedule: A `Schedule`, or the path of one.
        x0: The prior mean of every key, in place of the model's.
        gaps: "stored", "raise" or `kalman_offline.replan`, as for `Filter`.
        gate: Treat a row as missing if its √nis exceeds this.
        max_rejections: The most rows of one key that the gate may reject in a row.

    Raises:
        ScheduleError: If the schedule cannot be read.
        KalmanError: If an option is not valid.

    Example:
        >>> from kalman_offline import Model, design
        >>> bank = FilterBank(design(Model(A=1, C=1, Q=1, R=1)))
        >>> bank.run(["a", "b", "a"], [3, 10, 6])[:, 0]
        array([ 3., 10.,  5.])
        >>> bank.forget(["b"])
        >>> bank.keys
        ['a']
    """

    def __init__(
        self,
        schedule: Source,
        *,
        x0: ArrayLike | None = None,
        gaps: Gaps = "stored",
        gate: float | None = None,
        max_rejections: int = 5,
    ) -> None:
        self._adopt(Engine(schedule, x0, gaps, gate, max_rejections))
        self.reset()

    @property
    def keys(self) -> list[Hashable]:
        """The keys that the bank holds, in the order of their first rows."""
        return list(self._slots)

    def __len__(self) -> int:
        return len(self._slots)

    def __repr__(self) -> str:
        return f"FilterBank({self.schedule!r}, keys={len(self)})"

    def run(self, keys: Iterable[Hashable], Y: ArrayLike, u: ArrayLike | None = None) -> Array:
        """Give each row of Y to its key's filter.

        Args:
            keys: A number, text or tuple for each row.
            Y: The measurements, (T, m), with NaN for what is missing.
            u: The inputs, (T, p), if the model has any.

        Returns:
            The estimates, (T, n), in the order of the rows.

        Raises:
            DataError: If a row cannot be used. Its `row` says which, and no row is taken.

        Example:
            >>> from kalman_offline import Model, design
            >>> FilterBank(design(Model(A=1, C=1, Q=1, R=1))).run([7, 8, 7], [3, 10, 6])[:, 0]
            array([ 3., 10.,  5.])
        """
        X: Array | None = self._try_short(keys, Y, u, False)
        if X is not None:
            return X
        job = self._engine.job_of_rows(Y, u, traced=False)
        self._take(keys, job)
        return self._engine.estimates(job, (len(job.Y),))

    def trace(self, keys: Iterable[Hashable], Y: ArrayLike, u: ArrayLike | None = None) -> Trace:
        """As `run`, with the details of every step.

        Args:
            keys: A number, text or tuple for each row.
            Y: The measurements, (T, m), with NaN for what is missing.
            u: The inputs, (T, p), if the model has any.

        Returns:
            The same fields as `Filter.trace`, in the order of the rows.

        Raises:
            DataError: If a row cannot be used. Its `row` says which, and no row is taken.

        Example:
            >>> from kalman_offline import Model, design
            >>> FilterBank(design(Model(A=1, C=1, Q=1, R=1))).trace([7, 7], [3, 6]).nis
            array([0., 3.])
        """
        fields = self._try_short(keys, Y, u, True)
        if fields is not None:
            return Trace(*fields)
        job = self._engine.job_of_rows(Y, u, traced=True)
        self._take(keys, job)
        return self._engine.trace(job, (len(job.Y),))

    @reads_states
    def filter(self, key: Hashable) -> Filter:
        """Copy one key's filter, say for its forecast or its `std`.

        Args:
            key: One of `keys`.

        Returns:
            An independent `Filter` that stands where the key's does.

        Raises:
            DataError: If the bank does not hold the key.

        Example:
            >>> from kalman_offline import Model, design
            >>> bank = FilterBank(design(Model(A=1, C=1, Q=1, R=4)))
            >>> bank.step("a", 3.0), bank.filter("a").std
            (array([3.]), array([2.]))
        """
        if key not in self._slots:
            raise DataError(f"The bank has had no row with the key {key!r}. See bank.keys.")
        single = Filter.__new__(Filter)
        single.__setstate__((self._engine, self._stop_at, self._copy_of(self._find([key])), 0, 1))
        return single

    @changes_states
    def forget(self, keys: Iterable[Hashable]) -> None:
        """Drop some keys and free their memory. A key that comes back starts from the prior.

        Args:
            keys: A sequence of keys. Those that the bank does not hold are passed over.

        Raises:
            DataError: If `keys` is not a sequence of keys.

        Example:
            >>> from kalman_offline import Model, design
            >>> bank = FilterBank(design(Model(A=1, C=1, Q=1, R=1)))
            >>> _ = bank.run(["a", "b"], [1, 2])
            >>> bank.forget(["a"])
            >>> len(bank)
            1
        """
        self._remove(listed_keys(keys))

    @changes_states
    def reset(self) -> None:
        """Forget every key."""
        self._hold(self._engine.kernel, self._engine.fresh_states(0), {})

    @reads_states
    def checkpoint(self, *, arrays: bool = False) -> dict[str, Any]:
        """Save every key's state.

        Args:
            arrays: Give NumPy arrays in place of lists, and the keys as they are. With millions
                of keys, that takes far less time and memory.

        Returns:
            Plain JSON data, unless `arrays` is set. `restore` takes either form.

        Raises:
            DataError: If a key cannot be written as JSON.

        Example:
            >>> from kalman_offline import Model, design
            >>> bank = FilterBank(design(Model(A=1, C=1, Q=1, R=1)))
            >>> bank.step("a", 3.0), bank.checkpoint()["keys"]
            (array([3.]), ['a'])
        """
        saved = checkpoint.write(self._engine, self._live_states())
        if arrays:
            return saved | {"keys": self.keys}
        return checkpoint.as_lists(saved) | {"keys": list(map(to_json, self._slots))}

    @changes_states
    def restore(self, state: Mapping[str, Any], *, carry_over: bool = False) -> None:
        """Continue from a checkpoint of the same model; bit for bit, if the gains are the same.

        Args:
            state: What `checkpoint` returned.
            carry_over: Accept one from another model with the same states, as `Filter` does.

        Raises:
            ScheduleError: If the checkpoint is damaged, or does not fit.

        Example:
            >>> from kalman_offline import Model, design
            >>> schedule = design(Model(A=1, C=1, Q=1, R=1))
            >>> old, new = FilterBank(schedule), FilterBank(schedule)
            >>> _ = old.step("a", 3.0)
            >>> new.restore(old.checkpoint())
            >>> new.step("a", 6.0)
            array([5.])
        """
        states, doubt = checkpoint.read(self._engine, state, carry_over)
        if "keys" not in state:
            raise ScheduleError("The checkpoint has no keys. Restore it into a Filter.")
        slots = slots_from_json(state["keys"], len(states.records))
        if slots is None:
            raise checkpoint.damaged("it does not have one key for each state")
        if doubt:
            warn(doubt)
        self._hold(self._engine.kernel, states, slots)

    def _step(self, key: Hashable, y: ArrayLike | None, u: ArrayLike | None = None) -> Array:
        Y = checked.measurement(self.schedule, y, ())
        job = self._engine.job(Y, checked.inputs(self.schedule, u, ()))
        self._take([key], job)
        return self._engine.estimates(job, ())

    @changes_states
    def _take(self, keys: Iterable[Hashable], job: Job) -> None:
        """Work on a copy of just the states that have rows, and keep it if all goes well."""
        distinct, which = number_keys(keys, len(job.Y))
        slots = self._find(distinct)
        states = self._copy_of(slots)
        job = job._replace(which=which)
        events = self._engine.advance(states, job, self._stop_at)
        if events:
            self._report(job, events, lambda row: messages.keyed_place(distinct, which, row))
        self._store(distinct, slots, states)
