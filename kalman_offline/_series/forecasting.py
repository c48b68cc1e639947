"""Steps that are yet to come, for each series in turn."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kalman_offline._series.batch import Key, Origin
from kalman_offline._series.filtering import Filtering
from kalman_offline._series.options import Options
from kalman_offline._series.results import FORECAST, Estimates
from kalman_offline._series.steps import Rows, future_rows
from kalman_offline._series.times.clock import Clock
from kalman_online import FilterBank
from kalman_online._core.record import Array

_ROWS_AT_ONCE = 2**12


@dataclass(frozen=True)
class Forecast:
    """Some future rows. The clock makes their times from `latest` and `ahead`."""

    keys: list[Key]  # one a row
    rows: Rows
    estimates: Estimates
    latest: Array  # the record of each row's series
    ahead: Array  # steps, from 1


@dataclass(frozen=True)
class Forecasting:
    """Forecasts k steps in pieces, to bound the memory."""

    filtering: Filtering
    clock: Clock
    options: Options
    k: int

    def forecasts(self, bank: FilterBank, keys: list[Key], latest: Array) -> Iterator[Forecast]:
        """The next k steps of these keys, on copies of their filters."""
        series_at_once = max(_ROWS_AT_ONCE // self.k, 1)
        for first in range(0, len(keys), series_at_once):
            some = slice(first, first + series_at_once)
            filters = bank.select(keys[some])
            for start in range(0, self.k, _ROWS_AT_ONCE):
                ahead = np.arange(start, min(start + _ROWS_AT_ONCE, self.k)) + 1
                yield self._advance(filters, keys[some], latest[some], ahead)

    def _advance(
        self, filters: FilterBank, keys: list[Key], latest: Array, ahead: Array
    ) -> Forecast:
        series = np.arange(len(keys)).repeat(len(ahead))
        ahead = np.tile(ahead, len(keys))
        latest = latest.take(series)
        rows = future_rows(self.filtering.model, series, latest, ahead, self.clock)
        option = f"--forecast {self.k}" if self.options.is_command else f"forecast={self.k}"
        origin = Origin(lambda row, fault, _: f"{option}, step {ahead[row]:,}: {fault}")
        estimates = self.filtering.advance(filters, rows, origin).estimates
        status = np.full(len(ahead), FORECAST, np.uint8)
        return Forecast(
            keys=list(map(keys.__getitem__, series.tolist())),
            rows=dataclasses.replace(rows, series=latest["serial"]),
            estimates=dataclasses.replace(estimates, status=status),
            latest=latest,
            ahead=ahead,
        )
