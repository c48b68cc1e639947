"""Read a column of dates that are text.

Most cells of a log have the same layout, and those are read together as a matrix of digits. That
is some hundred times quicker than `read_date`, which has the last word on any other cell.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from kalman_offline._series.cells import Cells
from kalman_offline._series.keys import number_values
from kalman_offline._series.times.calendar import first_day
from kalman_offline._series.times.layout import Layout, layout_of
from kalman_offline._support.dates import DAY, Date, read_date
from kalman_online._core.record import Array

_FEW = 32  # cells, which are quicker to read one by one
_LAYOUTS = 12  # that are tried on a column
_WIDEST = 48  # characters
_MOST_DIGITS = 9  # of a field, to fit in 32 bits
_LIMITS = {"year": (1800, 2199), "month": (1, 12), "day": (1, 31), "hour": (0, 23)}
_LIMITS |= {"minute": (0, 59), "second": (0, 59), "decimals": (0, 10**9)}
_LIMITS |= {"zone_hours": (0, 99), "zone_minutes": (0, 99)}
_CONSTANT = {"zone", "utc", "sign"}  # fields that all the cells of one layout share


def read_texts(cells: Cells, order: str, has_zone: bool) -> Array:
    """The times, in one of `read_date`'s orders. All must have a zone, or none."""

    def read_one(cell: str) -> Date:
        return read_date(cell, order)

    if len(cells) <= _FEW:
        return read_each(cells, read_one, has_zone)
    times = np.full((len(cells), 3), np.nan)
    unread = np.arange(len(cells))
    characters = _characters(cells)
    for _ in range(_LAYOUTS):
        layout = _numeric_layout(characters, order, has_zone)
        if layout is None:
            break
        is_read, found = _read_layout(characters, layout)
        if is_read.all() and len(unread) == len(cells):
            return found
        times[unread[is_read]] = found[is_read]
        unread = unread[~is_read]
        characters = characters[:, ~is_read]
    if len(unread):
        times[unread] = read_each(cells.take(unread), read_one, has_zone)
    return times


def read_each(cells: Cells, read: Callable[[str], Date], has_zone: bool) -> Array:
    """The times, cell by cell. Series share their times, so each is read once."""
    distinct, code = number_values(cells.texts())
    times = np.full((len(distinct), 3), np.nan)
    for number, cell in enumerate(distinct):
        with contextlib.suppress(ValueError):
            seconds, fraction, zone = read(cell)
            if (zone is not None) == has_zone:
                times[number] = seconds, fraction, zone or 0
    return np.asarray(times[code])


def _characters(cells: Cells) -> Array:
    """The bytes of the cells, one cell a column, with zeros after a short one. Perhaps none."""
    rows = cells.fixed_width() if hasattr(cells, "fixed_width") else None
    if rows is None:
        texts = cells.texts()
        widest = max(map(len, texts))
        rows = np.zeros((0, 0), np.uint8)
        if 0 < widest <= _WIDEST:
            with contextlib.suppress(UnicodeEncodeError):
                rows = np.array(texts, f"S{widest}").view(np.uint8).reshape(-1, widest)
    return np.ascontiguousarray(rows.T)


def _numeric_layout(characters: Array, order: str, has_zone: bool) -> Layout | None:
    """That of the first cell, if it is a time whose fields are all plain numbers."""
    if not characters.size:
        return None
    cell = characters[:, 0].tobytes().rstrip(b"\0").decode("latin-1")
    if not _is_bare_time(cell, order, has_zone):
        return None
    layout = layout_of(cell, order)
    for name in layout.keys() - _CONSTANT:
        field = cell[slice(*layout[name])]
        if name not in _LIMITS or not field.isdecimal() or len(field) > _MOST_DIGITS:
            return None
    return layout


def _is_bare_time(cell: str, order: str, has_zone: bool) -> bool:
    if not cell.isascii() or cell != cell.strip():
        return False
    try:
        return (read_date(cell, order).zone is not None) == has_zone
    except ValueError:
        return False


def _read_layout(characters: Array, layout: Layout) -> tuple[Array, Array]:
    """Which cells have the layout of the first and are valid, and the times of those."""
    is_read = np.ones(characters.shape[1], bool)
    is_digit = np.zeros(len(characters), bool)
    fields = {}
    for name in layout.keys() - _CONSTANT:
        place = slice(*layout[name])
        is_digit[place] = True
        digits = characters[place] - np.uint8(ord("0"))
        fields[name] = _whole_numbers(digits)
        if name == "year" and len(digits) == 2:
            fields[name] += np.where(fields[name] >= 69, 1900, 2000)  # as in POSIX
        least, greatest = _LIMITS[name]
        is_read &= (digits.max(axis=0) <= 9) & (fields[name] >= least) & (fields[name] <= greatest)
    marks = characters[~is_digit]
    is_read &= (marks == marks[:, :1]).all(axis=0)

    days, is_in_month = _days_since_1970(fields, is_read)
    times = np.zeros((len(is_read), 3))
    zone = 3600 * fields.get("zone_hours", 0) + 60 * fields.get("zone_minutes", 0)
    if "sign" in layout and characters[layout["sign"][0], 0] == ord("-"):
        zone = -zone
    clock = 3600 * fields.get("hour", 0) + 60 * fields.get("minute", 0) + fields.get("second", 0)
    times[:, 0] = days * DAY + (clock - zone)
    if "decimals" in layout:
        times[:, 1] = fields["decimals"] / 10.0 ** len(range(*layout["decimals"]))
    times[:, 2] = zone
    return is_read & is_in_month, times


def _whole_numbers(digits: Array) -> Array:
    numbers = digits[0].astype(np.int32)
    for digit in digits[1:]:
        numbers *= 10
        numbers += digit
    return np.asarray(numbers)


def _days_since_1970(fields: dict[str, Array], is_read: Array) -> tuple[Array | int, Array | bool]:
    """The days, and whether each lies in its month."""
    if "year" not in fields or not is_read.any():
        return 0, True
    months = 12 * (fields["year"] - 1970) + fields["month"] - 1
    months[~is_read] = months[is_read.argmax()]
    first = months.min()
    starts = first_day(np.arange(first, months.max() + 2))
    months -= first
    days = starts.take(months) + (fields.get("day", 1) - 1)
    return days, days < starts[1:].take(months)
