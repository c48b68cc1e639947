"""Take rows through a bank of filters, with the absent steps between them."""

from typing import NamedTuple

import numpy as np

from kalman_offline._linalg.covariance import variances
from kalman_offline._series.batch import Origin, joined, selected
from kalman_offline._series.results import Estimates, matrix_at, outputs_of
from kalman_offline._series.steps import Rows, Steps, row_matrices, step_ends, to_steps
from kalman_offline._series.times.clock import Clock
from kalman_online import FilterBank, KalmanError
from kalman_online._core.errors import KalmanWarning

_CELLS_AT_ONCE = 2**18


class Caution(NamedTuple):
    """A warning that is yet to be issued."""

    row: int | None
    fault: str
    kind: type[KalmanWarning] = KalmanWarning


def filter_rows(
    bank: FilterBank, rows: Rows, clock: Clock, origin: Origin, predictions: bool
) -> tuple[Estimates, list[Caution]]:
    """Advance a bank whose keys are the rows' series. It goes in pieces, to bound the memory."""
    n = len(bank.schedule.states)
    cells_a_step = rows.Y.shape[1] + (n * n if clock.is_exact else n)
    size = max(_CELLS_AT_ONCE // cells_a_step, 1)
    ends = step_ends(rows)
    parts = []
    cautions: list[Caution] = []
    for start in range(0, ends[-1], size):
        steps = to_steps(rows, ends, start, start + size)
        try:
            estimates, noticed = _filter_steps(bank, rows, steps, clock, predictions)
        except KalmanError as error:
            if error.row is None:
                raise
            raise origin.error(steps.row[error.row], error.fault, kind=type(error)) from None
        parts.append(estimates if steps.has_row.all() else selected(estimates, steps.has_row))
        for warning in noticed:
            row = None if warning.row is None else int(steps.row[warning.row])
            cautions.append(Caution(row, warning.fault, type(warning)))
    return joined(parts), cautions


def _filter_steps(
    bank: FilterBank, rows: Rows, steps: Steps, clock: Clock, predictions: bool
) -> tuple[Estimates, list[KalmanWarning]]:
    model = bank.schedule
    matrices = row_matrices(model, rows, steps, clock)
    u = steps.u if model.inputs else None
    outcome = bank.feed(
        rows.series[steps.row], steps.Y, u, matrices=matrices, output_std=predictions
    )
    trace = outcome.trace
    assert trace is not None
    fit = fit_std = pred = pred_std = np.empty((len(steps.Y), 0))
    if predictions:
        assert outcome.output_std_filt is not None and outcome.output_std_pred is not None
        step = rows.step[steps.row]  # wrong only for absent steps, which are dropped
        fit = outputs_of(model, step, matrices, trace.x, steps.u)
        fit_std = outcome.output_std_filt
        pred = outputs_of(model, step, matrices, trace.x_pred, steps.u)
        # S = C P(n|n-1) Cᴴ + R
        noise = np.sqrt(variances(matrix_at(model, "R", step, matrices)))
        pred_std = np.hypot(outcome.output_std_pred, noise)
    estimates = Estimates(trace.x, trace.std, trace.nis, trace.status, fit, fit_std, pred, pred_std)
    return estimates, [*filter(None, [outcome.gap]), *outcome.notes]
