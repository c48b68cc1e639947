"""Steps of days and months, which go by the local calendar and so vary in length."""

import contextlib
import datetime
import zoneinfo

import numpy as np

from kalman_offline._support.dates import DAY, EPOCH, MONTH
from kalman_online import DataError
from kalman_online._core.record import Array

_CLOCK_CHANGES = (0, 1800, 3600)  # in seconds, to or from summer time
_FIRST_SECOND = -62_135_424_000  # these are two days within the years 1 to 9999
_LAST_SECOND = 253_402_128_000


def split_seconds(values: Array, zone: datetime.tzinfo | None = None) -> Array:
    """NumPy's dates or durations as times."""
    unit, multiple = np.datetime_data(values.dtype)
    ticks_a_second = {"ms": 10**3, "us": 10**6, "ns": 10**9}.get(unit)
    times = np.zeros((len(values), 3))
    if ticks_a_second and multiple == 1:
        ticks = values.astype(np.int64)
        seconds = ticks // ticks_a_second
        times[:, 1] = (ticks - seconds * ticks_a_second) / ticks_a_second
    else:
        whole = values.astype(f"{values.dtype.kind}8[s]")
        seconds = whole.astype(np.int64)
        times[:, 1] = (values - whole) / np.timedelta64(1, "s")
    times[:, 0] = seconds
    if zone is not None:
        times[:, 2] = offsets_in(zone, times[:, 0])
    times[np.isnat(values)] = np.nan
    return times


def as_datetimes(times: Array, unit: str, kind: str = "M") -> Array:
    """Times in seconds as NumPy's dates, or with the kind "m" as durations, in "us" or "ns"."""
    ticks_a_second = {"us": 10**6, "ns": 10**9}[unit]
    whole = times[:, 0].astype(np.int64) * ticks_a_second
    ticks = whole + np.rint(times[:, 1] * ticks_a_second).astype(np.int64)
    return np.asarray(ticks.astype(f"{kind}8[{unit}]"))


def zone_named(name: str | None) -> datetime.tzinfo | None:
    """From a name such as Europe/Berlin or +01:00. One that this computer lacks is UTC."""
    if name is None:
        return None
    with contextlib.suppress(ValueError):
        return datetime.datetime.strptime(name.removeprefix("UTC"), "%z").tzinfo
    with contextlib.suppress(ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        return zoneinfo.ZoneInfo(name)
    return datetime.UTC


def offsets_in(zone: datetime.tzinfo, seconds: Array) -> Array:
    """The zone's offset at each of these times in UTC. It is looked up day by day."""
    fixed = zone.utcoffset(None)
    if fixed is not None:
        return np.full(len(seconds), fixed.total_seconds())
    days, day = np.unique(seconds // DAY, return_inverse=True)
    offsets = _look_up(zone, days * DAY)[day]
    changes_that_day = offsets != _look_up(zone, (days + 1) * DAY)[day]
    minutes, minute = np.unique(seconds[changes_that_day] // 60, return_inverse=True)
    offsets[changes_that_day] = _look_up(zone, minutes * 60)[minute]
    return np.asarray(offsets)


def in_whole_days(intervals: Array, times: Array, before: Array) -> Array:
    """The intervals as whole days, if only a change of the clocks keeps some from being so."""
    days = np.rint(intervals / DAY) * DAY
    changes = abs(intervals - days)
    shows_days = (changes == 0).any() or (times[:, 2] != before[:, 2]).any()
    if shows_days and (days > 0).all() and np.isin(changes, _CLOCK_CHANGES).all():
        return np.asarray(days)
    return intervals


def are_months_apart(times: Array, before: Array) -> bool:
    """Whether each date has the day of the month of the one before, as far as its month allows."""
    for shift in (0, DAY // 2):  # in UTC, local midnight may fall on either of two days
        day, is_last = _day_of_month(times[:, 0] + times[:, 2] + shift)
        day_before, was_last = _day_of_month(before[:, 0] + before[:, 2] + shift)
        if ((is_last | (day >= day_before)) & (was_last | (day <= day_before))).all():
            return True
    return False


def inner_days(times: Array) -> Array:
    """The local day of the month; 0 for a month's last day, which may stand for a later one."""
    day, is_last = _day_of_month(times[:, 0] + times[:, 2])
    return np.where(is_last, 0, day)


def later(
    times: Array, inner_day: Array, ahead: Array, step: float, zone: datetime.tzinfo | None
) -> Array:
    """Dates so many steps `ahead`. Whole days and months keep the local time of day.

    `inner_day` is the latest of `inner_days` that was not 0. Without a `zone`, the offset stays.
    """
    if (times[:, 0] + ahead * step >= _LAST_SECOND + 2 * DAY).any():
        raise DataError("The forecast passes the year 9999. Ask for fewer steps.")
    result = times.copy()
    if step % MONTH == 0:
        months = ahead * int(step // MONTH)
        result[:, 0] = _months_later(times[:, 0] + times[:, 2], months, inner_day) - times[:, 2]
    else:
        result[:, :2] += np.column_stack(np.divmod(ahead * step, 1))
    if zone is None:
        return result
    if step % MONTH == 0 or step % DAY == 0:
        local = result[:, 0] + times[:, 2]
        result[:, 0] = local - _offsets_at_local(zone, local)
    result[:, 2] = offsets_in(zone, result[:, 0])
    return result


def _look_up(zone: datetime.tzinfo, seconds: Array) -> Array:
    start = EPOCH.replace(tzinfo=datetime.UTC)
    offsets = []
    for second in seconds.clip(_FIRST_SECOND, _LAST_SECOND).tolist():
        local = (start + datetime.timedelta(seconds=second)).astimezone(zone)
        offsets.append((local.replace(tzinfo=None) - EPOCH).total_seconds() - second)
    return np.array(offsets, float)


def _offsets_at_local(zone: datetime.tzinfo, local: Array) -> Array:
    """A local time that the clocks skip is moved forward, and one that they repeat is the first."""
    earlier = offsets_in(zone, local - DAY)
    after = offsets_in(zone, local + DAY)
    is_before_change = offsets_in(zone, local - earlier) == earlier
    is_after_change = offsets_in(zone, local - after) == after
    return np.where(is_after_change & ~is_before_change, after, earlier)


def _day_of_month(seconds: Array) -> tuple[Array, Array]:
    """From 1, and whether it is the month's last."""
    date = (seconds // DAY).astype(np.int64).astype("datetime64[D]")
    month = date.astype("datetime64[M]")
    is_last = (date + np.timedelta64(1, "D")).astype("datetime64[M]") != month
    return (date - month).astype(np.int64) + 1, is_last


def _months_later(seconds: Array, months: Array, inner_day: Array) -> Array:
    """The same day and time. A month's last day stays the last, unless earlier rows say another."""
    day, is_last = _day_of_month(seconds)
    day = np.where(is_last, np.where(inner_day >= day, inner_day, 31), day)
    days, time_of_day = np.divmod(seconds.astype(np.int64), DAY)
    month = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + months
    last_day = first_day(month + 1) - 1
    date = np.minimum(first_day(month) + day - 1, last_day)
    return np.asarray(date * DAY + time_of_day)


def first_day(month: Array) -> Array:
    """Of each month. Months and days are counted from the start of 1970."""
    return month.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
