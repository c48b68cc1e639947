"""From the times of rows to the model's steps."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from kalman_offline._io.tables.columns import Column
from kalman_offline._io.tables.table import quoted
from kalman_offline._model.shorthand import count
from kalman_offline._series.options import MONTH, SECONDS, RunOptions, TimeOptions
from kalman_offline._series.stamps import Stamps
from kalman_online import DataError, Schedule
from kalman_online._core.arrays import row_error
from kalman_online._core.record import Array
from kalman_online._core.statespace import time_length

JITTER = 0.25  # of a step. An interval that is further from a whole number of them is reported.
_REMEDY = "check --time-unit and --time-step"


def is_uneven(schedule: Schedule, options: RunOptions) -> bool:
    """Whether each row is one step of its own length, or else rows lie on a grid of steps."""
    needs_grid = options.time_step or options.gaps != "exact" or not schedule.optimal
    # A model that varies with the step, as a multirate one does, must count every step.
    return bool(
        options.time and schedule.continuous and not needs_grid and not time_length(schedule)
    )


def warn_of_jitter(intervals: int, remedy: str) -> None:
    if intervals:
        warnings.warn(
            f"Rounded to whole steps by more than {JITTER} of one: "
            f"{count(intervals, 'interval')}. Check the step, {remedy}.",
            stacklevel=1,
        )


class Clock:
    """Intervals are rounded one by one, so that a clock which drifts makes no false gaps."""

    def __init__(
        self,
        dt: float | None,
        options: TimeOptions,
        say: Callable[[str], None],
        uneven: bool = False,
        several: str = "give --by",  # what to do if the rows are several series
        finer: str = "",  # and what else, if they are closer than a step
    ) -> None:
        self.uneven, self._several, self._finer = uneven, several, finer
        self.step = options.time_step or dt  # in seconds; None until the data tells
        self.unit = SECONDS[options.time_unit or "s"]
        self._knows_seconds = bool(self.step or options.time_unit)
        form = "number" if options.time_unit else options.date_order
        self.stamps = Stamps([form] if form else [])
        self._max_gap, self._say, self._has_looked = options.max_gap, say, False

    def checkpoint(self) -> dict[str, Any]:
        return {"step": self.step, **vars(self.stamps)}

    def restore(self, state: dict[str, Any]) -> None:
        self.step = self.step or state["step"]
        if state["forms"]:  # --date-order may settle what the earlier runs left open
            forms = [form for form in self.stamps.forms if form in state["forms"]]
            self.stamps = Stamps(forms or state["forms"], state["example"])

    def intervals(self, times: Array, before: Array, is_first: Array, cells: Column) -> Array:
        """The seconds since the time `before`: one step for the first row of a series."""
        scale = self.unit.numerator, self.unit.denominator
        seconds: Array = (times - before).sum(axis=1) * scale[0] / scale[1]
        for row in np.flatnonzero(~is_first & (seconds < 0))[:1]:
            fault = (
                f"is {self._shown(-seconds[row])} earlier than the row before: time runs backwards."
            )
            remedy = f"Sort the rows by time, or {self._several} if they are several series."
            if self.stamps.forms == ["clock"]:
                dated = "If it passes midnight, add the date to each time."
                remedy = dated if -seconds[row] > 12 * 3600 else f"{dated} {remedy}"
            raise _error(cells, row, f"{fault} {remedy}")
        if not self._has_looked and (known := ~is_first & (seconds > 0)).any():
            self._look_at(seconds[known], times)
        step = self.step or 1.0
        # 0.3 - 0.2 is not 0.1 in floats, but it is the same step.
        rounding = np.spacing(np.maximum(abs(times[:, 1]), abs(before[:, 1]))) * float(self.unit)
        return np.where(
            is_first | (abs(seconds - step) <= 2 * (rounding + np.spacing(step))), step, seconds
        )

    def steps(self, intervals: Array, cells: Column) -> tuple[Array, Array]:
        """The whole steps in each interval, and whether it is more than JITTER from that."""
        step = self.step or 1.0
        if self.uneven:
            return np.ones(len(intervals), np.int64), intervals != step
        with np.errstate(over="ignore"):
            steps = np.floor(intervals / step + 0.5)
        for row in np.flatnonzero((steps < 1) | (steps > self._max_gap + 1))[:1]:
            fault = f"is {self._shown(intervals[row])} after the row before"
            fault += f", and a step is {self._shown(step)}. " if self.step else ". "
            if not intervals[row]:
                fault += (
                    f"A step takes one row: {self._several} if they are several series, add the "
                    "time of day if only the date is given, or drop one."
                )
            elif steps[row] < 1:
                fault += (
                    f"A step takes one row: drop one, {self._several} if they are several series, "
                    f"or {_REMEDY}.{self._finer}"
                )
            else:
                fault += (
                    f"That passes the limit of {self._max_gap:,} absent steps. "
                    f"Correct the time, raise --max-gap, or {_REMEDY}."
                )
            raise _error(cells, row, fault)
        return steps.astype(np.int64), abs(intervals / step - steps) > JITTER

    def _look_at(self, intervals: Array, times: Array) -> None:
        self._has_looked = True
        if self.step is None:
            self.step = _usual(intervals)
            if self.stamps.forms != ["number"] and _is_monthly(times):
                self.step = float(round(self.step / MONTH) * MONTH) or self.step
            self._say(f"Taking a step to be {self._shown(self.step)}. If not, give --time-step.")
        elif not 0.1 < (usual := float(np.median(intervals))) / self.step < 10:
            warnings.warn(
                f"The first rows are about {self._shown(usual)} apart, but the model's step is "
                f"{self._shown(self.step)}. If that is not meant, {_REMEDY}.",
                stacklevel=1,
            )
        if self.stamps.forms == ["compact"] and self.stamps.example.isdecimal():
            self._say(f"Reading {self.stamps.example} as a date. If not, give --time-unit.")

    def _shown(self, seconds: float) -> str:
        if self.stamps.forms == ["number"] and not self._knows_seconds:
            return f"{seconds:.9g}"
        units = [name for name, size in SECONDS.items() if size >= 1 and seconds / size % 1 == 0]
        unit = units[-1] if seconds and units else "s"
        return f"{seconds / SECONDS[unit]:.9g} {unit}"


def _usual(intervals: Array) -> float:
    """The shortest common interval, in the fewest digits that its jitter allows."""
    rough = np.quantile(intervals, 0.25, method="lower")
    single = intervals[abs(intervals / rough - 1) < 0.5]
    mean, error = single.mean(), 2 * single.std() / np.sqrt(len(single))
    rounded = (float(f"{mean:.{digits}g}") for digits in range(1, 13))
    return next((each for each in rounded if abs(each - mean) <= error), float(f"{mean:.13g}"))


def _is_monthly(times: Array) -> bool:
    """Whether the dates are all the same day of a month, or all its last."""
    days = (times[:, 0] // 86_400).astype(np.int64).astype("datetime64[D]")
    return any(len(set(each - each.astype("datetime64[M]"))) == 1 for each in (days, days + 1))


def _error(cells: Column, row: int, fault: str) -> Exception:
    return row_error(DataError, row, f"{quoted(cells.texts()[row])} {fault}")
