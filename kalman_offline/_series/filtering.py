"""Take rows through a bank of filters, with the absent steps between them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalman_offline._linalg.covariance import variances
from kalman_offline._model.components import own_states
from kalman_offline._series import signals
from kalman_offline._series.batch import Origin, joined, selected
from kalman_offline._series.cancellation import refuse_cancellation
from kalman_offline._series.matrices import matrix_at, row_matrices
from kalman_offline._series.output_std import fill_output_std
from kalman_offline._series.results import (
    Estimates,
    no_estimates,
    outputs_of,
    without_unknown_outputs,
)
from kalman_offline._series.source import has_plan
from kalman_offline._series.steps import Rows, Steps, step_ends, to_steps
from kalman_online import FilterBank, KalmanError, Status
from kalman_online._core.errors import KalmanWarning
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.results import Outcome
from kalman_online._core.statespace import StateSpace

_CELLS_AT_ONCE = 2**18


class Caution(NamedTuple):
    """A warning that is yet to be issued."""

    row: int | None
    fault: str
    kind: type[KalmanWarning] = KalmanWarning


class Filtered(NamedTuple):
    estimates: Estimates
    cautions: list[Caution]
    refused: dict[int, KalmanError]  # by position. If there are any, the rest is of no use.


@dataclass(frozen=True)
class Filtering:
    """Filters rows in pieces, to bound the memory."""

    model: StateSpace
    has_exact_intervals: bool
    predictions: bool

    def advance(self, bank: FilterBank, rows: Rows, origin: Origin, skip: bool = False) -> Filtered:
        """Advance a bank whose keys are the rows' series. Without `skip`, a refusal is raised."""
        if not len(rows.Y):
            return Filtered(no_estimates(self.model, self.predictions), [], {})
        size = max(_CELLS_AT_ONCE // self._cells_a_step(rows), 1)
        ends = step_ends(rows)
        parts = []
        cautions = []
        refused: dict[int, KalmanError] = {}
        for start in range(0, ends[-1], size):
            steps = to_steps(rows, ends, start, start + size)
            matrices = row_matrices(self.model, rows, steps, self.has_exact_intervals)
            step = rows.step[steps.row]
            try:
                outcome = self._feed(bank, rows, steps, matrices, skip)
                assert outcome.trace is not None
                refuse_cancellation(self.model, step, matrices, outcome.trace, steps.Y)
            except KalmanError as error:
                raise _placed(error, steps, origin) from None
            placed = (_placed(error, steps, origin) for error in outcome.refused)
            refused |= {error.row: error for error in placed if error.row is not None}
            estimates = self._estimates(outcome, step, steps.u, matrices)
            parts.append(estimates if steps.has_row.all() else selected(estimates, steps.has_row))
            cautions += _cautions(outcome, steps)
        estimates = without_unknown_outputs(self.model, joined(parts), rows.entries)
        return Filtered(estimates, cautions, refused)

    def _cells_a_step(self, rows: Rows) -> int:
        m = len(self.model.outputs)
        n = len(self.model.states)
        cells = m + n
        if self.has_exact_intervals:
            cells += n * n
        if rows.entries.size:
            cells += m * (m + n)
        return cells

    def _feed(
        self, bank: FilterBank, rows: Rows, steps: Steps, matrices: RowMatrices | None, skip: bool
    ) -> Outcome:
        Y, matrices = signals.for_schedule(bank.schedule, steps.Y, matrices)
        outcome = bank.feed(
            rows.series[steps.row],
            Y,
            steps.u if self.model.inputs else None,
            matrices=matrices,
            output_std=self.predictions,
            skip_refused=skip,
        )
        return fill_output_std(bank.schedule, outcome)

    def _estimates(
        self, outcome: Outcome, step: Array, u: Array, matrices: RowMatrices | None
    ) -> Estimates:
        """`step` is wrong for absent steps, but those are dropped."""
        model = self.model
        trace = outcome.trace
        assert trace is not None
        status = trace.status
        if not has_plan(model):
            status = status & ~np.uint8(Status.OFF_PLAN)
        if outcome.output_std_filt is None or outcome.output_std_pred is None:
            none = np.empty((len(status), 0))
            return Estimates(trace.x, trace.std, trace.nis, status, none, none, none, none)
        # S = C P(n|n-1) Cᴴ + R
        noise = np.sqrt(variances(matrix_at(model, "R", step, matrices)))
        pred_std = np.hypot(outcome.output_std_pred[:, : len(model.outputs)], noise)
        return Estimates(
            trace.x,
            trace.std,
            trace.nis,
            status,
            fit=outputs_of(model, step, matrices, trace.x * own_states(model), u),
            fit_std=signals.signal_std(model, outcome.output_std_filt),
            pred=outputs_of(model, step, matrices, trace.x_pred, u),
            pred_std=pred_std,
        )


def _placed(error: KalmanError, steps: Steps, origin: Origin) -> KalmanError:
    """An error about a step, as one about its row in the data."""
    if error.row is None:
        return error
    return origin.error(steps.row[error.row], error.fault, kind=type(error))


def _cautions(outcome: Outcome, steps: Steps) -> list[Caution]:
    cautions = []
    for warning in filter(None, [outcome.gap, *outcome.notes]):
        row = None if warning.row is None else int(steps.row[warning.row])
        cautions.append(Caution(row, warning.fault, type(warning)))
    return cautions
