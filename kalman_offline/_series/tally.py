"""Count what the data lacked, so that no gap goes unreported."""

import warnings
from collections import Counter

import numpy as np

from kalman_offline._model.shorthand import count
from kalman_offline._series.clock import is_uneven, warn_of_jitter
from kalman_offline._series.filtering import Estimates
from kalman_offline._series.options import RunOptions
from kalman_offline._series.series import Rows
from kalman_online import DataError, Schedule, Status
from kalman_online._core.arrays import row_error
from kalman_online._core.statespace import at_rows

_REPEAT = (
    "The time is that of the series' row before, so both rows measure one state at one instant. "
    "If they are several series, give --by. If the time of day is in another column, join it to "
    "the date."
)


class Tally:
    def __init__(self, schedule: Schedule, options: RunOptions) -> None:
        self._schedule, self._options = schedule, options
        self._uneven = is_uneven(schedule, options)
        self._counts: Counter[str] = Counter()
        self.first_repeat: tuple[int, str] | None = None  # if it is among the latest rows

    def add(self, rows: Rows, estimates: Estimates) -> None:
        """Count these rows' gaps, or with --gaps raise, refuse the first."""
        planned, empty = at_rows(self._schedule, "observed", rows.step), np.isnan(rows.Y)
        missing, rejected = planned & empty, estimates.status & int(Status.REJECTED) > 0
        repeats = np.flatnonzero(rows.interval == 0).tolist() if self._uneven else []
        is_first = repeats and not self._counts["repeated"]
        self.first_repeat = (repeats[0], _REPEAT) if is_first else None
        self._counts.update(
            repeated=len(repeats),
            rows=len(empty),
            missing=int(np.count_nonzero(missing)),
            unplanned=int(np.count_nonzero(~planned & ~empty)),
            absent=int(rows.absent.sum()),
            rejected=int(np.count_nonzero(rejected)),
            irregular=int(np.count_nonzero(rows.irregular)),
        )
        if self._options.gaps != "raise":
            return
        for row in np.flatnonzero(missing.any(axis=1) | rejected | (rows.absent > 0))[:1]:
            if rows.absent[row]:
                fault = f"The time skips {count(rows.absent[row], 'step')} before this row"
            elif rejected[row]:
                fault = "The gate rejects this row"
            else:
                fault = f"The sample of {self._schedule.outputs[missing[row].argmax()]} is missing"
            remedy = "Mend the data, or give --gaps exact."
            raise row_error(DataError, row, f"{fault}, and --gaps is raise. {remedy}")

    def report(self, series: int) -> str:
        """The summary, after a warning about anything that was not used as it stood."""
        counts, options = self._counts, self._options
        if counts["unplanned"]:
            warnings.warn(
                f"Left out: {count(counts['unplanned'], 'sample')} at steps where the model does "
                "not observe that output. Check that the data starts where its pattern does.",
                stacklevel=1,
            )
        if not self._uneven:
            remedy = "or use a continuous model, which takes intervals as they are"
            warn_of_jitter(counts["irregular"], remedy)
        parts = [count(counts["rows"], "row"), count(counts["missing"], "missing sample")]
        if options.by:
            parts.insert(1, f"{series:,} series")
        if self._uneven:
            parts.append(f"{count(counts['irregular'], 'interval')} other than the model's step")
        elif options.time:
            parts.append(count(counts["absent"], "absent step"))
        if counts["repeated"]:
            parts.append(count(counts["repeated"], "repeated time"))
        if options.gate:
            parts.append(count(counts["rejected"], "rejected row"))
        is_held = self._schedule.inputs and (counts["absent"] or options.forecast)
        return ", ".join(parts) + "." + " Steps without a row keep the last inputs." * bool(is_held)
