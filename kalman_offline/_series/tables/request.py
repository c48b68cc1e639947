"""The keywords that `estimate`, `Estimator`, `fit` and `check` share, checked once."""

import dataclasses
from collections.abc import Hashable
from typing import Any

from kalman_offline._series.options import SECONDS, Duration, Options, read_duration
from kalman_offline._series.tables.reading import Labels, Wanted, listed
from kalman_online import KalmanError


def read_request(
    time: Hashable | None,
    by: Labels | None,
    columns: Labels | None,
    missing: object,
    time_step: Duration | None,
    **others: Any,
) -> tuple[Wanted, Options]:
    """The columns that are wanted, and the options. `others` are further fields of those."""
    wanted = Wanted(time, listed(by), listed(columns), listed(missing))
    for name in (time, *wanted.by, *wanted.columns):
        if not isinstance(name, Hashable):
            raise KalmanError(
                f"A {type(name).__name__} names no column. Put its values in the table, and give "
                "that column's name."
            )
    unit = others.get("time_unit")
    seconds = read_duration(time_step, unit if isinstance(unit, str) else None)
    if time_step is not None and seconds is None:
        raise KalmanError(
            f"time_step is {time_step!r}. Give a positive number, a timedelta, or text such as "
            f'"20ms" with one of the units {", ".join(SECONDS)}.'
        )
    options = Options(by=tuple(map(str, wanted.by)), time_step=seconds, **others)
    return wanted, with_time(options, time)


def with_time(options: Options, time: Hashable | None) -> Options:
    return dataclasses.replace(options, time=None if time is None else str(time))
