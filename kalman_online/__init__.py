"""The runtime: load a gain schedule, and apply it to a stream of measurements."""

from kalman_online._errors import (
    DataError,
    GapWarning,
    KalmanError,
    ModelError,
    NoSteadyState,
    ScheduleError,
)
from kalman_online._schedule.load import load
from kalman_online._schedule.schedule import Schedule

__all__ = [
    "DataError",
    "GapWarning",
    "KalmanError",
    "ModelError",
    "NoSteadyState",
    "Schedule",
    "ScheduleError",
    "load",
]
