"""The matrices that the data decides: A and Q from its intervals, and C and R from its columns."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from kalman_offline._model.arguments import arguments
from kalman_offline._model.column import column_entries, column_matrices, column_names
from kalman_offline._model.continuous import discretise, interval_matrices
from kalman_offline._model.model import Model
from kalman_offline._series.batch import Batch, Fault
from kalman_offline._series.steps import Rows, Steps
from kalman_online import DataError
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, at_rows

_ROWS_AT_ONCE = 4096


def row_matrices(
    model: StateSpace, rows: Rows, steps: Steps, has_exact_intervals: bool
) -> RowMatrices | None:
    """Those of some steps, for the filter, the smoother and the likelihood alike.

    None if every step is as the model planned it.
    """
    if column_names(model):
        # An absent step has no sample, so the C and R of the row that it leads up to will do.
        own = slice(steps.row[0], steps.row[-1] + 1)
        intervals = rows.interval[own] if has_exact_intervals else None
        return matrices_of(model, steps.row - own.start, intervals, rows.entries[own])
    if has_exact_intervals:
        return interval_matrices(model, rows.interval[steps.row])
    return None


def matrices_of(
    model: StateSpace, entry: Array, intervals: Array | None, entries: Array | None
) -> RowMatrices:
    """One set of matrices for each of the intervals, and for each row of the Columns' cells."""
    matrices = RowMatrices(entry)
    if intervals is not None and model.continuous is not None:
        matrices = RowMatrices(entry, *discretise(model.continuous, intervals))
    if entries is not None and column_names(model):
        C, R, _ = column_matrices(model, _by_name(model, entries))
        matrices = matrices._replace(C=C, R=R)
    return matrices


def matrix_at(model: StateSpace, name: str, step: Array, matrices: RowMatrices | None) -> Array:
    """A matrix at each step, or just one if it is constant."""
    own = at_rows(model, name, step)
    given = getattr(matrices, name, None)
    if matrices is None or given is None:
        return own
    values = np.broadcast_to(own, (len(step), *given.shape[1:])).copy()  # in C's order
    is_given = matrices.entry >= 0
    values[is_given] = given[matrices.entry[is_given]]
    return values


def lacks_entry(model: StateSpace, entries: Array, matrices: str = "CR") -> Array:
    """For each row and output, whether one of its cells for these matrices is empty."""
    is_lacking = np.zeros((len(entries), len(model.outputs)), bool)
    cells = _by_name(model, entries)
    for entry in column_entries(model):
        if entry.matrix in matrices:
            is_lacking[:, entry.output] |= np.isnan(cells[entry.column.name])
    return is_lacking


def entry_faults(model: StateSpace, batch: Batch) -> Iterator[Fault]:
    """Each row whose cells make no valid C or R, such as a negative variance."""
    start = 0
    size = _ROWS_AT_ONCE
    while batch.entries[start:].size:
        try:
            column_matrices(model, _by_name(model, batch.entries[start : start + size]))
        except DataError as error:
            assert error.row is not None
            row = start + error.row
            yield Fault(np.array([row]), partial(batch.origin.error, fault=error.fault))
            start = row + 1
            size = 16  # bad cells come in runs
        else:
            start += size
            size = min(2 * size, _ROWS_AT_ONCE)


def with_stand_ins(model: Model) -> Model:
    """The model with a number for each Column, to start filters from. No row uses those numbers."""
    if not column_entries(model):
        return model
    C = model.C.copy()
    R = model.R.copy()
    for matrix, output, position, column in column_entries(model):
        size = abs(column.scale) + abs(column.offset)
        if matrix == "C":
            C[output, position] = size
        else:
            R[output, :] = 0  # so that R is a covariance whatever its other entries
            R[:, output] = 0
            R[output, output] = size
    return Model(**arguments(model, C=C, R=R))


def _by_name(model: StateSpace, entries: Array) -> dict[str, Array]:
    return dict(zip(column_names(model), entries.T, strict=True))
