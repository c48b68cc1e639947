"""What decides the steps and the filtering, in the command and in Python alike."""

import datetime
import math
import re
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real

import numpy as np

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
MAX_GAP = 1_000_000

Duration = float | str | datetime.timedelta | np.timedelta64

_DURATION = re.compile(rf"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) ?({'|'.join(SECONDS)})?")


@dataclass(frozen=True)
class Options:
    """The options of `kalman run`, by their names. Without `time`, each row is one step."""

    time: str | None = None
    by: tuple[str, ...] = ()
    time_unit: str | None = None
    time_step: float | None = None  # in seconds
    date_order: str | None = None
    max_gap: int = MAX_GAP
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
        choices = {"time_unit": (None, *SECONDS), "date_order": (None, *ORDERS), "gaps": GAPS}
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                listed = ", ".join(filter(None, allowed))
                raise KalmanError(f"{name} is {getattr(self, name)!r}. Give one of {listed}.")
        if not is_count(self.max_gap):
            raise KalmanError(f"max_gap is {self.max_gap!r}. Give a whole number, 0 or more.")
        describes_times = self.time_unit or self.time_step or self.date_order
        if describes_times and self.time is None:
            raise KalmanError(f"Name the column of times with {self.flag('time')}.")
        if self.time_unit and self.date_order:
            raise KalmanError(
                f"{self.flag('time_unit')} is for numbers and {self.flag('date_order')} for dates. "
                "Give one."
            )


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
