"""The cells of a time column: numbers, dates, times of day or durations."""

import datetime
import functools
import itertools
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kalman_offline._series.batch import Fault, Origin, TimeColumn, quoted
from kalman_offline._series.cells import Cells, Instants, Parts, text_at
from kalman_offline._series.options import Options
from kalman_offline._series.times import calendar, formats
from kalman_offline._series.times.numbers import read_numbers
from kalman_offline._series.times.spelling import spell_like
from kalman_offline._series.times.texts import read_each, read_texts
from kalman_offline._support.dates import ORDERS, Date, read_date
from kalman_online import KalmanError
from kalman_online._core.record import Array

_HEAD_ROWS = 1000  # that show the form


@dataclass(frozen=True)
class Stamps:
    """How the times are written, as far as the cells so far have shown.

    A form is "number", "duration", one of `read_date`'s orders, or a format that has a %.
    """

    forms: tuple[str, ...] = ()  # that fit all the cells
    example: str = ""  # the first cell that is a time
    words: tuple[int, ...] = ()  # of the example in each column, if the time has several
    zone: datetime.tzinfo | None = None  # if the column's type states one

    @property
    def are_numbers(self) -> bool:
        return self.forms == ("number",)

    @property
    def are_dates(self) -> bool:
        return self.forms not in (("number",), ("duration",))

    @property
    def are_times_of_day(self) -> bool:
        form = self.forms[0]
        return form == "clock" or ("%" in form and not formats.has_date(form))

    def axis_label(self, names: str) -> str:
        """The label of an axis of these times, which is in UTC if they state a zone."""
        spells_zone = self.are_dates and any(_has_zone(self.example, form) for form in self.forms)
        has_zone = spells_zone or self.zone is not None
        return f"{names} (UTC)" if has_zone else names

    def checkpoint(self) -> dict[str, Any]:
        state: dict[str, Any] = {"forms": list(self.forms), "example": self.example}
        if self.words:
            state["words"] = list(self.words)
        if self.zone is not None:
            state["zone"] = str(self.zone)
        return state

    def restored(self, state: dict[str, Any]) -> "Stamps":
        """A date order may settle what earlier runs left open, and a format may be a new one."""
        saved = tuple(state["forms"])
        has_format = any("%" in form for form in self.forms)
        continues_dates = has_format and saved not in (("number",), ("duration",))
        if not state["example"] or (continues_dates and saved != self.forms):
            return self
        forms = tuple(form for form in self.forms if form in saved) or saved
        zone = calendar.zone_named(state.get("zone"))
        return Stamps(forms, state["example"], tuple(state.get("words", ())), zone)

    def read(
        self, column: TimeColumn, origin: Origin, options: Options
    ) -> tuple[Array, "Stamps", Fault]:
        """The times, what is now known of their form, and the rows that have none."""
        known = self if self.example else self._with_example(column.cells)
        cells = _typed(column.cells, known.forms)
        if isinstance(cells, Instants):
            known = replace(known, zone=cells.zone)
        times = np.full((len(cells), 3), np.nan)
        if known.example:
            times, known = known._read_best(cells, column, origin, options)
        unread = np.flatnonzero(np.isnan(times[:, 0]))
        return times, known, Fault(unread, functools.partial(known._error, column, origin, options))

    def spell(self, times: Array) -> list[list[str]]:
        """Dates in the example's spelling: a list of cells for each column of the time."""
        local = calendar.as_datetimes(times, "us") + times[:, 2].astype("m8[s]")
        spell = functools.cache(self._spell)  # series share their times
        cells = list(map(spell, local.tolist(), times[:, 2].tolist()))
        if not self.words:
            return [cells]
        edges = [0, *itertools.accumulate(self.words[:-1]), None]
        split = [cell.split() for cell in cells]
        return [[" ".join(words[a:b]) for words in split] for a, b in itertools.pairwise(edges)]

    def _spell(self, moment: datetime.datetime, offset: float) -> str:
        form = self.forms[0]
        if _has_zone(self.example, form):
            moment = moment.replace(tzinfo=datetime.timezone(datetime.timedelta(seconds=offset)))
        if "%" in form:
            return formats.spell_formatted(moment, form, self.example)
        return spell_like(moment, self.example, form)

    def _with_example(self, cells: Cells) -> "Stamps":
        """What the first cell that is a time shows; nothing, if none of the first is one."""
        head = cells.take(np.arange(min(len(cells), _HEAD_ROWS)))
        for row, text in enumerate(head.texts()):
            rest = head.take(np.arange(row, len(head)))
            guess = replace(self, example=text.strip(), forms=self.forms or _likely_forms(rest))
            first = _typed(rest.take(np.arange(1)), guess.forms)
            forms = [form for form in guess.forms if not np.isnan(guess._read(form, first)[0, 0])]
            if forms:
                columns = first.columns if isinstance(first, Parts) else []
                words = tuple(len(text_at(column, 0).split()) for column in columns)
                return replace(guess, forms=tuple(forms), words=words)
        return self

    def _read_best(
        self, cells: Cells, column: TimeColumn, origin: Origin, options: Options
    ) -> tuple[Array, "Stamps"]:
        """In the forms that fit the most cells, which must then agree."""
        if len(self.forms) == 1:
            return self._read(self.forms[0], cells), self
        readings = {form: self._read(form, cells) for form in self.forms}
        misfits = {form: np.isnan(times[:, 0]).sum() for form, times in readings.items()}
        forms = tuple(form for form in self.forms if misfits[form] == min(misfits.values()))
        seconds = np.nan_to_num([readings[form][:, 0] for form in forms])
        differs = (seconds != seconds[0]).any(axis=0)
        if differs.any():
            flags = " or ".join(options.flag("date_order", form) for form in forms)
            fault = f"is ambiguous: it does not show which number is the day. Give {flags}."
            raise column.error(origin, int(differs.argmax()), fault)
        return readings[forms[0]], replace(self, forms=forms)

    def _read(self, form: str, cells: Cells) -> Array:
        if form == "number":
            return read_numbers(cells)
        has_zone = _has_zone(self.example, form)
        if isinstance(cells, Instants):
            is_duration = cells.values.dtype.kind == "m"
            if is_duration == (form == "duration") and (cells.zone is not None) == has_zone:
                return calendar.split_seconds(cells.values, cells.zone)
        elif "%" in form:
            return read_each(cells, functools.partial(_read_one, form=form), has_zone)
        elif form != "duration":
            return read_texts(cells, form, has_zone)
        return np.full((len(cells), 3), np.nan)

    def _error(self, column: TimeColumn, origin: Origin, options: Options, row: int) -> KalmanError:
        cell = column.cells.take(np.array([row]))
        if np.isnan(cell.numbers()[0]):
            shown = quoted(cell.texts()[0].strip())
            fault = f"The time is missing ({shown}). Give every row its time."
            return origin.error(row, fault, column.name)
        if options.time_format:
            fault = f"does not fit {options.flag('time_format', options.time_format)}. Correct one."
        elif row == 0 or not self.example:
            fault = _how_to_write(cell, self.example, options)
        else:
            fault = f"is not a time of the same form as the first, {quoted(self.example)}. "
            fault += "Correct it."
            if cell.texts()[0].strip().isdecimal():
                fault += f" If these are plain numbers, give {options.flag('time_unit')}."
        return column.error(origin, row, fault)


def _how_to_write(cell: Cells, example: str, options: Options) -> str:
    fault = "cannot be read as a time"
    if example:
        fault += f" like {quoted(example)}"
    wanted = "Give numbers, or dates such as 2024-03-29 14:30:00"
    if isinstance(cell, Parts):
        wanted = "Name the columns of the year, month, day, hour, minute and second in that order"
    return (
        f"{fault}. {wanted}, or give {options.flag('time_format')}. "
        f"Check any {options.flag('date_order')} or {options.flag('time_unit')}."
    )


def _typed(cells: Cells, forms: tuple[str, ...]) -> Cells:
    """A file's column of timestamps as Instants, which need no parsing."""
    typed = cells.instants() if hasattr(cells, "instants") else None
    if typed is None or forms == ("number",):
        return cells
    return Instants(typed[0], calendar.zone_named(typed[1]))


def _likely_forms(cells: Cells) -> tuple[str, ...]:
    if isinstance(cells, Instants):
        return ("duration",) if cells.values.dtype.kind == "m" else ("ymd",)
    first = text_at(cells, 0).strip()
    if isinstance(cells, Parts) and _fits(first, "parts"):
        return ("parts",)
    if _fits(first, "compact") and _are_mostly_compact(cells):
        return ("compact",)
    if np.isfinite(cells.take(np.arange(1)).numbers()[0]):
        return ("number",)
    return _likely_orders(first)


def _are_mostly_compact(cells: Cells) -> bool:
    """Numbers are dates only if nine in ten could be: then the others are faults."""
    return bool(np.mean([_fits(cell, "compact") for cell in cells.texts()]) >= 0.9)


def _likely_orders(first: str) -> tuple[str, ...]:
    if _fits(first, "clock"):
        return ("clock",)
    if not any(_fits(first, order) for order in ORDERS):
        return formats.WELL_KNOWN
    if re.match(r"\d\d?\.\d\d?\.\d{4}", first):  # no country puts the month first with points
        return ("dmy",)
    return ("ymd",) if re.match(r"\d{4}", first) else ORDERS


def _read_one(cell: str, form: str) -> Date:
    return formats.read_formatted(cell, form) if "%" in form else read_date(cell, form)


def _fits(cell: str, form: str) -> bool:
    try:
        _read_one(cell, form)
    except ValueError:
        return False
    return True


@functools.lru_cache(16)
def _has_zone(cell: str, form: str) -> bool:
    return form != "duration" and _fits(cell, form) and _read_one(cell, form).zone is not None
