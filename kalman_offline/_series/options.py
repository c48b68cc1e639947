"""What a run is asked to do."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

MONTH = 2_629_746  # the mean one, in seconds
SECONDS = {"ns": Fraction(1, 10**9), "us": Fraction(1, 10**6), "ms": Fraction(1, 1000)} | {
    unit: Fraction(seconds)
    for unit, seconds in {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}.items()
}
SECONDS |= {"month": Fraction(MONTH), "year": Fraction(12 * MONTH)}


@dataclass(frozen=True)
class TimeOptions:
    """How rows get their steps. Without `time`, each row is one."""

    time: str | None
    time_unit: str | None
    time_step: float | None  # in seconds
    date_order: str | None
    max_gap: int


@dataclass(frozen=True)
class RunOptions(TimeOptions):
    """The command's options, by their names."""

    by: tuple[str, ...] | None
    gaps: str
    gate: float | None
    max_rejections: int
    details: bool
    state: Path | None
    smooth: bool
    forecast: int
    plot: Path | None
