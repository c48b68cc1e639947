"""Many series, filtered a batch at a time. This is the only mutable state on the way."""

import copy
import dataclasses
import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from kalman_offline._model.model import Model
from kalman_offline._series import tally
from kalman_offline._series.batch import Batch, Key, Origin, selected
from kalman_offline._series.filtering import Caution, Filtering
from kalman_offline._series.gains import Gains
from kalman_offline._series.keys import plain
from kalman_offline._series.matrices import with_usable_entries
from kalman_offline._series.options import Options
from kalman_offline._series.results import FORECAST, Estimates
from kalman_offline._series.smoothing import smooth_rows
from kalman_offline._series.source import require_forecast, require_options_fit, with_step
from kalman_offline._series.steps import Rows, future_rows, new_series, to_rows
from kalman_offline._series.times.clock import Clock, Say, say_nothing
from kalman_online import FilterBank, GapWarning, Schedule
from kalman_online._core.errors import KalmanWarning
from kalman_online._core.record import Array

_FORECAST_ROWS = 2**12


@dataclass(frozen=True)
class Update:
    """A filtered batch, and all that `Stream.commit` needs to make it count."""

    rows: Rows  # in the order given; their series are indices into the stream's keys
    estimates: Estimates
    tally: tally.Tally  # of the stream with this batch
    clock: Clock
    bank: FilterBank
    keys: list[Key]
    slots: Array
    filters: FilterBank  # of `keys` alone
    latest: Array
    warned: frozenset[object]


@dataclass(frozen=True)
class Forecast:
    """Some future rows."""

    keys: list[Key]  # one a row
    rows: Rows
    estimates: Estimates
    last_time: Array  # of each row's series
    offsets: Array  # from that time, in its unit


class Stream:
    """The bank holds the keys, and `_latest[i]` is the record of the bank's i-th key."""

    def __init__(self, source: Model | Schedule, options: Options, say: Say = say_nothing) -> None:
        require_options_fit(source, options)
        self.model = with_step(source, options)
        self.options = options
        self.clock = Clock(self.model, options, say)
        self.tally: tally.Tally = Counter()
        self._filtering = Filtering(self.model, self.clock.is_exact, options.predictions)
        self._gains = Gains(self.model, options)
        self._bank = self._gains.new_bank(self._gains.first)
        self._latest = new_series(self.model, 0)  # with spare room, as it grows
        self._warned: frozenset[object] = frozenset()
        _check_step(self.model, options)

    def __len__(self) -> int:
        return len(self._bank)

    @property
    def keys(self) -> list[Key]:
        return cast("list[Key]", self._bank.keys)

    @property
    def schedule(self) -> Schedule:
        return self._bank.schedule

    def learn(self, batch: Batch, sort: bool = False) -> None:
        """Let the clock see these rows, which are yet to be fed, perhaps in smaller batches."""
        to_rows(batch, self._latest_of(self._bank.slots(batch.keys)), self.clock, sort)

    def prepare(self, batch: Batch, sort: bool = False) -> Update:
        """Filter a batch on copies of its series, and leave the stream as it is."""
        clock = copy.copy(self.clock)
        batch = with_usable_entries(self.model, batch)
        slots = self._bank.slots(batch.keys)
        batch, rows, latest = to_rows(batch, self._latest_of(slots), clock, sort)
        bank = self._gains.reaching(self._bank, int(latest["steps"].max()))
        filters = bank.select(batch.keys)
        estimates, cautions = self._filtering.advance(filters, rows, batch.origin)
        if self.options.gaps == "raise":
            tally.refuse_gaps(self.model, rows, estimates.rejected, batch.origin, self.options)
        counts = tally.tally_rows(self.model, rows, clock)
        counts["rejected"] = int(np.count_nonzero(estimates.rejected))
        cautions = tally.repeated_time(rows, clock, self.options) + cautions
        warned = self._warn_once(cautions, batch.origin)

        is_new = slots < 0
        slots[is_new] = len(bank) + np.arange(np.count_nonzero(is_new))
        rows = dataclasses.replace(rows, series=slots[rows.series])
        if batch.origin.positions is not None:
            as_given = np.argsort(batch.origin.positions)
            rows = selected(rows, as_given)
            estimates = selected(estimates, as_given)
        total = self.tally + counts
        return Update(
            rows, estimates, total, clock, bank, batch.keys, slots, filters, latest, warned
        )

    def commit(self, update: Update) -> None:
        """Go on from the batch that was prepared last."""
        needed = int(update.slots.max()) + 1
        if needed > len(self._latest):
            spare = max(needed - len(self._latest), needed // 2)
            self._latest = np.concatenate([self._latest, new_series(self.model, spare)])
        update.bank.merge(update.keys, update.filters)
        self._latest[update.slots] = update.latest
        self._bank = update.bank
        self.clock = update.clock
        self.tally = update.tally
        self._warned = update.warned

    def smooth(self, rows: Rows, filtered: Estimates) -> Estimates:
        """Smooth all the rows that the stream has had."""
        return smooth_rows(self._filtering, self.schedule, rows, filtered)

    def forecast(self, k: int) -> Iterator[Forecast]:
        """The next k steps of each series in turn. The stream stays where it is."""
        require_forecast(self.model, k)
        if not k or not len(self):
            return
        keys = self.keys
        bank = self._gains.reaching(self._bank, int(self._latest["steps"].max()) + k)
        bank = self._gains.for_forecast(bank)
        series_at_once = max(_FORECAST_ROWS // k, 1)
        for first in range(0, len(keys), series_at_once):
            own = keys[first : first + series_at_once]
            filters = bank.select(own)
            for start in range(0, k, _FORECAST_ROWS):
                ahead = np.arange(start, min(start + _FORECAST_ROWS, k)) + 1
                yield self._forecast(filters, own, first, ahead, k)

    def checkpoint(self) -> dict[str, Any]:
        """Plain JSON data. The filters are numbered in the order of the series' keys."""
        filters = self._bank.checkpoint()
        latest = self._latest[: len(self)]
        series = {
            "keys": filters["keys"],
            "steps": latest["steps"].tolist(),
            "time": latest["time"].tolist(),
            "u": latest["u"].copy().view(float).tolist(),
            "clock": self.clock.checkpoint(),
        }
        return {"series": series, "filters": filters | {"keys": list(range(len(self)))}}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a checkpoint, or raise and stay as before."""
        series = state["series"]
        latest = new_series(self.model, len(series["keys"]))
        if len(latest):
            latest["steps"] = series["steps"]
            latest["time"] = series["time"]
            latest["u"] = np.array(series["u"], float).view(self.model.A.dtype)
        keys = [list(map(plain, key)) for key in series["keys"]]
        clock = copy.copy(self.clock)
        clock.restore(series["clock"])
        steps = int(latest["steps"].max(initial=0))
        self._bank = self._gains.restored(state["filters"] | {"keys": keys}, steps)
        self._latest = latest
        self.clock = clock

    def _warn_once(self, cautions: list[Caution], origin: Origin) -> frozenset[object]:
        """Issue the warnings whose like has not been, and return all that have."""
        warned = self._warned
        for row, fault, kind in cautions:
            likeness = kind if kind is GapWarning else fault
            if likeness in warned:
                continue
            warned |= {likeness}
            if self.options.is_command:  # its notes are not for a program's filters to act on
                kind = KalmanWarning
            if row is None:
                warnings.warn(kind(fault), stacklevel=1)
            else:
                origin.warn(row, fault, kind)
        return warned

    def _latest_of(self, slots: Array) -> Array:
        latest = new_series(self.model, len(slots))
        is_known = slots >= 0
        latest[is_known] = self._latest[slots[is_known]]
        return latest

    def _forecast(
        self, filters: FilterBank, keys: list[Key], first: int, ahead: Array, k: int
    ) -> Forecast:
        """So many steps `ahead` for each of the keys, which start at the stream's `first`."""
        series = np.arange(len(keys)).repeat(len(ahead))
        ahead = np.tile(ahead, len(keys))
        latest = self._latest[first + series]
        rows = future_rows(self.model, series, latest, ahead, self.clock)
        option = f"--forecast {k}" if self.options.is_command else f"forecast={k}"
        origin = Origin(lambda row, fault, _: f"{option}, step {ahead[row]:,}: {fault}")
        estimates, _ = self._filtering.advance(filters, rows, origin)
        return Forecast(
            keys=list(map(keys.__getitem__, series.tolist())),
            rows=dataclasses.replace(rows, series=first + series),
            estimates=dataclasses.replace(
                estimates, status=np.full(len(ahead), FORECAST, np.uint8)
            ),
            last_time=latest["time"],
            offsets=self.clock.offsets(ahead),
        )


def _check_step(model: Model | Schedule, options: Options) -> None:
    step = options.time_step
    if model.continuous and step and model.dt and not math.isclose(step, model.dt):
        flag = options.flag("time_step")
        message = (
            f"{flag.rstrip('=')} is {step:.9g} s, but the model's matrices are for its dt of "
            f"{model.dt:.9g} s. Change dt in the model, or leave out {flag}."
        )
        warnings.warn(KalmanWarning(message), stacklevel=1)
