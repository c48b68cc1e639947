"""Estimate each row from all the rows of its series."""

import dataclasses

import numpy as np

from kalman_offline._estimation.smooth import smooth_steps
from kalman_offline._series.batch import selected
from kalman_offline._series.keys import rows_of_each
from kalman_offline._series.results import Estimates, outputs_of
from kalman_offline._series.steps import Rows, all_steps, row_matrices
from kalman_offline._series.times.clock import Clock
from kalman_online._core.statespace import StateSpace


def smooth_rows(model: StateSpace, rows: Rows, filtered: Estimates, clock: Clock) -> Estimates:
    """Smooth whole series, in any order of rows, without the samples that the gate rejected.

    The predictions, `nis` and `status` remain the filter's.
    """
    accepted = np.where(filtered.rejected[:, None], np.nan, rows.Y)
    rows = dataclasses.replace(rows, Y=accepted)
    x, std, fit, fit_std = map(np.copy, (filtered.x, filtered.std, filtered.fit, filtered.fit_std))
    for own in rows_of_each(rows.series, rows.step):
        series = selected(rows, own)
        steps = all_steps(series, step_bytes=model.A.shape[-1] ** 2 * model.A.itemsize)
        matrices = row_matrices(model, series, steps, clock)
        smoothed, output_std = smooth_steps(model, steps.Y, steps.u, matrices)
        x[own] = smoothed.x[steps.has_row]
        std[own] = smoothed.std[steps.has_row]
        if fit.size:
            outputs = outputs_of(model, np.arange(len(steps.Y)), matrices, smoothed.x, steps.u)
            fit[own] = outputs[steps.has_row]
            fit_std[own] = output_std[steps.has_row]
    return dataclasses.replace(filtered, x=x, std=std, fit=fit, fit_std=fit_std)
