"""The series that a stream holds: a filter and a record for each key."""

import dataclasses
from collections.abc import Iterable
from typing import cast

import numpy as np

from kalman_offline._series.batch import Key
from kalman_offline._series.service.admission import Watermarks
from kalman_online import FilterBank
from kalman_online._core.record import Array

_SWEEP_FROM = 4096  # keys


class Roster:
    """The bank holds the keys, and `_records[i]` belongs to the bank's i-th key.

    A series that has been idle counts as forgotten once the watermark has passed it, if the
    roster `forgets`. It is swept out later, with many others.
    """

    def __init__(self, bank: FilterBank, no_records: Array, forgets: bool) -> None:
        self.bank = bank
        self.watermarks = Watermarks()
        self.started = 0  # series so far, which is the serial number of the next
        self._records = no_records  # with spare room, as it grows
        self._forgets = forgets
        self._sweep_at = _SWEEP_FROM

    def __len__(self) -> int:
        return int(np.count_nonzero(~self._is_forgotten(self._held)))

    @property
    def most_steps(self) -> int:
        return int(self._held["steps"].max(initial=0))

    def records_of(self, keys: list[Key]) -> Array:
        """A blank one for a key that it does not hold."""
        slots = self.bank.slots(keys)
        is_held = slots >= 0
        if is_held.all():
            return self._records.take(slots)
        records = np.zeros(len(slots), self._records.dtype)
        records[is_held] = self._records.take(slots[is_held])
        return records

    def current(self, among: Iterable[Key] | None = None) -> tuple[list[Key], Array]:
        """The keys and records of the series that are not forgotten, in the order they started."""
        keys = cast("list[Key]", self.bank.keys if among is None else list(among))
        records = self._held if among is None else self.records_of(keys)
        is_current = (records["steps"] > 0) & ~self._is_forgotten(records)
        if is_current.all() and (np.diff(records["serial"]) >= 0).all():
            return keys, records  # without copies, since there may be millions
        places = np.flatnonzero(is_current)
        places = places[records["serial"][places].argsort(kind="stable")]
        return list(map(keys.__getitem__, places.tolist())), records.take(places)

    def serials_of(self, keys: list[Key]) -> Array:
        """Those that the keys have, or would get if they started in this order."""
        records = self.records_of(keys)
        is_new = records["steps"] == 0
        return np.where(is_new, self.started + is_new.cumsum() - 1, records["serial"])

    def store(self, keys: list[Key], filters: FilterBank, records: Array) -> None:
        """Keep these filters, which came from the bank's `select`, under distinct keys."""
        slots = self.bank.slots(keys)
        new = np.flatnonzero(slots < 0)
        needed = len(self.bank) + len(new)
        slots[new] = np.arange(len(self.bank), needed)
        if needed > len(self._records):
            larger = np.zeros(needed + needed // 2, self._records.dtype)
            larger[: len(self._records)] = self._records
            self._records = larger
        self.bank.merge(keys, filters)
        self._records.put(slots, records)

    def set_to_skip(self, keys: list[Key], counts: Array) -> None:
        slots = self.bank.slots(keys)
        self._records["to_skip"][slots[slots >= 0]] = counts[slots >= 0]

    def raise_watermark(self, watermark: float) -> None:
        if watermark > self.watermarks.now:
            self.watermarks = dataclasses.replace(self.watermarks, now=watermark)

    def forget(self, keys: Iterable[Key]) -> None:
        """Drop these series. A wrong time that one of them had no longer holds back the others."""
        slots = self.bank.slots(keys)
        is_dropped = self._is_forgotten(self._held)
        is_dropped[slots[slots >= 0]] = True
        self._drop(is_dropped)
        if not len(self.bank) and (slots >= 0).any():
            self.watermarks = Watermarks()

    def sweep(self) -> None:
        """Free the memory of the series that are forgotten."""
        self._drop(self._is_forgotten(self._held))
        self._sweep_at = max(2 * len(self.bank), _SWEEP_FROM)

    def sweep_if_due(self) -> None:
        if self._forgets and len(self.bank) >= self._sweep_at:
            self.sweep()

    @property
    def _held(self) -> Array:
        return self._records[: len(self.bank)]

    def _is_forgotten(self, records: Array) -> Array:
        if not self._forgets:
            return np.zeros(len(records), bool)
        return np.asarray(records["time"][:, 0] + records["time"][:, 1] < self.watermarks.now)

    def _drop(self, is_dropped: Array) -> None:
        if not is_dropped.any():
            return
        keys = self.bank.keys
        kept = self._held.compress(~is_dropped)
        self.bank.forget([keys[slot] for slot in np.flatnonzero(is_dropped).tolist()])
        self._records = kept
