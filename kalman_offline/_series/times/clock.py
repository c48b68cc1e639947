"""From the times of rows to the model's steps."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from kalman_offline._series.batch import Batch
from kalman_offline._series.options import SECONDS, Options
from kalman_offline._series.times.stamps import Stamps
from kalman_offline._support.dates import DAY, MONTH
from kalman_online import DataError, KalmanError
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
        self._given_step = options.time_step or model.dt
        self.step = self._given_step  # in seconds; None until the data tells
        form = "number" if options.time_unit else options.date_order
        self.stamps = Stamps((form,)) if form else Stamps()
        self._is_continuous = model.continuous is not None
        self._options = options
        self._say = say
        self._has_looked = False

    def checkpoint(self) -> dict[str, Any]:
        return {"step": self.step, "forms": list(self.stamps.forms), "example": self.stamps.example}

    def restore(self, state: dict[str, Any]) -> None:
        self.step = self.step or state["step"]
        if state["forms"]:  # a date order may settle what the earlier runs left open
            forms = [form for form in self.stamps.forms if form in state["forms"]]
            self.stamps = Stamps(tuple(forms or state["forms"]), state["example"])

    def read(self, batch: Batch) -> Array:
        """The times of the batch's rows; zeros if it has none."""
        if batch.time is None:
            return np.zeros((len(batch.Y), 2))
        times, self.stamps = self.stamps.read(batch.time, batch.origin, self._options)
        self.step = self.step or batch.time.step
        return times

    def intervals(self, batch: Batch, times: Array, before: Array, is_first: Array) -> Array:
        """The seconds since the time `before`.

        A series' first row comes one step after its prior; at once, if the model has no step.
        """
        change = times - before
        seconds = (change[:, 0] + change[:, 1]) * self.unit.numerator / self.unit.denominator
        runs_backwards = ~is_first & (seconds < 0)
        if runs_backwards.any():
            row = int(runs_backwards.argmax())
            raise _time_error(batch, row, self._backwards(-seconds[row]))
        advances = ~is_first & (seconds > 0)
        if not self._has_looked and advances.any():
            self._look_at(seconds[advances], times)
        step = self.step or 1.0
        if self.is_exact and not self._given_step:
            return np.where(is_first, 0.0, seconds)
        # 0.3 - 0.2 is not 0.1 in floats, but it is the same step.
        rounding = np.spacing(np.maximum(abs(times[:, 1]), abs(before[:, 1]))) * float(self.unit)
        is_one_step = abs(seconds - step) <= 2 * (rounding + np.spacing(step))
        return np.where(is_first | is_one_step, step, seconds)

    def steps(self, batch: Batch, intervals: Array) -> tuple[Array, Array]:
        """The steps in each interval, and whether it is irregular: off the grid, or not `dt`."""
        step = self.step or 1.0
        with np.errstate(over="ignore"):
            steps = np.floor(intervals / step + 0.5)
        is_too_long = (steps > self._options.max_gap + 1) & self._relies_on_step
        is_too_short = (steps < 1) & (not self.is_exact)
        if is_too_long.any() or is_too_short.any():
            row = int((is_too_long | is_too_short).argmax())
            raise _time_error(batch, row, self._off_the_grid(intervals[row], steps[row]))
        if self.is_exact:
            return np.ones(len(intervals), np.int64), intervals != self._given_step
        return steps.astype(np.int64), abs(intervals / step - steps) > JITTER

    def offsets(self, steps: Array) -> Array:
        """How long so many steps take, in the unit of the times."""
        if self._options.time is not None and not self.step:
            flag = self._options.flag("time_step")
            raise DataError(f"One row does not tell the times of a forecast. Give {flag}.")
        return np.asarray(steps * ((self.step or 0.0) / float(self.unit)))

    @property
    def _relies_on_step(self) -> bool:
        """False if the step was only guessed, and only forecasts use it."""
        return bool(self._given_step) or not self.is_exact

    @property
    def _check_units(self) -> str:
        return f"check {self._options.flag('time_unit')} and {self._options.flag('time_step')}"

    def _look_at(self, intervals: Array, times: Array) -> None:
        """Find the step in the first intervals, or hold them against the known one."""
        self._has_looked = True
        flag = self._options.flag
        median = float(np.median(intervals))
        if self.step is None:
            self.step = usual_step(intervals, times if self.stamps.are_dates else None)
            if not self.is_exact:
                step = self._shown(self.step)
                self._say(f"Taking a step to be {step}. If not, give {flag('time_step')}.")
        elif self._relies_on_step and not 0.1 < median / self.step < 10:
            warnings.warn(
                f"The first rows are about {self._shown(median)} apart, but the model's step is "
                f"{self._shown(self.step)}. If that is not meant, {self._check_units}.",
                stacklevel=1,
            )
        example = self.stamps.example
        if self.stamps.forms == ("compact",) and example.isdecimal():
            self._say(f"Reading {example} as a date. If not, give {flag('time_unit')}.")

    def _backwards(self, seconds: float) -> str:
        fault = f"is {self._shown(seconds)} earlier than the row before: time runs backwards."
        by = self._options.flag("by")
        sort = f"Sort the rows by time, or give {by} if they are several series."
        if self.stamps.forms != ("clock",):
            return f"{fault} {sort}"
        fault += " If it passes midnight, add the date to each time."
        return fault if seconds > DAY / 2 else f"{fault} {sort}"

    def _off_the_grid(self, interval: float, steps: float) -> str:
        flag = self._options.flag
        fault = f"is {self._shown(interval)} after the row before"
        if self.step:
            fault += f", and a step is {self._shown(self.step)}"
        if steps >= 1:
            return (
                f"{fault}. That passes the limit of {self._options.max_gap:,} absent steps. "
                f"Correct the time, raise {flag('max_gap')}, or {self._check_units}."
            )
        fault += f". A step takes one row: give {flag('by')} if they are several series"
        if not interval:
            return f"{fault}, add the time of day if only the date is given, or drop one."
        fault += f", drop one, or {self._check_units}."
        if self._is_continuous:
            fault += f" This model is continuous, so {flag('time_step')} may be shorter."
        return fault

    def _shown(self, seconds: float) -> str:
        """In the largest unit that divides it, unless nothing says that numbers are seconds."""
        if self.stamps.are_numbers and not (self._given_step or self._options.time_unit):
            return f"{seconds:.9g}"
        unit = "s"
        for name, size in SECONDS.items():
            if seconds and size >= 1 and seconds / size % 1 == 0:
                unit = name
        return f"{seconds / SECONDS[unit]:.9g} {unit}"


def usual_step(intervals: Array, dates: Array | None) -> float:
    """The shortest common interval: whole months if the `dates` are monthly."""
    step = _shortest_common(intervals)
    months = round(step / MONTH)
    if months and dates is not None and _are_monthly(dates):
        return float(months * MONTH)
    return step


def _shortest_common(intervals: Array) -> float:
    """In the fewest digits that its jitter allows."""
    rough = np.quantile(intervals, 0.25, method="lower")
    single = intervals[abs(intervals / rough - 1) < 0.5]
    mean = single.mean()
    doubt = 2 * single.std() / np.sqrt(len(single))
    for digits in range(1, 13):
        rounded = float(f"{mean:.{digits}g}")
        if abs(rounded - mean) <= doubt:
            return rounded
    return float(f"{mean:.13g}")


def _are_monthly(times: Array) -> bool:
    """Whether the dates are all the same day of a month, or all its last."""
    days = (times[:, 0] // DAY).astype(np.int64).astype("datetime64[D]")
    for shifted in (days, days + 1):
        day_of_month = shifted - shifted.astype("datetime64[M]")
        if (day_of_month == day_of_month[0]).all():
            return True
    return False


def _time_error(batch: Batch, row: int, fault: str) -> KalmanError:
    assert batch.time is not None  # only a batch with times has intervals
    return batch.time.error(batch.origin, row, fault)
