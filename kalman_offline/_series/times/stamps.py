"""The cells of a time column: numbers, dates, times of day or durations."""

import contextlib
import datetime
import re
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from kalman_offline._series.batch import Origin, TimeColumn, quoted
from kalman_offline._series.cells import Cells, Instants, Values
from kalman_offline._series.options import Options
from kalman_offline._support import dates
from kalman_offline._support.dates import DAY, MONTH, ORDERS, read_date
from kalman_online import DataError, KalmanError
from kalman_online._core.record import Array

_HEAD_ROWS = 1000  # that show whether numbers are dates
_YEAR_10000 = 253_402_300_800  # in seconds since 1970


@dataclass(frozen=True)
class Stamps:
    """How the times are written, as far as the cells so far have shown."""

    forms: tuple[str, ...] = ()  # that fit them all: "number", "duration" or read_date's orders
    example: str = ""  # the first cell

    @property
    def are_numbers(self) -> bool:
        return self.forms == ("number",)

    @property
    def are_dates(self) -> bool:
        return self.forms not in (("number",), ("duration",))

    def read(self, column: TimeColumn, origin: Origin, options: Options) -> tuple[Array, "Stamps"]:
        """The times, in seconds unless they are numbers, and what is now known of their form."""
        known = replace(self, example=self.example or _first_text(column.cells))
        if not known.forms:
            known = replace(known, forms=_likely_forms(column.cells, known.example))
        readings = {form: known._read_as(form, column.cells) for form in known.forms}
        readable = max(map(len, readings.values()))
        if readable < len(column.cells):
            raise known._unreadable(column, origin, readable, options)
        forms = tuple(form for form in known.forms if len(readings[form]) == readable)
        times = readings[forms[0]]
        differs = np.any([(readings[form] != times).any(axis=1) for form in forms[1:]], axis=0)
        if differs.any():
            flags = " or ".join(options.flag("date_order", form) for form in forms)
            fault = f"is ambiguous: it does not show which number is the day. Give {flags}."
            raise column.error(origin, int(differs.argmax()), fault)
        return times, replace(known, forms=forms)

    def later(self, times: Array, offsets: Array) -> Array:
        """Each time plus its offset. For dates, a multiple of MONTH is that many months."""
        later = times.copy()
        if not self.are_dates:
            later[:, 1] += offsets
            return later
        if (times.sum(axis=1) + offsets >= _YEAR_10000).any():
            raise DataError("The forecast passes the year 9999. Ask for fewer steps.")
        in_months = offsets % MONTH == 0
        months = (offsets[in_months] // MONTH).astype(np.int64)
        later[in_months, 0] = dates.months_later(times[in_months, 0], months)
        later[~in_months] += np.column_stack(np.divmod(offsets[~in_months], 1))
        return later

    def spell(self, times: Array, offsets: Array, step: float) -> list[str]:
        """The cells for `later` times. The `step` tells how fine they must be."""
        if not self.are_dates:
            return list(map(_spell_number, times.tolist(), offsets.tolist()))
        zone = "Z" if read_date(self.example, self.forms[0]).has_zone else ""
        moments = as_datetimes(self.later(times, offsets), "us").tolist()
        return [self._spell_date(moment, step, zone) for moment in moments]

    def _spell_date(self, moment: datetime.datetime, step: float, zone: str) -> str:
        if self.forms == ("compact",) and self.example.isdecimal():
            return f"{moment:%Y%m%d%H%M%S}"[: len(self.example)]
        if self.forms == ("clock",):
            return moment.time().isoformat() + zone
        has_time_of_day = ":" in self.example or zone or step < DAY or moment.hour
        if not has_time_of_day:
            return moment.date().isoformat()
        separator = "T" if re.search(r"\dT\d", self.example) else " "
        return moment.isoformat(separator) + zone

    def _read_as(self, form: str, cells: Cells) -> Array:
        """The times up to the first cell that does not fit the form."""
        if form == "number":
            return _read_numbers(cells)
        if not isinstance(cells, Instants):
            return _read_dates(cells.texts(), form, self.example)
        is_duration = cells.values.dtype.kind == "m"
        if is_duration != (form == "duration") or cells.has_zone != _has_zone(self.example, form):
            return np.empty((0, 2))
        return dates.split_seconds(cells.values[: _leading(~np.isnat(cells.values))])

    def _unreadable(
        self, column: TimeColumn, origin: Origin, row: int, options: Options
    ) -> KalmanError:
        cell = column.cells.texts()[row].strip()
        if np.isnan(column.cells.numbers()[row]):
            fault = f"The time is missing ({quoted(cell)}). Give every row its time."
            return origin.error(row, fault, column.name)
        if cell == self.example:
            fault = (
                "cannot be read as a time. Give numbers, or dates such as 2024-03-29 14:30:00, "
                f"and check any {options.flag('date_order')} or {options.flag('time_unit')}."
            )
            return column.error(origin, row, fault)
        fault = f"is not a time of the same form as the first, {quoted(self.example)}. Correct it."
        if cell.isdecimal():
            fault += f" If these are plain numbers, give {options.flag('time_unit')}."
        return column.error(origin, row, fault)


def as_datetimes(times: Array, unit: str, kind: str = "M") -> Array:
    """Times in seconds as NumPy's dates, or with the kind "m" as durations, in "us" or "ns"."""
    ticks_a_second = {"us": 10**6, "ns": 10**9}[unit]
    whole = times[:, 0].astype(np.int64) * ticks_a_second
    ticks = whole + np.rint(times[:, 1] * ticks_a_second).astype(np.int64)
    return np.asarray(ticks.astype(f"{kind}8[{unit}]"))


def _first_text(cells: Cells) -> str:
    if isinstance(cells, Instants | Values):
        cells = replace(cells, values=cells.values[:1])
    return cells.texts()[0].strip()


def _likely_forms(cells: Cells, first: str) -> tuple[str, ...]:
    if isinstance(cells, Instants):
        return ("duration",) if cells.values.dtype.kind == "m" else ("ymd",)
    if _fits(first, "compact"):
        # Numbers are dates only if nine in ten could be: then the others are faults.
        fitting = [_fits(cell, "compact") for cell in cells.texts()[:_HEAD_ROWS]]
        if np.mean(fitting) >= 0.9:
            return ("compact",)
    if np.isfinite(cells.numbers()[0]):
        return ("number",)
    if _fits(first, "clock"):
        return ("clock",)
    if re.match(r"\d\d?\.\d\d?\.\d{4}", first):  # no country puts the month first with points
        return ("dmy",)
    return ("ymd",) if re.match(r"\d{4}", first) else ORDERS


def _fits(cell: str, form: str) -> bool:
    try:
        read_date(cell, form)
    except ValueError:
        return False
    return True


def _has_zone(cell: str, form: str) -> bool:
    return _fits(cell, form) and read_date(cell, form).has_zone


def _leading(is_good: Array) -> int:
    """How many are good before the first that is not."""
    return len(is_good) if is_good.all() else int(is_good.argmin())


def _read_numbers(cells: Cells) -> Array:
    values = cells.numbers()
    is_time = abs(values).astype(float) < 1e100  # so that no interval overflows
    if np.iscomplexobj(values):
        is_time &= [not re.search("[ij]", cell, re.IGNORECASE) for cell in cells.texts()]
    values = values[: _leading(is_time)].real
    times = np.column_stack([np.zeros(len(values)), values])
    large = np.flatnonzero(abs(times[:, 1]) >= 2**53)
    if len(large):
        nearest = times[large, 1]
        times[large] = np.column_stack([nearest, _lost_digits(cells, large, nearest)])
    return times


def _lost_digits(cells: Cells, rows: Array, nearest: Array) -> Array:
    """What the cells in these rows exceed their nearest floats by."""
    exact = cells.numbers()[rows]
    if exact.dtype.kind not in "iu":
        exact = np.array(cells.texts(), object)[rows]
    if (abs(nearest) < 2**63).all():
        with contextlib.suppress(ValueError, OverflowError):
            return np.asarray(exact.astype(np.int64) - nearest.astype(np.int64))
    pairs = zip(exact.tolist(), nearest.tolist(), strict=True)
    return np.array([Decimal(cell) - Decimal(near) for cell, near in pairs], float)


def _read_dates(cells: list[str], form: str, example: str) -> Array:
    """All have a time zone, or none has. Series share their times, so each is read once."""
    if not _fits(example, form):
        return np.empty((0, 2))
    has_zone = _has_zone(example, form)
    if form in ORDERS and len(cells) > 1 and _has_zone(cells[0], form) == has_zone:
        times = dates.read_iso(cells)
        if times is not None:
            return times
    numbers: dict[str, int] = {}
    distinct = []
    with contextlib.suppress(ValueError):
        for cell in dict.fromkeys(cells):
            date = read_date(cell, form)
            if date.has_zone != has_zone:
                break
            numbers[cell] = len(distinct)
            distinct.append(date[:2])
    code = np.array(list(map(numbers.get, cells)), float)  # NaN from the first bad cell on
    code = code[: _leading(~np.isnan(code))].astype(np.int64)
    return np.asarray(np.array(distinct, float).reshape(-1, 2)[code])


def _spell_number(time: list[float], offset: float) -> str:
    """In decimal arithmetic, so that 0.1 after 0.2 is 0.3."""
    whole, part = time
    total = Decimal(whole) + Decimal(repr(part)) + Decimal(f"{offset:.14g}")
    return f"{total.normalize():f}"
