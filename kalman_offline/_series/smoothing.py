"""Estimate each row from all the rows of its series."""

import dataclasses

import numpy as np

from kalman_offline._estimation.recording import read_system
from kalman_offline._estimation.smooth import smooth_steps
from kalman_offline._model.components import own_states
from kalman_offline._series import signals
from kalman_offline._series.batch import selected
from kalman_offline._series.filtering import Filtering
from kalman_offline._series.keys import rows_of_each
from kalman_offline._series.matrices import row_matrices
from kalman_offline._series.results import Estimates, outputs_of, without_unknown_outputs
from kalman_offline._series.steps import Rows, all_steps
from kalman_online import Schedule


def smooth_rows(
    filtering: Filtering, schedule: Schedule, rows: Rows, filtered: Estimates
) -> Estimates:
    """Smooth whole series, in any order of rows, without the samples that the gate rejected.

    The predictions, `nis` and `status` remain the filter's.
    """
    model = filtering.model
    accepted = np.where(filtered.rejected[:, None], np.nan, rows.Y)
    rows = dataclasses.replace(rows, Y=accepted)
    x, std, fit, fit_std = map(np.copy, (filtered.x, filtered.std, filtered.fit, filtered.fit_std))
    # Once, since it costs more than a short series.
    planned_system = read_system(schedule, smoothed_steps=int(rows.step.max(initial=0)) + 1)
    for own in rows_of_each(rows.series, rows.step):
        series = selected(rows, own)
        steps = all_steps(series, step_bytes=4 * x[0].nbytes)
        matrices = row_matrices(model, series, steps, filtering.has_exact_intervals)
        Y, widened = signals.for_schedule(schedule, steps.Y, matrices)
        system = planned_system if matrices is None else None
        smoothed, output_std = smooth_steps(schedule, Y, steps.u, widened, system)
        x[own] = smoothed.x[steps.has_row]
        std[own] = smoothed.std[steps.has_row]
        if filtering.predictions:
            signal = smoothed.x * own_states(model)
            outputs = outputs_of(model, np.arange(len(Y)), matrices, signal, steps.u)
            fit[own] = outputs[steps.has_row]
            fit_std[own] = signals.signal_std(model, output_std[steps.has_row])
    estimates = dataclasses.replace(filtered, x=x, std=std, fit=fit, fit_std=fit_std)
    return without_unknown_outputs(model, estimates, rows.entries)
