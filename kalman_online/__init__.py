"""The runtime: load a gain schedule, and apply it to a stream of measurements.

The state update itself is `step` in _kernel/reference.py. Read that first.
"""

from kalman_online._core.errors import (
    DataError,
    GapWarning,
    KalmanError,
    KalmanWarning,
    ModelError,
    NoSteadyState,
    ScheduleError,
)
from kalman_online._core.results import Status, Trace
from kalman_online._filters.bank import FilterBank
from kalman_online._filters.filter import Filter
from kalman_online._filters.frame import filter_frame
from kalman_online._kernel import backend
from kalman_online._schedule.load import load
from kalman_online._schedule.schedule import RecoveryTable, Schedule, Step

__all__ = [
    "DataError",
    "Filter",
    "FilterBank",
    "GapWarning",
    "KalmanError",
    "KalmanWarning",
    "ModelError",
    "NoSteadyState",
    "RecoveryTable",
    "Schedule",
    "ScheduleError",
    "Status",
    "Step",
    "Trace",
    "backend",
    "filter_frame",
    "load",
]
