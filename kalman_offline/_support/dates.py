"""Dates and times of day as people write them, to seconds since 1970."""

import calendar
import datetime
import functools
import re
from typing import NamedTuple

ORDERS = ("ymd", "dmy", "mdy")
DAY = 86_400  # seconds
MONTH = 2_629_746  # the mean one, in seconds
EPOCH = datetime.datetime(1970, 1, 1)

MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)

# These match text in lower case.
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*(?=\W)")
_ORNAMENT = re.compile(r"(?<=\d)(t$|st|nd|rd|th)|[年月日]")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])")
_ZONE = r"(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d)(?:[.,](?P<decimals>\d+))?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
    rf"\s*(?P<zone>{_ZONE})$"
)
COMPACT = re.compile(
    r"(?P<year>(?:1[89]|2[01])\d\d)(?P<month>\d\d)(?:(?P<day>\d\d)"
    r"(?:t?(?P<hour>\d\d)(?P<minute>\d\d)(?:(?P<second>\d\d)(?:\.(?P<decimals>\d+))?)?"
    rf"(?P<zone>{_ZONE}))?)?",
    re.ASCII,
)
PARTS = re.compile(
    r"(?P<year>\d+) (?P<month>\d+)(?: (?P<day>\d+)(?: (?P<hour>\d+)"
    r"(?: (?P<minute>\d+)(?: (?P<second>\d+)(?:\.(?P<decimals>\d+))?)?)?)?)?"
)


class Date(NamedTuple):
    seconds: int  # since 1970, in UTC if there is a zone
    fraction: float
    zone: int | None  # in seconds east of Greenwich


def read_date(cell: str, order: str) -> Date:
    """Read one cell, or raise ValueError.

    The order is one of ORDERS, "compact" for 19580329, "parts" for 1958 3 29 14, or "clock" for a
    time without a date.
    """
    text = cell.strip().lower()
    if order in ("compact", "parts"):
        text = _with_separators(text, COMPACT if order == "compact" else PARTS)
        order = "ymd"
    clock = CLOCK.search(text)
    if clock is None:
        return Date(_midnight(text, order), 0.0, None)
    zone = _zone_offset(clock)
    seconds = _seconds_of_day(clock, order) - (zone or 0)
    date = text[: clock.start()]
    if date or order != "clock":
        seconds += _midnight(date, order)
    return Date(seconds, float("0." + (clock["decimals"] or "")), zone)


def date_fields(date: str, order: str) -> dict[str, str]:
    """The fields of a date in lower case, by name and in the order in which they are written."""
    date = _ORNAMENT.sub(" ", WEEKDAY.sub("", date))
    if quarter := _QUARTER.fullmatch(date):
        return {"year": quarter[1], "quarter": quarter[2]}
    fields = [field for field in re.split(r"[-/., ]+", date) if field]
    if order == "clock" or len(fields) not in (2, 3):
        raise ValueError(date)
    if len(fields) == 2:
        return dict(zip(_names_of_two(*fields), fields, strict=True))
    if _is_full_year(fields[0]):
        order = "ymd"
    elif order == "ymd" and fields[1].isalpha():  # 29-Mar-58 is never a year first
        raise ValueError(date)
    names = [{"y": "year", "m": "month", "d": "day"}[letter] for letter in order]
    return dict(zip(names, fields, strict=True))


def _with_separators(text: str, pattern: re.Pattern[str]) -> str:
    match = pattern.fullmatch(text)
    if match is None:
        raise ValueError(text)
    fields = match.groupdict("")
    date = f"{fields['year']}-{fields['month']}-{fields['day'] or 1}"
    clock = ":".join(fields[name].zfill(2) for name in ("hour", "minute", "second"))
    return f"{date} {clock}.{fields['decimals'] or 0}{fields.get('zone', '')}"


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


def _zone_offset(clock: re.Match[str]) -> int | None:
    if not clock["zone"]:
        return None
    offset = 3600 * int(clock["zone_hours"] or 0) + 60 * int(clock["zone_minutes"] or 0)
    return -offset if clock["sign"] == "-" else offset


@functools.lru_cache(256)
def _midnight(date: str, order: str) -> int:
    fields = date_fields(date, order)
    year = fields["year"]
    month = fields.get("month", "1")
    day = fields.get("day", "1")
    if len(year) not in (2, 4) or len(day) > 2 or (month.isdecimal() and len(month) > 2):
        raise ValueError(date)
    if "quarter" in fields:
        month = str(3 * int(fields["quarter"]) - 2)
    midnight = datetime.datetime(_year(year), _month(month), int(day))
    later_days = int(fields.get("day_of_year", "1")) - 1
    if not 0 <= later_days < 365 + calendar.isleap(midnight.year):
        raise ValueError(date)
    return ((midnight - EPOCH).days + later_days) * DAY


def _names_of_two(first: str, second: str) -> tuple[str, str]:
    """A date of two fields needs its year in full."""
    if _is_full_year(first):
        is_ordinal = len(second) == 3 and second.isdecimal()
        return "year", "day_of_year" if is_ordinal else "month"
    if _is_full_year(second):
        return "month", "year"
    raise ValueError(first, second)


def _is_full_year(field: str) -> bool:
    return len(field) == 4 and not field.isalpha()


def _year(field: str) -> int:
    year = int(field)
    if len(field) == 4:
        return year
    return year + (1900 if year >= 69 else 2000)  # as in POSIX


def _month(field: str) -> int:
    for number, name in enumerate(MONTH_NAMES, 1):
        if len(field) >= 3 and name.startswith(field):
            return number
    return int(field)
