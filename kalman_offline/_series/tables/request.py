"""The keywords that `estimate`, `Estimator`, `fit` and `check` share, checked once."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from kalman_offline._series.options import (
    SECONDS,
    Angle,
    Duration,
    Options,
    read_angle,
    read_duration,
)
from kalman_offline._series.tables.finding import Labels, Wanted, listed
from kalman_online import KalmanError

Angles = Hashable | Sequence[Hashable] | Mapping[Any, float]  # columns, perhaps with their periods


def read_request(
    time: Labels | None,
    by: Labels | None,
    columns: Labels | None,
    missing: object,
    time_step: Duration | None,
    angle: Angles | None = None,
    forget_after: Duration | None = None,
    **others: Any,
) -> tuple[Wanted, Options]:
    """The columns that are wanted, and the options. `others` are further fields of those."""
    if isinstance(time, list):
        time = tuple(time) if len(time) > 1 else next(iter(time), None)
    for name in (time, *listed(by), *listed(columns)):
        _require_label(name)
    angles = _read_angles(angle)
    wanted = Wanted(
        time, listed(by), listed(columns), _read_missing(missing), tuple(a.column for a in angles)
    )
    unit = others.get("time_unit")
    options = Options(
        by=tuple(map(str, wanted.by)),
        time_step=_read_seconds("time_step", time_step, unit),
        forget_after=_read_seconds("forget_after", forget_after, unit),
        angle=angles,
        **others,
    )
    return wanted, with_time(options, wanted.time)


def with_time(options: Options, time: Hashable | None) -> Options:
    name = None if time is None else ",".join(map(str, listed(time)))
    return dataclasses.replace(options, time=name)


def _require_label(name: object) -> None:
    try:
        hash(name)
    except TypeError:
        raise KalmanError(
            f"A {type(name).__name__} names no column. Put its values in the table, and give "
            "that column's name."
        ) from None


def _read_seconds(name: str, value: Duration | None, unit: object) -> float | None:
    seconds = read_duration(value, unit if isinstance(unit, str) else None)
    if value is not None and seconds is None:
        raise KalmanError(
            f"{name} is {value!r}. Give a positive number, a timedelta, or text such as "
            f'"20ms" with one of the units {", ".join(SECONDS)}.'
        )
    return seconds


def _read_angles(given: Angles | None) -> tuple[Angle, ...]:
    if isinstance(given, Mapping):
        return tuple(read_angle(column, period) for column, period in given.items())
    return tuple(map(read_angle, listed(given)))


def _read_missing(given: object) -> tuple[tuple[Hashable | None, object], ...]:
    """Each marker with its column, or with None if it holds for all."""
    if isinstance(given, Mapping):
        return tuple((name, each) for name, markers in given.items() for each in listed(markers))
    rules = []
    for marker in listed(given):
        name, _, text = marker.rpartition("=") if isinstance(marker, str) else ("", "", "")
        rules.append((name, text) if name and text else (None, marker))
    return tuple(rules)
