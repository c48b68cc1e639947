"""What to say of an interval that cannot be used as it stands."""

from dataclasses import dataclass

from kalman_offline._series.options import SECONDS, Options
from kalman_offline._support.dates import DAY

_LONG_UNITS = [(name, int(size)) for name, size in reversed(SECONDS.items()) if size > 1]


def several_series(options: Options) -> str:
    """The remedy for times that may be those of interleaved series."""
    return f"If they are several series, give {options.flag('by')} to take one series at a time."


@dataclass(frozen=True)
class Wording:
    """The faults go on from a quoted time."""

    options: Options
    knows_unit: bool  # or else nothing says that the numbers are seconds

    def shown(self, seconds: float) -> str:
        """In the largest unit that divides it."""
        if not self.knows_unit:
            return f"{seconds:.9g}"
        for name, size in _LONG_UNITS:
            if seconds and seconds % size == 0:
                return f"{seconds / size:.9g} {name}"
        return f"{seconds:.9g} s"

    def runs_backwards(self, seconds: float, is_time_of_day: bool) -> str:
        fault = f"is {self.shown(seconds)} earlier than the row before: time runs backwards."
        if is_time_of_day:
            fault += " If it passes midnight, add the date to each time."
        if is_time_of_day and seconds > DAY / 2:
            return fault
        sort = "Sort the rows by time"
        if self.options.is_command and not self.options.live:
            sort += " (--sort does that)"
        if self.options.by:
            forget = "--forget" if self.options.is_command else "Estimator.forget"
            return f"{fault} {sort}. If a saved series has the wrong time, drop it with {forget}."
        return f"{fault} {sort}. {several_series(self.options)}"

    def too_long(self, seconds: float, step: float) -> str:
        return (
            f"is {self.shown(seconds)} after the row before, and a step is {self.shown(step)}. "
            f"That passes the limit of {self.options.max_gap:,} absent steps. Correct the time, "
            f"raise {self.options.flag('max_gap')}, or {self._check_units}."
        )

    def too_short(
        self, seconds: float, step: float | None, is_continuous: bool, could_be_exact: bool
    ) -> str:
        flag = self.options.flag
        fault = f"is {self.shown(seconds)} after the row before"
        if step:
            fault += f", and a step is {self.shown(step)}"
        fault += f". A step takes one row: give {flag('by')} if they are several series"
        if seconds:
            fault += f", drop one, or {self._check_units}."
        else:
            fault += ", add the time of day if only the date is given, or drop one."
        if is_continuous and seconds:
            fault += f" This model is continuous, so {flag('time_step')} may be shorter."
        if could_be_exact:
            fault += f" Without {flag('time_step')}, each interval is taken as it is."
        return fault

    def too_late(self, seconds: float) -> str:
        return (
            f"is {self.shown(seconds)} before the newest row, so its series may have been "
            "forgotten. Give the rows in the order of their times, or raise "
            f"{self.options.flag('forget_after')}."
        )

    def too_early(self, seconds: float) -> str:
        return (
            f"is {self.shown(seconds)} after the newest row, and would make every series be "
            f"forgotten. Correct the time, or raise {self.options.flag('max_gap')}."
        )

    def unlike_step(self, usual: float, step: float) -> str:
        return (
            f"The first rows are about {self.shown(usual)} apart, but the model's step is "
            f"{self.shown(step)}. If that is not meant, {self._check_units}."
        )

    def looks_like_hhmmss(self) -> str:
        flag = self.options.flag
        return (
            "The times look like hhmmss, but are read as seconds, so a new minute is a gap. Give "
            f"{flag('time_format', '%H%M%S.%f')}, or {flag('time_unit', 's')} if they are seconds."
        )

    @property
    def _check_units(self) -> str:
        return f"check {self.options.flag('time_unit')} and {self.options.flag('time_step')}"
