"""The cells of a time column: numbers, dates, or times of day.

A time is two floats to be added, so that nanoseconds since 1970 keep every digit. The first is
exact, and only the second has been rounded.
"""

import contextlib
import re
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from kalman_offline._io.tables.cells import is_missing, to_number
from kalman_offline._io.tables.columns import Column
from kalman_offline._io.tables.table import quoted
from kalman_offline._series.dates import ORDERS, later, read_date, read_iso
from kalman_online import DataError
from kalman_online._core.arrays import row_error
from kalman_online._core.record import Array


@dataclass
class Stamps:
    """Learns how the times are written, from the first ones."""

    forms: list[str]  # those that have fitted every cell so far: "number", or read_date's orders
    example: str = ""  # the first cell

    def read(self, column: Column) -> Array:
        """The times, (rows, 2), in seconds if they are dates."""
        self.example = self.example or column.texts()[0].strip()
        self.forms = self.forms or _likely_forms(column)
        if self.forms == ["number"]:
            return _numbers(column, self.example)
        cells = column.texts()
        readings = {form: _dates(cells, form, self.example) for form in self.forms}
        if (row := max(map(len, readings.values()))) < len(cells):
            raise _unreadable(cells, row, self.example)
        self.forms = [form for form in self.forms if len(readings[form]) == len(cells)]
        times = np.array([readings[form] for form in self.forms])
        for row in np.flatnonzero((times != times[0]).any(axis=(0, 2)))[:1]:
            flags = " or ".join(f"--date-order {form}" for form in self.forms)
            fault = f"{quoted(cells[row])} is ambiguous: it does not show which number is the day."
            raise row_error(DataError, row, f"{fault} Give {flags}.")
        return np.asarray(times[0])

    def spell(self, time: Array, offset: float, step: float) -> str:
        """The cell for a time `offset` after another. The `step` tells how fine it must be."""
        whole, part = time.tolist()
        if self.forms == ["number"]:
            total = Decimal(whole) + Decimal(repr(part)) + Decimal(f"{offset:.14g}")
            return f"{total.normalize():f}"
        try:
            moment = later(whole, part, offset)
        except (OverflowError, ValueError):
            raise DataError("The forecast passes the year 9999. Ask for fewer steps.") from None
        zone = "Z" * read_date(self.example, self.forms[0])[2]
        if self.forms == ["compact"] and self.example.isdecimal():
            return f"{moment:%Y%m%d%H%M%S}"[: len(self.example)]
        if self.forms == ["clock"]:
            return moment.time().isoformat() + zone
        if ":" not in self.example and not zone and step >= 86_400 and not moment.hour:
            return moment.date().isoformat()
        return moment.isoformat("T" if re.search(r"\dT\d", self.example) else " ") + zone


def _likely_forms(column: Column) -> list[str]:
    cells = column.texts()
    first = cells[0].strip()
    # Numbers are dates only if nine in ten could be: then the others are faults.
    if len(_dates([first], "compact", first)):
        fitting = sum(len(_dates([cell], "compact", first)) for cell in cells)
        if fitting >= 0.9 * len(cells):
            return ["compact"]
    if np.isfinite(column.numbers()[0]):
        return ["number"]
    if len(_dates([first], "clock", first)):
        return ["clock"]
    if re.match(r"\d\d?\.\d\d?\.\d{4}", first):  # no country puts the month first with points
        return ["dmy"]
    return ["ymd"] if re.match(r"\d{4}", first) else list(ORDERS)


def _numbers(column: Column, example: str) -> Array:
    values = column.numbers()
    is_time = abs(values).astype(float) < 1e100  # so that no interval overflows
    if np.iscomplexobj(values):
        is_time &= [isinstance(to_number(cell.strip()), float) for cell in column.texts()]
    for row in np.flatnonzero(~is_time)[:1]:
        raise _unreadable(column.texts(), row, example)
    times = np.column_stack([np.zeros(len(values)), values.real])
    if len(large := np.flatnonzero(abs(times[:, 1]) >= 2**53)):
        cells = column.texts()
        pairs = zip(large.tolist(), times[large, 1].tolist(), strict=True)
        times[large] = [(near, float(Decimal(cells[row]) - Decimal(near))) for row, near in pairs]
    return times


def _dates(cells: list[str], form: str, example: str) -> Array:
    """The times up to the first cell that does not fit. All have a time zone, or none has."""
    times = []
    with contextlib.suppress(ValueError):
        zoned = read_date(example, form)[2]
        is_iso = form in ORDERS and len(cells) > 1 and read_date(cells[0], form)[2] == zoned
        if is_iso and (quick := read_iso(cells)) is not None:
            return quick
        for cell in cells:
            whole, fraction, has_zone = read_date(cell, form)
            if has_zone != zoned:
                break
            times.append((whole, fraction))
    return np.array(times, float)


def _unreadable(cells: list[str], row: int, example: str) -> Exception:
    if is_missing(cell := cells[row].strip()):
        fault = f"The time is missing ({quoted(cell)}). Give every row its time."
    elif cell == example:
        fault = (
            f"{quoted(cell)} cannot be read as a time. Give numbers, or dates such as "
            "2024-03-29 14:30:00, and check any --date-order or --time-unit."
        )
    else:
        fault = (
            f"{quoted(cell)} is not a time of the same form as the first, {quoted(example)}. "
            "Correct it."
        )
        fault += " If these are plain numbers, give --time-unit." * cell.isdecimal()
    return row_error(DataError, row, fault)
