"""Many series, filtered a batch at a time. This is the only mutable state on the way."""

import copy
import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kalman_offline._model.model import Model
from kalman_offline._series import tally
from kalman_offline._series.advancing import Advanced, Advancing
from kalman_offline._series.batch import Batch, Key, Origin
from kalman_offline._series.cleaning import cleaned, with_vast_rows_refused
from kalman_offline._series.filtering import Caution, Filtering
from kalman_offline._series.forecasting import Forecast, Forecasting
from kalman_offline._series.gains import Gains
from kalman_offline._series.options import Options
from kalman_offline._series.results import Estimates
from kalman_offline._series.service import saving
from kalman_offline._series.service.admission import Watermarks, with_rows_only
from kalman_offline._series.service.roster import Roster
from kalman_offline._series.smoothing import smooth_rows
from kalman_offline._series.source import check_options_fit, require_forecast, with_step
from kalman_offline._series.steps import Rows, look_at_intervals, new_series
from kalman_offline._series.times.clock import Clock, Say, say_nothing
from kalman_online import FilterBank, GapWarning, KalmanError, Schedule
from kalman_online._core.errors import KalmanWarning, warn
from kalman_online._core.record import Array


@dataclass(frozen=True)
class Update:
    """A filtered batch, and all that `Stream.commit` needs to make it count."""

    rows: Rows  # that were taken, in that order; their series are serial numbers
    estimates: Estimates
    kept: Array  # where those rows stood in the batch
    bad: list[KalmanError]  # of the rows that were skipped as bad, in the batch's order
    keys: list[Key]  # of the series that took rows
    tally: tally.Tally  # of the stream with this batch
    clock: Clock
    _all_keys: list[Key]
    _advanced: Advanced
    _warned: frozenset[object]


class Stream:
    """`prepare` filters a batch and changes nothing, and `commit` then cannot fail."""

    def __init__(self, source: Model | Schedule, options: Options, say: Say = say_nothing) -> None:
        self.model = with_step(source, options)
        check_options_fit(self.model, options)
        self.options = options
        self.clock = Clock(self.model, options, say)
        self.tally: tally.Tally = Counter()
        self._filtering = Filtering(self.model, self.clock.is_exact, options.predictions)
        self._gains = Gains(self.model, options)
        self._advancing = Advancing(options, self._filtering, self._gains)
        self._roster = self._new_roster(self._gains.new_bank(self._gains.first))
        self._warned: frozenset[object] = frozenset()

    def __len__(self) -> int:
        return len(self._roster)

    @property
    def keys(self) -> list[Key]:
        """In the order in which their series started."""
        return self._roster.current()[0]

    @property
    def schedule(self) -> Schedule:
        return self._roster.bank.schedule

    def learn(self, batch: Batch, sort: bool = False) -> None:
        """Let the clock see these rows, which are yet to be fed, perhaps in smaller batches."""
        timed, _ = cleaned(self.model, batch, self.clock, sort, skip=True)
        earlier = self._roster.records_of(timed.keys)
        look_at_intervals(*with_rows_only(timed, earlier), self.clock)

    def prepare(self, batch: Batch, sort: bool = False, skip: bool = False) -> Update:
        """Filter a batch on copies of its series. With `skip`, leave out any bad row."""
        clock = copy.copy(self.clock)
        if self.options.live:
            batch = with_vast_rows_refused(batch)
        timed, bad = cleaned(self.model, batch, clock, sort or self.options.sort, skip)
        advanced, refused = self._advancing.advance(timed, self._roster, clock, skip)
        return self._update(advanced, timed.keys, bad | refused, clock)

    def commit(self, update: Update) -> None:
        """Go on from the batch that was prepared last."""
        roster = self._roster
        admission = update._advanced.admission
        filters = update._advanced.filters
        latest = update._advanced.latest
        roster.bank = update._advanced.bank
        if admission.to_skip is not None:
            roster.set_to_skip(update._all_keys, admission.to_skip)
        if len(update.keys) < len(latest):  # of a key that came back, the last series is kept
            last_series = {key: series for series, key in enumerate(admission.batch.keys)}
            filters = filters.select(last_series.values())
            latest = latest.take(list(last_series.values()))
        roster.store(update.keys, filters, latest)
        roster.started += int(np.count_nonzero(admission.earlier["steps"] == 0))
        roster.raise_watermark(admission.watermark)
        roster.sweep_if_due()
        self.clock = update.clock
        self.tally = update.tally
        self._warned = update._warned

    def smooth(self, rows: Rows, filtered: Estimates) -> Estimates:
        """Smooth all the rows that the stream has had."""
        return smooth_rows(self._filtering, self.schedule, rows, filtered)

    def forecast(self, k: int) -> Iterator[Forecast]:
        """The next k steps of each series in turn. The stream stays where it is."""
        require_forecast(self.model, k)
        if not k or not len(self):
            return
        bank = self._gains.reaching(self._roster.bank, self._roster.most_steps + k)
        forecasting = Forecasting(self._filtering, self.clock, self.options, k)
        yield from forecasting.forecasts(self._gains.for_forecast(bank), *self._roster.current())

    def forget(self, keys: Iterable[Key]) -> None:
        """Drop these series, if it holds them."""
        self._roster.forget(keys)

    def sweep(self) -> None:
        """Free the memory of the series that have been idle for `forget_after`."""
        self._roster.sweep()

    def checkpoint(self, arrays: bool = False, keys: Iterable[Key] | None = None) -> dict[str, Any]:
        """Plain JSON data, or with `arrays` NumPy's; of all the series, or of some `keys`."""
        roster = self._roster
        held, records = roster.current(keys)
        series = saving.saved_series(held, records, self.model, self.options, arrays)
        series["clock"] = self.clock.checkpoint()
        if roster.watermarks.now > -np.inf:
            series["watermark"] = roster.watermarks.now
        if self.options.forget_after:
            series["started"] = roster.started
        return {"series": series, "filters": roster.bank.select(held).checkpoint(arrays=arrays)}

    def restore(
        self, state: Mapping[str, Any], carry_over: bool = False, merge: bool = False
    ) -> None:
        """Go on from a checkpoint, or raise and stay as before. `merge` lays it over the series."""
        series = state["series"]
        keys = saving.read_keys(series)
        records = new_series(self.model, self.options, len(keys))
        clock = copy.copy(self.clock)
        clock.restore(series["clock"])
        watermark = float(series.get("watermark", -np.inf))
        saving.fill_records(records, series, self.model, self.options, carry_over)
        steps = int(records["steps"].max(initial=0))
        onto = self._roster.bank if merge else self._gains.new_bank(self._gains.first)
        bank, filters = self._gains.restored(onto, state["filters"], steps, carry_over)
        if len(filters) != len(keys):
            raise ValueError("it does not have one filter for each key")

        roster = self._roster if merge else self._new_roster(bank)
        roster.bank = bank
        if "serial" not in series:
            records["serial"] = roster.serials_of(keys)
        started = max(series.get("started", 0), int(records["serial"].max(initial=-1)) + 1)
        roster.store(keys, filters, records)
        roster.started = max(roster.started, started)
        roster.raise_watermark(watermark)
        if self.options.live:
            roster.watermarks = Watermarks(roster.watermarks.now, restored=roster.watermarks.now)
        self._roster = roster
        self.clock = clock

    def _new_roster(self, bank: FilterBank) -> Roster:
        forgets = self.options.forget_after is not None
        return Roster(bank, new_series(self.model, self.options, 0), forgets)

    def _update(
        self, advanced: Advanced, all_keys: list[Key], bad: dict[int, KalmanError], clock: Clock
    ) -> Update:
        batch = advanced.admission.batch
        rows = advanced.rows
        estimates, cautions, _ = advanced.filtered
        if self.options.gaps == "raise":
            tally.refuse_gaps(self.model, rows, estimates.rejected, batch.origin, self.options)
        counts = tally.tally_rows(self.model, rows, clock)
        counts["rejected"] = int(np.count_nonzero(estimates.rejected))
        counts["covered"] = advanced.admission.covered
        counts["bad"] = len(bad)
        if counts["repeated"]:
            cautions = tally.repeated_time(rows, clock, self.options) + cautions
        counts.update(self.tally)
        return Update(
            rows=dataclasses.replace(rows, series=advanced.latest["serial"][rows.series]),
            estimates=estimates,
            kept=batch.positions,
            bad=[bad[position] for position in sorted(bad)],
            keys=list(dict.fromkeys(batch.keys)) if self.options.forget_after else batch.keys,
            tally=counts,
            clock=clock,
            _all_keys=all_keys,
            _advanced=advanced,
            _warned=self._warn_once(cautions, batch.origin),
        )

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
                warn(kind(fault))
            else:
                origin.warn(row, fault, kind)
        return warned
