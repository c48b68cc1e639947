"""Dates and times of day as people write them, to seconds since 1970."""

import datetime
import functools
import re
from typing import NamedTuple

import numpy as np

from kalman_online._core.record import Array

ORDERS = ("ymd", "dmy", "mdy")
DAY = 86_400  # seconds
MONTH = 2_629_746  # the mean one, in seconds
EPOCH = datetime.datetime(1970, 1, 1)

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_ORNAMENT = re.compile(r"(?<=\d)(t$|st|nd|rd|th)|[年月日]")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])")
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d)(?:[.,](?P<decimals>\d+))?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?$"
)
_COMPACT = re.compile(
    r"((?:1[89]|2[01])\d\d)(\d\d)(?:(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?(\.\d+)?(z)?)?)?", re.ASCII
)
_ISO_SHAPE = re.compile(r"0000-00-00([T ]00:00(:00(\.0{1,9})?)?)?")
_ISO_ZONE = re.compile(r":[\d.]+(Z|[+-]\d\d:?\d\d)$")
_DIGITS_TO_ZEROS = str.maketrans("123456789", "0" * 9)


class Date(NamedTuple):
    seconds: int  # since 1970, in UTC if there is a zone
    fraction: float
    has_zone: bool


def read_date(cell: str, order: str) -> Date:
    """Read one cell, or raise ValueError.

    The order is one of ORDERS, "compact" for 19580329, or "clock" for a time without a date.
    """
    text = cell.strip().lower()
    if order == "compact":
        text = _with_separators(text)
    clock = _CLOCK.search(text)
    if clock is None:
        return Date(_midnight(text, order), 0.0, False)
    seconds = _seconds_of_day(clock, order) - _zone_offset(clock)
    date = text[: clock.start()]
    if date or order != "clock":
        seconds += _midnight(date, order)
    fraction = float("0." + (clock["decimals"] or ""))
    return Date(seconds, fraction, bool(clock["utc"] or clock["sign"]))


def read_iso(cells: list[str]) -> Array | None:
    """As `read_date`, but many times quicker: (rows, 2) if all are ISO 8601 times in one zone."""
    found = _ISO_ZONE.search(cells[0])
    zone = found[1] if found else ""
    text = "\n".join(cells) + "\n"
    share_zone = text.count(zone + "\n") == len(cells)
    fit_nanoseconds = min(cells) > "1700" and max(cells) < "2200"
    if not (share_zone and fit_nanoseconds):
        return None
    text = text.replace(zone + "\n", "\n")[:-1]
    shapes = set(text.translate(_DIGITS_TO_ZEROS).split("\n"))
    if not all(map(_ISO_SHAPE.fullmatch, shapes)):
        return None
    try:
        times = split_seconds(np.array(text.split("\n"), "datetime64[ns]"))
        times[:, 0] += read_date(f"00:00{zone}", "clock").seconds
    except ValueError:
        return None
    return times


def split_seconds(values: Array) -> Array:
    """NumPy's dates or durations as whole seconds and their fractions, (rows, 2)."""
    whole = values.astype(f"{values.dtype.kind}8[s]")
    fraction = (values - whole) / np.timedelta64(1, "s")
    return np.column_stack([whole.astype(np.int64), fraction])


def months_later(seconds: Array, months: Array) -> Array:
    """The same day and time, so many months on. The last day of a month stays the last."""
    days, time_of_day = np.divmod(seconds.astype(np.int64), DAY)
    date = days.astype("datetime64[D]")
    month = date.astype("datetime64[M]")
    is_last_day = (date + 1).astype("datetime64[M]") != month
    target = month + months
    last_day = (target + 1).astype("datetime64[D]") - 1
    same_day = target.astype("datetime64[D]") + (date - month)
    later = np.where(is_last_day, last_day, np.minimum(same_day, last_day))
    return np.asarray(later.astype(np.int64) * DAY + time_of_day)


def _with_separators(compact: str) -> str:
    parts = _COMPACT.fullmatch(compact)
    if parts is None:
        raise ValueError(compact)
    year, month, day, hour, minute, second, decimals, zone = parts.groups("")
    clock = f"{hour or '00'}:{minute or '00'}:{second or '00'}{decimals}{zone}"
    return f"{year}-{month}-{day or 1} {clock}"


def _seconds_of_day(clock: re.Match[str], order: str) -> int:
    hour = int(clock["hour"])
    latest_hour = 12 if clock["half"] else 24
    if hour > latest_hour and order != "clock":  # without a date, the hours may run on
        raise ValueError(clock[0])
    if clock["half"]:
        hour %= 12
    if clock["half"] == "p":
        hour += 12
    return 3600 * hour + 60 * int(clock["minute"]) + int(clock["second"] or 0)


def _zone_offset(clock: re.Match[str]) -> int:
    offset = 3600 * int(clock["zone_hours"] or 0) + 60 * int(clock["zone_minutes"] or 0)
    return -offset if clock["sign"] == "-" else offset


@functools.lru_cache(256)
def _midnight(date: str, order: str) -> int:
    year, month, day = _year_month_day(_fields(date), order)
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(date)
    midnight = datetime.datetime(_year(year), _month(month), int(day))
    return (midnight - EPOCH).days * DAY


def _fields(date: str) -> list[str]:
    date = _ORNAMENT.sub(" ", _WEEKDAY.sub("", date))
    if quarter := _QUARTER.fullmatch(date):
        first_month = 3 * int(quarter[2]) - 2
        return [quarter[1], str(first_month)]
    return [field for field in re.split(r"[-/., ]+", date) if field]


def _year_month_day(fields: list[str], order: str) -> tuple[str, str, str]:
    if order == "clock" or len(fields) not in (2, 3):
        raise ValueError(fields)
    if len(fields) == 2:  # a month, which needs its year in full
        month, year = sorted(fields, key=_is_full_year)
        if not _is_full_year(year):
            raise ValueError(fields)
        return year, month, "1"
    if _is_full_year(fields[0]):
        order = "ymd"
    elif order == "ymd" and fields[1].isalpha():  # 29-Mar-58 is never a year first
        raise ValueError(fields)
    given = dict(zip(order, fields, strict=True))
    return given["y"], given["m"], given["d"]


def _is_full_year(field: str) -> bool:
    return len(field) == 4 and not field.isalpha()


def _year(field: str) -> int:
    year = int(field)
    if len(field) == 4:
        return year
    return year + (1900 if year >= 69 else 2000)  # as in POSIX


def _month(field: str) -> int:
    for number, name in enumerate(_MONTHS.split(), 1):
        if len(field) >= 3 and name.startswith(field):
            return number
    return int(field)
