"""Take rows through a bank of filters, with the absent steps between them."""

import contextlib
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import kalman_offline
from kalman_offline._model.continuous import interval_matrices
from kalman_offline._model.model import Model
from kalman_offline._series.clock import is_uneven
from kalman_offline._series.options import RunOptions
from kalman_offline._series.series import Rows, joined, selected
from kalman_online import (
    DataError,
    FilterBank,
    GapWarning,
    KalmanError,
    NoSteadyState,
    Schedule,
    ScheduleError,
)
from kalman_online._core.arrays import row_error
from kalman_online._core.record import Array

FORECAST = 16  # a flag beside those of Status

_CELLS_AT_ONCE = 2**18
_BANK_ROW = re.compile(r"Row (\d+)( \([^)]*\))?")  # as a bank names one: not a user's number


@dataclass(frozen=True)
class Estimates:
    x: Array
    std: Array
    nis: Array
    status: Array


def schedule_of(source: Schedule | Model, options: RunOptions) -> Schedule:
    if isinstance(source, Schedule):
        return source
    try:
        return kalman_offline.design(source)
    except NoSteadyState as error:
        if options.gaps == "stored":
            raise NoSteadyState(f"{error} Or run it without --gaps stored.") from None
        return kalman_offline.design(source, steps=1)  # replan goes on from there


class Filters:
    """One filter for each series."""

    def __init__(self, schedule: Schedule, options: RunOptions) -> None:
        self._schedule, self._options = schedule, options
        self._uneven = is_uneven(schedule, options)
        self.bank = self._new_bank(exact=options.gaps != "stored")
        self.first_gap: tuple[int, str] | None = None  # the latest rows' GapWarning, and its row

    def take(self, rows: Rows) -> Estimates:
        """Filter the rows. A long run of absent steps is taken in pieces, to bound the memory."""
        ends = np.cumsum(rows.absent + 1)
        n = len(self._schedule.states)  # an uneven step has matrices of its own
        size = max(_CELLS_AT_ONCE // ((n * n if self._uneven else n) + rows.Y.shape[1]), 1)
        parts, self.first_gap = [], None
        for start in range(0, ends[-1], size):
            places = np.arange(start, min(start + size, ends[-1]))
            if ends[-1] == len(ends):
                parts.append(self._trace(rows, places, rows.Y[places], rows.u[places]))
                continue
            owners = np.searchsorted(ends, places, side="right")
            has_row = places == ends[owners] - 1
            Y = np.where(has_row[:, None], rows.Y[owners], np.nan)
            u = np.where(has_row[:, None], rows.u[owners], rows.held[owners])
            parts.append(selected(self._trace(rows, owners, Y, u), has_row))
        estimates = joined(parts)
        if not np.isfinite(estimates.x).all():
            raise row_error(
                DataError,
                int(np.argmin(np.isfinite(estimates.x).all(axis=1))),
                "The estimate has grown past the largest number. Check the size of the samples, "
                "and whether the model is unstable over a long gap.",
            )
        return estimates

    def prepare_forecast(self) -> None:
        """Stored gains do not know a forecast's variance, so leave them if the filters can."""
        if self._options.gaps == "stored":
            with contextlib.suppress(ScheduleError):
                exact = self._new_bank(exact=True)
                exact.restore(self.bank.checkpoint())
                self.bank = exact

    def _new_bank(self, exact: bool) -> FilterBank:
        gate: dict[str, Any] = {
            "gate": self._options.gate,
            "max_rejections": self._options.max_rejections,
        }
        replans = exact and self._schedule.optimal  # given gains are meant to be used
        return FilterBank(
            self._schedule, gaps=kalman_offline.replan if replans else "stored", **gate
        )

    def _trace(self, rows: Rows, owners: Array, Y: Array, u: Array) -> Estimates:
        """Take some steps, each of which is or leads up to the row that owns it."""
        timing = {}
        if self._uneven:
            timing["matrices"] = interval_matrices(self._schedule, rows.interval[owners])
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", GapWarning)
                trace = self.bank.trace(rows.series[owners], Y, u if u.shape[1] else None, **timing)
        except KalmanError as error:
            if (step := getattr(error, "row", None)) is None:
                raise
            fault = _BANK_ROW.sub("This row", str(error), count=1)
            raise row_error(type(error), owners[step], fault) from None
        for warning in caught:
            if found := _BANK_ROW.match(message := str(warning.message)):
                self.first_gap = owners[int(found[1])], "A step" + message[found.end() :]
            else:
                warnings.warn(warning.message, stacklevel=1)
        return Estimates(trace.x, trace.std, trace.nis, trace.status)
