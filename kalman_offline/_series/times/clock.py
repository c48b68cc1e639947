"""From the times of rows to the model's steps."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kalman_offline._series.batch import Batch, Fault, TimedBatch
from kalman_offline._series.options import SECONDS, Options
from kalman_offline._series.times import calendar
from kalman_offline._series.times.numbers import as_time_of_day, spell_number
from kalman_offline._series.times.stamps import Stamps
from kalman_offline._series.times.step import usual_date_step, usual_step
from kalman_offline._series.times.wording import Wording
from kalman_offline._support.dates import MONTH
from kalman_online import DataError
from kalman_online._core.errors import KalmanWarning, warn
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, time_length

JITTER = 0.25  # of a step. An interval that is further from a whole number of them is reported.

Say = Callable[[str], None]  # takes a note for the user


def say_nothing(note: str) -> None:
    """The `Say` of a library call."""


def takes_exact_intervals(model: StateSpace, options: Options) -> bool:
    """Whether each row is one step of its own length, or else rows lie on a grid of steps."""
    has_given_gains = not getattr(model, "optimal", True)
    # A model that varies with the step, as a multirate one does, must count every step.
    needs_grid = options.time_step or options.gaps != "exact" or time_length(model)
    is_timed = options.time is not None and model.continuous is not None
    return is_timed and not needs_grid and not has_given_gains


class Clock:
    """Learns the form of the times and the length of a step from the first rows.

    Intervals are rounded one by one, so that a clock which drifts makes no false gaps. What it
    learns is immutable, so a shallow copy of a clock is independent.
    """

    def __init__(self, model: StateSpace, options: Options, say: Say = say_nothing) -> None:
        self.is_exact = takes_exact_intervals(model, options)
        self.unit = SECONDS[options.time_unit or "s"]
        self._unit_name = options.time_unit  # if it is known
        self._given_step = options.time_step or model.dt
        self.step = self._given_step  # in seconds; None until the data tells
        form = "number" if options.time_unit else options.date_order or options.time_format
        self.stamps = Stamps((form,)) if form else Stamps()
        self.has_looked = options.time is None  # at the first intervals
        self._is_continuous = model.continuous is not None
        self._could_be_exact = takes_exact_intervals(model, replace(options, time_step=None))
        self._options = options
        self._say = say
        self._hhmmss_step: float | None = None  # while the numbers could be times of day

    def checkpoint(self) -> dict[str, Any]:
        state = {"step": self.step} | self.stamps.checkpoint()
        if self._unit_name != self._options.time_unit:
            state["unit"] = self._unit_name
        return state

    def restore(self, state: dict[str, Any]) -> None:
        self.step = self.step or state["step"]
        self.stamps = self.stamps.restored(state)
        if "unit" in state:
            self._take_unit(state["unit"])

    def read(self, batch: Batch) -> tuple[Array, list[Fault]]:
        """The times of the batch's rows, which are zeros if it has no such column."""
        if batch.time is None:
            return np.zeros((len(batch), 3)), []
        ticks = getattr(batch.time.cells, "time_unit", None)
        if ticks and not self._options.time_unit:  # a file's durations are counts of those
            self._take_unit(ticks)
        times, self.stamps, fault = self.stamps.read(batch.time, batch.origin, self._options)
        self.step = self.step or batch.time.step
        return times, [fault]

    def seconds_between(self, times: Array, before: Array) -> Array:
        """The parts are subtracted before they are added, so that no digit is lost."""
        change = (times[:, 0] - before[:, 0]) + (times[:, 1] - before[:, 1])
        if self.unit == 1:
            return np.asarray(change)
        return np.asarray(change * self.unit.numerator / self.unit.denominator)

    def look_at(self, times: Array, before: Array) -> None:
        """Find the step in the first intervals, or hold them against the known one."""
        seconds = self.seconds_between(times, before)
        advances = seconds > 0
        if not advances.any():
            return
        self.has_looked = True
        seconds = seconds[advances]
        if self.step is not None:
            self._compare_with_step(float(np.median(seconds)))
        elif self.stamps.are_dates:
            self._take_step(usual_date_step(times[advances], before[advances]))
        else:
            self._take_step(usual_step(seconds))
        example = self.stamps.example
        if self.stamps.forms == ("compact",) and example.isdecimal():
            flag = self._options.flag("time_unit")
            self._say(f"Reading {example} as a date. If not, give {flag}.")
        if self.stamps.are_numbers and not self._unit_name:
            self._hhmmss_step = float(seconds.min())

    def limits(self) -> tuple[float, float]:
        """An interval must be at least the first of these seconds, and less than the second."""
        step = self.step or 1.0
        shortest = 0.0 if self.is_exact else step / 2  # which still rounds to one step
        return shortest, (self._options.max_gap + 1.5) * self._gap_step

    def is_refused(self, seconds: Array, is_first: Array) -> Array:
        """Whether each interval is out of `limits`. A series' first row has none."""
        shortest, longest = self.limits()
        return np.asarray(~is_first & ((seconds < shortest) | (seconds >= longest)))

    def intervals(self, batch: TimedBatch, before: Array, is_first: Array) -> Array:
        """The seconds since the times `before`. Raises an error for one that is out of `limits`.

        A series' first row comes one step after its prior; at once, if the model has no step.
        """
        seconds = self.seconds_between(batch.times, before)
        if self._hhmmss_step is not None:
            self._look_for_hhmmss(batch, before, is_first)
        is_refused = self.is_refused(seconds, is_first)
        if is_refused.any():
            row = int(is_refused.argmax())
            raise batch.time_error(row, self.fault_of(seconds[row]))
        if self.is_exact and not self._given_step:
            return np.where(is_first, 0.0, seconds)
        # 0.3 - 0.2 is not 0.1 in floats, but it is the same step.
        step = self.step or 1.0
        rounding = np.spacing(np.maximum(abs(batch.times[:, 1]), abs(before[:, 1])))
        is_one_step = abs(seconds - step) <= 2 * (rounding * float(self.unit) + np.spacing(step))
        return np.where(is_first | is_one_step, step, seconds)

    def steps(self, intervals: Array) -> tuple[Array, Array]:
        """The steps in each interval, and whether it is irregular: off the grid, or not `dt`."""
        if self.is_exact:
            return np.ones(len(intervals), np.int64), intervals != self._given_step
        lengths = intervals / (self.step or 1.0)
        steps = np.maximum(np.floor(lengths + 0.5), 1)
        return steps.astype(np.int64), abs(lengths - steps) > JITTER

    @property
    def may_count_months(self) -> bool:
        return self.stamps.are_dates and (not self.step or self.step % MONTH == 0)

    def later(self, latest: Array, ahead: Array) -> Array:
        """The times so many steps `ahead` of those in the series' records."""
        times = np.column_stack([latest["time"], latest["zone"]])
        if self._options.time is None:
            return times
        if not self.step:
            flag = self._options.flag("time_step")
            raise DataError(f"One row does not tell the times of a forecast. Give {flag}.")
        if self.stamps.are_dates:
            return calendar.later(times, latest["day"], ahead, self.step, self.stamps.zone)
        times[:, 1] += self._offsets(ahead)
        return times

    def spell(self, latest: Array, ahead: Array) -> list[list[str]]:
        """The `later` times as the data would write them: the cells of each of their columns."""
        if self.stamps.are_dates:
            return self.stamps.spell(self.later(latest, ahead))
        return [list(map(spell_number, latest["time"].tolist(), self._offsets(ahead).tolist()))]

    def fault_of(self, seconds: float) -> str:
        """What is wrong with a time whose interval is out of `limits`, and the remedy."""
        if seconds < 0:
            return self.wording.runs_backwards(-seconds, self.stamps.are_times_of_day)
        if seconds >= self.limits()[1]:
            return self.wording.too_long(seconds, self._gap_step)
        return self.wording.too_short(seconds, self.step, self._is_continuous, self._could_be_exact)

    @property
    def wording(self) -> Wording:
        knows_unit = not self.stamps.are_numbers or self._given_step or self._unit_name
        return Wording(self._options, bool(knows_unit))

    @property
    def _gap_step(self) -> float:
        """What `max_gap` counts. A guess at exact intervals may be far below the usual one."""
        if self.is_exact and not self._given_step:
            return max(self.step or 1.0, 1.0)
        return self.step or 1.0

    def _offsets(self, ahead: Array) -> Array:
        """How long so many steps take, in the unit of the times."""
        return np.asarray(ahead * ((self.step or 0.0) / float(self.unit)))

    def _take_unit(self, name: str) -> None:
        self._unit_name = name
        self.unit = SECONDS[name]
        if not self.stamps.forms:
            self.stamps = Stamps(("number",))

    def _take_step(self, step: float) -> None:
        self.step = step
        if not self.is_exact:
            flag = self._options.flag("time_step")
            self._say(f"Taking a step to be {self.wording.shown(step)}. If not, give {flag}.")

    def _compare_with_step(self, median: float) -> None:
        assert self.step is not None
        relies_on_step = self._given_step or not self.is_exact
        if relies_on_step and not 0.1 < median / self.step < 10:
            warn(KalmanWarning(self.wording.unlike_step(median, self.step)))

    def _look_for_hhmmss(self, batch: TimedBatch, before: Array, is_first: Array) -> None:
        """Warn of a jump, such as 101559 to 101600, that as a time of day is a usual step."""
        assert self._hhmmss_step is not None
        usual = 1.5 * max(self._hhmmss_step, self.step or 0.0)
        seconds = as_time_of_day(batch.times[:, 0] + batch.times[:, 1])
        if np.isnan(seconds).any():
            self._hhmmss_step = None
            return
        is_jump = ~is_first & (self.seconds_between(batch.times, before) > max(usual, 40))
        is_jump &= seconds - as_time_of_day(before[:, 1]) <= usual
        if is_jump.any():
            self._hhmmss_step = None
            batch.origin.warn(int(is_jump.argmax()), self.wording.looks_like_hhmmss())
