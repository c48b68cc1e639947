"""Take a batch's rows through copies of their series, and leave the series themselves alone."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalman_offline._series.angles import unwrapped
from kalman_offline._series.batch import Key, TimedBatch
from kalman_offline._series.cleaning import without
from kalman_offline._series.filtering import Filtered, Filtering
from kalman_offline._series.gains import Gains
from kalman_offline._series.keys import Groups
from kalman_offline._series.options import Options
from kalman_offline._series.service.admission import Admission, admit, with_rows_only
from kalman_offline._series.service.roster import Roster
from kalman_offline._series.steps import Rows, look_at_intervals, to_rows
from kalman_offline._series.times.clock import Clock
from kalman_online import FilterBank, KalmanError, Status
from kalman_online._core.record import Array


class Advanced(NamedTuple):
    """The rows that were taken, and their series once they have taken them."""

    admission: Admission
    rows: Rows
    filtered: Filtered
    bank: FilterBank  # the roster's own, or its filters on a longer schedule
    filters: FilterBank  # one for each series, from that bank's `select`
    latest: Array  # a record for each series


@dataclass(frozen=True)
class Advancing:
    """The stages between a clean batch and its estimates: admit, count steps, unwrap, filter."""

    options: Options
    filtering: Filtering
    gains: Gains

    def advance(
        self, batch: TimedBatch, roster: Roster, clock: Clock, skip: bool
    ) -> tuple[Advanced, dict[int, KalmanError]]:
        """Also returns the error of each bad row. Without `skip`, the first is raised."""
        earlier = roster.records_of(batch.keys)
        if not clock.has_looked:
            look_at_intervals(*with_rows_only(batch, earlier), clock)
        bad: dict[int, KalmanError] = {}
        while True:
            admission = admit(batch, earlier, roster.watermarks, clock, self.options, skip)
            advanced = self._take(admission, roster, clock, skip)
            if not advanced.filtered.refused:
                return advanced, bad | admission.bad
            # Later rows took their intervals from the refused ones, so start again without those.
            bad |= advanced.filtered.refused
            batch = without(batch, bad)

    def _take(self, admission: Admission, roster: Roster, clock: Clock, skip: bool) -> Advanced:
        batch = admission.batch
        rows, latest = to_rows(batch, admission.earlier, clock)
        bank = self.gains.reaching(roster.bank, int(latest["steps"].max(initial=0)))
        new = np.flatnonzero(admission.earlier["steps"] == 0)
        latest["serial"][new] = roster.started + np.arange(len(new))
        keys: list[Key | None] = [*batch.keys]
        for series in new.tolist():
            keys[series] = None  # since the bank may still hold the filter of a forgotten key

        # An outlier must not turn the later angles, but only the filter can tell that it is one.
        # Each round settles at least one more row, and nearly always the first is the last.
        may_reject_angles = bool(batch.angles and self.options.gate)
        Y, after = unwrapped(batch, latest, self.options)
        while True:
            rows = dataclasses.replace(rows, Y=Y)
            filters = bank.select(keys)
            filtered = self.filtering.advance(filters, rows, batch.origin, skip)
            if filtered.refused or not may_reject_angles:
                break
            Y, after = unwrapped(batch, latest, self.options, filtered.estimates.rejected)
            if np.array_equal(Y, rows.Y, equal_nan=True):
                break
        if self.gains.is_partial:
            filtered, after["has_gap"] = _on_plan_until_a_gap(rows, filtered, after["has_gap"])
        return Advanced(admission, rows, filtered, bank, filters, after)


def _on_plan_until_a_gap(rows: Rows, filtered: Filtered, had_gap: Array) -> tuple[Filtered, Array]:
    """Until a series' first gap, its gains are the planned ones, whether stored or not."""
    status = filtered.estimates.status
    lacks_samples = status & int(Status.MISSING | Status.PARTIAL | Status.REJECTED) > 0
    is_gap = lacks_samples | (rows.absent > 0) | rows.irregular
    groups = Groups(rows.series)
    has_gap = groups.latest(is_gap, is_gap, had_gap)
    status = np.where(has_gap, status, status & ~np.uint8(Status.OFF_PLAN))
    estimates = dataclasses.replace(filtered.estimates, status=status)
    return filtered._replace(estimates=estimates), has_gap[groups.last]
