"""Where the fields of a date stand in a cell, to read others like it quickly and to write more."""

import functools
import re

from kalman_offline._support.dates import CLOCK, COMPACT, PARTS, WEEKDAY, date_fields

Layout = dict[str, tuple[int, int]]  # each field's start and end, by its name in `dates`


@functools.lru_cache(64)
def layout_of(cell: str, order: str) -> Layout:
    """The cell must be one that `read_date` reads in that order, and have no space around it."""
    text = cell.lower()
    if order in ("compact", "parts"):
        pattern = COMPACT if order == "compact" else PARTS
        return _spans(pattern.fullmatch(text))
    clock = CLOCK.search(text)
    date = text[: clock.start()] if clock else text
    return _date_spans(date, order) | _spans(clock)


def _spans(match: re.Match[str] | None) -> Layout:
    if match is None:
        return {}
    return {name: match.span(name) for name, text in match.groupdict().items() if text}


def _date_spans(date: str, order: str) -> Layout:
    spans = {}
    end = 0
    if weekday := WEEKDAY.match(date):
        spans["weekday"] = weekday.span()
        end = weekday.end()
    for name, field in date_fields(date, order).items() if date else ():
        start = date.index(field, end)
        end = start + len(field)
        spans[name] = (start, end)
        if name == "day" and date[end : end + 2] in ("st", "nd", "rd", "th"):
            spans["ordinal"] = (end, end + 2)
    return spans
