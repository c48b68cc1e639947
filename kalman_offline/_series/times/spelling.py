"""Write a date as the data writes its own."""

import datetime

from kalman_offline._series.times.formats import decimals_of
from kalman_offline._series.times.layout import Layout, layout_of
from kalman_offline._support.dates import MONTH_NAMES

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WITHIN_ZONE = ("utc", "sign", "zone_hours", "zone_minutes")


def spell_like(moment: datetime.datetime, example: str, order: str) -> str:
    """The example with the moment's fields in it; ISO 8601 if it has no place for all of them."""
    layout = layout_of(example, order)
    if not _can_hold(layout, moment):
        return moment.isoformat(" ") if "year" in layout else moment.timetz().isoformat()
    written = {name: example[start:end] for name, (start, end) in layout.items()}
    text = example
    for name in sorted(layout.keys() - _WITHIN_ZONE, key=layout.__getitem__, reverse=True):
        start, end = layout[name]
        text = text[:start] + _field(name, moment, written) + text[end:]
    return text


def _can_hold(layout: Layout, moment: datetime.datetime) -> bool:
    needs = {
        "hour": moment.hour,
        "minute": moment.minute,
        "second": moment.second or moment.microsecond,
    }
    if "year" in layout and "day_of_year" not in layout:
        needs["day"] = moment.day > 1
    if "quarter" in layout:
        needs["month"] = moment.month % 3 != 1
    return all(name in layout for name, is_needed in needs.items() if is_needed)


def _field(name: str, moment: datetime.datetime, written: dict[str, str]) -> str:
    old = written[name]
    if name == "zone":
        return _zone(moment, written)
    if name == "decimals":
        return decimals_of(moment, len(old))
    if not old.isdecimal():
        return _in_case_of(old, _word(name, moment, old))
    number = str(_number(name, moment, written))
    if _is_padded(name, written):
        number = number.zfill(len(old))
    if name == "second" and moment.microsecond and "decimals" not in written:
        number += "." + decimals_of(moment, 0)
    return number


def _number(name: str, moment: datetime.datetime, written: dict[str, str]) -> int:
    if name == "year":
        return int(moment.year % 10 ** len(written[name]))
    if name == "quarter":
        return (moment.month + 2) // 3
    if name == "day_of_year":
        return moment.timetuple().tm_yday
    if name == "hour" and "half" in written:
        return (moment.hour - 1) % 12 + 1
    return int(getattr(moment, name))


def _is_padded(name: str, written: dict[str, str]) -> bool:
    """29 does not show whether days have a leading zero, but 3 for the month beside it does."""
    if name not in ("month", "day") or written[name].startswith("0"):
        return True
    return "ordinal" not in written and all(
        len(written.get(other, "")) != 1 for other in ("month", "day")
    )


def _word(name: str, moment: datetime.datetime, old: str) -> str:
    if name == "half":
        return "a" if moment.hour < 12 else "p"
    if name == "ordinal":
        last_digit = 0 if moment.day in (11, 12, 13) else moment.day % 10
        return {1: "st", 2: "nd", 3: "rd"}.get(last_digit, "th")
    word = MONTH_NAMES[moment.month - 1] if name == "month" else _WEEKDAYS[moment.weekday()]
    is_in_full = len(old) > 3 and old.lower() in MONTH_NAMES + _WEEKDAYS
    return word if is_in_full else word[:3]


def _in_case_of(old: str, word: str) -> str:
    if old.isupper():
        return word.upper()
    return word if old.islower() else word.title()


def _zone(moment: datetime.datetime, written: dict[str, str]) -> str:
    offset = f"{moment:%z}"[:5]  # such as +0100
    name = written.get("utc", "")
    if "sign" not in written:
        return name if offset == "+0000" else f"{offset[:3]}:{offset[3:]}"
    if ":" in written["zone"]:
        return f"{name}{offset[:3]}:{offset[3:]}"
    if "zone_minutes" not in written:
        offset = offset.removesuffix("00")
    return name + offset
