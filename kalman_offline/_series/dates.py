"""Dates and times of day as people write them, to seconds since 1970 and back."""

import calendar
import datetime
import functools
import re

import numpy as np

from kalman_offline._series.options import MONTH
from kalman_online._core.record import Array

ORDERS = ("ymd", "dmy", "mdy")

_EPOCH = datetime.datetime(1970, 1, 1)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:(z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?)$"
)
_ISO_SHAPE = re.compile(r"0000-00-00([T ]00:00(:00(\.0{1,9})?)?)?")
_ISO_ZONE = re.compile(r":[\d.]+(Z|[+-]\d\d:?\d\d)$")
_ZEROS = str.maketrans("123456789", "0" * 9)
_COMPACT = re.compile(
    r"((?:1[89]|2[01])\d\d)(\d\d)(?:(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?(\.\d+)?(z)?)?)?", re.ASCII
)


def read_date(cell: str, order: str) -> tuple[int, float, bool]:
    """Whole seconds, their fraction, and whether a time zone is given. Raises ValueError.

    The order is one of ORDERS, "compact" for 19580329, or "clock" for a time without a date.
    """
    text = cell.strip().lower()
    if order == "compact":
        if not (parts := _COMPACT.fullmatch(text)):
            raise ValueError(cell)
        text = "{}-{}-{} {}:{}:{}".format(
            *parts.group(1, 2), parts[3] or 1, *parts.groups("00")[3:6]
        )
        text += (parts[7] or "") + (parts[8] or "")
    if not (clock := _CLOCK.search(text)):
        return _midnight(text, order), 0.0, False
    hours, minutes, seconds, digits, half, zone, sign, zone_hours, zone_minutes = clock.groups("")
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    if order != "clock" and int(hours) > (12 if half else 24):
        raise ValueError(cell)
    whole = 3600 * hour + 60 * int(minutes) + int(seconds or 0)
    if sign:
        whole -= int(sign + "60") * (60 * int(zone_hours) + int(zone_minutes or 0))
    date = text[: clock.start()]
    midnight = 0 if order == "clock" and not date else _midnight(date, order)
    return midnight + whole, float("0." + digits), bool(zone or sign)


def read_iso(cells: list[str]) -> Array | None:
    """As read_date, but many times quicker: (rows, 2) if all are ISO times in one zone."""
    zone = found[1] if (found := _ISO_ZONE.search(cells[0])) else ""
    text = "\n".join(cells) + "\n"
    if text.count(zone + "\n") != len(cells) or not "1700" < min(cells) <= max(cells) < "2200":
        return None
    text = text.replace(zone + "\n", "\n")[:-1]
    if not all(map(_ISO_SHAPE.fullmatch, set(text.translate(_ZEROS).split("\n")))):
        return None
    try:
        times = np.array(text.split("\n"), "datetime64[ns]").view(np.int64)
        shift = read_date(f"00:00{zone}", "clock")[0]
    except ValueError:
        return None
    return np.column_stack([times // 10**9 + shift, times % 10**9 / 1e9])


@functools.lru_cache(256)
def _midnight(date: str, order: str) -> int:
    date = re.sub(r"(?<=\d)(t$|st|nd|rd|th)|[年月日]", " ", _WEEKDAY.sub("", date))
    fields = [field for field in re.split(r"[-/., ]+", date) if field]
    if quarter := re.fullmatch(r"(\d{4})[- ]?q([1-4])", date):
        fields = [quarter[1], str(3 * int(quarter[2]) - 2)]
    named = [field for field in fields if field.isalpha()]
    if order == "clock" or len(fields) not in (2, 3):
        raise ValueError(date)
    if len(fields) == 2:  # a month, which needs a year in full
        year, month = sorted(fields, key=lambda field: len(field) != 4 or field in named)
        given = {"y": year if len(year) == 4 else "", "m": month, "d": "1"}
    elif len(fields[0]) == 4 and fields[0] not in named:
        given = dict(zip("ymd", fields, strict=True))
    else:
        given = dict(zip(order, fields, strict=True))
        if named == [fields[1]] and order == "ymd":  # 29-Mar-58 is never a year first
            raise ValueError(date)
    if len(given["y"]) not in (2, 4) or len(given["d"]) > 2:
        raise ValueError(date)
    number = int(given["y"])
    if len(given["y"]) == 2:
        number += 1900 if number >= 69 else 2000  # as in POSIX
    return (datetime.datetime(number, _month(given["m"]), int(given["d"])) - _EPOCH).days * 86_400


def _month(field: str) -> int:
    names = enumerate(_MONTHS.split(), 1)
    return next((n for n, name in names if field[2:] and name.startswith(field)), 0) or int(field)


def later(whole: float, fraction: float, seconds: float) -> datetime.datetime:
    """The time so many seconds on. A multiple of MONTH is that many months of the calendar."""
    start = _EPOCH + datetime.timedelta(seconds=whole) + datetime.timedelta(seconds=fraction)
    if seconds % MONTH:
        return start + datetime.timedelta(seconds=seconds)
    year, month = divmod(12 * start.year + start.month - 1 + int(seconds // MONTH), 12)
    days = calendar.monthrange(year, month + 1)[1]
    ends_month = start.day == calendar.monthrange(start.year, start.month)[1]
    return start.replace(year, month + 1, days if ends_month else min(start.day, days))
