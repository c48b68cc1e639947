"""Count what the data lacked, so that no gap goes unreported."""

from collections import Counter

import numpy as np

from kalman_offline._model.shorthand import count
from kalman_offline._series.batch import Origin
from kalman_offline._series.filtering import Caution
from kalman_offline._series.options import Options
from kalman_offline._series.steps import Rows
from kalman_offline._series.times.clock import JITTER, Clock
from kalman_offline._series.times.wording import several_series
from kalman_online._core.record import Array
from kalman_online._core.statespace import VARYING, StateSpace, at_rows, time_stack

Tally = Counter[str]


def tally_rows(model: StateSpace, rows: Rows, clock: Clock) -> Tally:
    planned = at_rows(model, "observed", rows.step)
    is_empty = np.isnan(rows.Y)
    return Counter(
        rows=len(rows.Y),
        missing=int(np.count_nonzero(planned & is_empty)),
        unplanned=int(np.count_nonzero(~planned & ~is_empty)),
        absent=int(rows.absent.sum()),
        irregular=int(np.count_nonzero(rows.irregular)),
        repeated=int(np.count_nonzero(_repeats(rows, clock))),
    )


def repeated_time(rows: Rows, clock: Clock, options: Options) -> list[Caution]:
    """A warning about the first row that has the time of the row before, if any has.

    A row with only some of the samples gets none: two sensors' logs may well share an instant.
    """
    is_empty = np.isnan(rows.Y)
    is_partial = is_empty.any(axis=1) & ~is_empty.all(axis=1)
    repeats = _repeats(rows, clock) & ~is_partial
    if not repeats.any():
        return []
    fault = (
        "The time is that of the series' row before, so both rows measure one state at one "
        f"instant. {several_series(options)} If the time of day is in another column, name both "
        f"in {options.flag('time')}."
    )
    return [Caution(int(repeats.argmax()), fault)]


def refuse_gaps(
    model: StateSpace, rows: Rows, rejected: Array, origin: Origin, options: Options
) -> None:
    """Raise an error at the first absent step, missing sample or rejected row."""
    missing = at_rows(model, "observed", rows.step) & np.isnan(rows.Y)
    is_gap = missing.any(axis=1) | rejected | (rows.absent > 0)
    if not is_gap.any():
        return
    row = int(is_gap.argmax())
    if rows.absent[row]:
        fault = f"The time skips {count(rows.absent[row], 'step')} before this row"
    elif rejected[row]:
        fault = "The gate rejects this row"
    else:
        fault = f"The sample of {model.outputs[missing[row].argmax()]} is missing"
    remedy = f"Mend the data, or give {options.flag('gaps', 'exact')}."
    raise origin.error(row, f"{fault}, and {options.flag('gaps').rstrip('=')} is raise. {remedy}")


def alterations(tally: Tally, clock: Clock, model: StateSpace, options: Options) -> dict[str, str]:
    """A warning about each kind of thing that was not used as it stood."""
    found = {}
    if tally["unplanned"]:
        found["unplanned"] = (
            f"Left out: {count(tally['unplanned'], 'sample')} at steps where the model does "
            "not observe that output. Check that the data starts where its pattern does."
        )
    if tally["irregular"] and not clock.is_exact:
        remedy = "use a continuous model, which takes intervals as they are"
        if model.continuous is not None and options.time_step:
            remedy = f"leave out {options.flag('time_step')} to take intervals as they are"
        found["irregular"] = (
            f"Rounded to whole steps by more than {JITTER} of one: "
            f"{count(tally['irregular'], 'interval')}. Check the step, or {remedy}."
        )
    if tally["absent"] and _has_matrices_by_step(model):
        found["absent"] = (
            f"The times skip {count(tally['absent'], 'step')}, and each of those uses up a row of "
            "the model's time axis. If that axis has one row for each row of the data, take its "
            f"entries from the data with Column, or leave out {options.flag('time')}."
        )
    return found


def describe_missing(tally: Tally, model: StateSpace) -> str:
    """As many as the rows, as in two sensors' merged logs, would read as if all were lost."""
    missing = count(tally["missing"], "missing sample")
    outputs = len(model.outputs)
    if outputs > 1 and tally["missing"] >= tally["rows"] > 0:
        return f"{missing} of {outputs * tally['rows']:,}"
    return missing


def describe_times(tally: Tally, clock: Clock, model: StateSpace, options: Options) -> list[str]:
    """The parts of a summary that count absent steps, uneven intervals and repeated times."""
    parts = []
    if clock.is_exact and model.dt is not None:
        parts.append(f"{count(tally['irregular'], 'interval')} other than the model's step")
    if options.time is not None and not clock.is_exact:
        parts.append(count(tally["absent"], "absent step"))
    if tally["repeated"]:
        parts.append(count(tally["repeated"], "repeated time"))
    return parts


def _has_matrices_by_step(model: StateSpace) -> bool:
    """A pattern of observed outputs does not count, since it is meant to go by the clock."""
    return any(len(time_stack(model, name)) > 1 for name in VARYING if name != "observed")


def _repeats(rows: Rows, clock: Clock) -> Array:
    if not clock.is_exact:
        return np.zeros(len(rows.Y), bool)
    return np.asarray((rows.interval == 0) & (rows.step > 0))
