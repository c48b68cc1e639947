"""What decides the steps and the filtering, in the command and in Python alike."""

import datetime
import math
import re
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from kalman_offline._series.times.formats import is_valid_format
from kalman_offline._support.dates import DAY, MONTH, ORDERS
from kalman_online import KalmanError
from kalman_online._core.record import is_count

SECONDS = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 1000),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(DAY),
    "w": Fraction(7 * DAY),
    "month": Fraction(MONTH),
    "year": Fraction(12 * MONTH),
}
GAPS = ("exact", "stored", "raise")
BAD_ROWS = ("stop", "skip")
MAX_GAP = 1_000_000

Duration = float | str | datetime.timedelta | np.timedelta64

_DURATION = re.compile(rf"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) ?({'|'.join(SECONDS)})?")
_FORMS = {"time_unit": "numbers", "date_order": "dates", "time_format": "any other spelling"}
_PERIODS = {"deg": 360.0, "rad": math.tau, "2pi": math.tau, "pi": math.pi}


class Angle(NamedTuple):
    """A measured column whose values wrap around."""

    column: Hashable
    period: float = 360.0


@dataclass(frozen=True)
class Options:
    """The options of `kalman run`, by their names. Without `time`, each row is one step."""

    time: str | None = None  # with commas between the names, if it has several columns
    by: tuple[str, ...] = ()
    time_unit: str | None = None
    time_step: float | None = None  # in seconds
    date_order: str | None = None
    time_format: str | None = None
    max_gap: int = MAX_GAP
    sort: bool = False
    angle: tuple[Angle, ...] = ()
    bad_rows: str = "stop"
    live: bool = False  # so rows that a restored state covers are skipped
    forget_after: float | None = None  # in seconds
    gaps: str = "exact"
    gate: float | None = None
    max_rejections: int = 5
    details: bool = True
    predictions: bool = True
    is_command: bool = False  # so messages name flags, not keywords

    def flag(self, name: str, value: str | None = None) -> str:
        """An option as its user would write it: --date-order dmy, or date_order="dmy"."""
        if self.is_command:
            return f"--{name.replace('_', '-')} {value or ''}".rstrip()
        return f'{name}="{value}"' if value else f"{name}="

    def check(self) -> None:
        """Refuse values that mean nothing, and options that contradict each other."""
        self._check_values()
        forms = [name for name in _FORMS if getattr(self, name)]
        needs_time = forms or self.time_step or self.sort or self.forget_after
        if needs_time and self.time is None:
            raise KalmanError(f"Name the column of times with {self.flag('time')}.")
        if len(forms) > 1:
            first, second = forms[:2]
            raise KalmanError(
                f"{self.flag(first)} is for {_FORMS[first]} and {self.flag(second)} for "
                f"{_FORMS[second]}. Give one."
            )
        if self.sort and self.live:
            raise KalmanError(
                f"{self.flag('sort')} needs all the rows. Leave out {self.flag('live')}."
            )

    def _check_values(self) -> None:
        choices = {"time_unit": (None, *SECONDS), "date_order": (None, *ORDERS)}
        for name, allowed in (choices | {"gaps": GAPS, "bad_rows": BAD_ROWS}).items():
            if getattr(self, name) not in allowed:
                listed = ", ".join(filter(None, allowed))
                raise KalmanError(f"{name} is {getattr(self, name)!r}. Give one of {listed}.")
        if not is_count(self.max_gap):
            raise KalmanError(f"max_gap is {self.max_gap!r}. Give a whole number, 0 or more.")
        if self.time_format is not None and not is_valid_format(self.time_format):
            raise KalmanError(
                f"The time format {self.time_format!r} cannot be used. Write it as for strptime, "
                f"such as %d/%m/%Y %H:%M. For Unix times, give {self.flag('time_unit', 's')}."
            )


def read_angle(given: object, period: object = None) -> Angle:
    """From "heading", "heading:24" or "heading:2pi", or from a column's name and a period."""
    column = given
    if period is None and isinstance(given, str) and ":" in given:
        name, _, text = given.rpartition(":")
        if _period(text) is not None:
            column = name
            period = text
    size = 360.0 if period is None else _period(period)
    if size is None or not 0 < size < math.inf or not isinstance(column, Hashable):
        raise KalmanError(
            f"The angle {column!r} has the period {period!r}. Give a column's name, and a positive "
            "number such as 360 (the default), or 2pi."
        )
    return Angle(column, size)


def _period(value: Any) -> float | None:
    try:
        return _PERIODS.get(value) or float(value)
    except (TypeError, ValueError):
        return None


def read_duration(value: object, unit: str | None) -> float | None:
    """The seconds in "20ms", in a timedelta, or in a number of `unit`s. None if it is no such."""
    seconds = math.nan
    if isinstance(value, datetime.timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, np.timedelta64):
        seconds = float(value.astype("timedelta64[ns]") / np.timedelta64(1, "s"))
    elif isinstance(value, Real):
        seconds = float(value) * SECONDS.get(unit or "s", 1)
    elif isinstance(value, str) and (parts := _DURATION.fullmatch(value.strip())):
        seconds = float(parts[1]) * SECONDS.get(parts[2] or unit or "s", 1)
    return seconds if 0 < seconds < math.inf else None
