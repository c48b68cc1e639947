"""Lay out an A and a C that are mostly zeros, for c/sparse.h.

Real models are made of shifts, bands and small blocks, whose entries lie on a few diagonals, and of
a few long rows, such as a season's sum. So a matrix is kept as *runs* of entries, each along a
diagonal or along a row, which vector instructions can take as they lie.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from kalman_online._core.real import affine_columns, padded_columns, real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import time_stack
from kalman_online._schedule.schedule import Schedule

_FEW_STATES = 24  # up to here, a dense product is over sooner than the runs follow one another
_LONG_ROW = 8  # a row with more entries than this has runs of its own
_RUN_COST = 16  # of starting a run, in entries; so a run goes on over as many zeros


class Sparse(NamedTuple):
    runs: Array  # for each: its first entry's row and column, its length, and 1 for a diagonal
    values: Array  # for each time index: the entries of all the runs, in turn
    dense: Array  # likewise: the columns of the offset and the inputs, [b B] or [d D]


class SparseForm(NamedTuple):
    A: Sparse
    C: Sparse
    K: Array  # for each row of the schedule, as padded columns


def sparse_form(schedule: Schedule) -> SparseForm | None:
    """The model in runs, if that is faster. Only the model decides, since the bits depend on it."""
    stack = functools.partial(time_stack, schedule)
    first_A = real_matrix(stack("A")[0])
    dense_cost = first_A.size / 2  # a dense product takes its entries about twice as fast
    if len(first_A) <= _FEW_STATES or np.count_nonzero(first_A) > dense_cost:
        return None
    A = Sparse(*_in_runs(real_matrix(stack("A"))), affine_columns(stack("b"), stack("B")))
    C = Sparse(*_in_runs(real_matrix(stack("C"))), affine_columns(stack("d"), stack("D")))
    if sum(M.values.shape[1] + _RUN_COST * len(M.runs) for M in (A, C)) > dense_cost:
        return None
    return SparseForm(A, C, padded_columns(real_matrix(schedule.K)))


def _in_runs(stack: Array) -> tuple[Array, Array]:
    is_entry = stack.any(axis=0)
    is_in_long_row = (is_entry.sum(axis=1) > _LONG_ROW)[:, None]
    runs = np.vstack([_diagonals(is_entry & ~is_in_long_row), _rows(is_entry & is_in_long_row)])

    lengths = runs[:, 2]
    first_row, first_column, _, is_diagonal = runs.repeat(lengths, axis=0).T
    place = np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)
    rows = first_row + is_diagonal * place
    columns = first_column + place
    is_inside = (rows < stack.shape[1]) & (columns >= 0) & (columns < stack.shape[2])
    rows = rows * is_inside
    columns = columns * is_inside
    is_own = is_inside & (is_in_long_row[rows, 0] != is_diagonal)  # runs may cross
    values = np.where(is_own, stack[:, rows, columns], 0.0)
    return np.ascontiguousarray(runs, np.int64), np.ascontiguousarray(values)


def _diagonals(is_entry: Array) -> Array:
    rows, columns = is_entry.nonzero()
    offsets, first_rows, lengths = _join(columns - rows, rows)
    return np.column_stack([first_rows, first_rows + offsets, lengths, np.ones_like(lengths)])


def _rows(is_entry: Array) -> Array:
    rows, first_columns, lengths = _join(*is_entry.nonzero())
    return np.column_stack([rows, first_columns, lengths, np.zeros_like(lengths)])


def _join(lines: Array, places: Array) -> tuple[Array, Array, Array]:
    """Join the entries that lie close together on a line. Return each run's line, start and length.

    Runs start and end at multiples of four, so that they are made of whole vectors.
    """
    order = np.lexsort((places, lines))
    lines = lines[order]
    places = places[order] // 4 * 4
    starts_run = np.ones(len(lines), bool)
    starts_run[1:] = (np.diff(lines) != 0) | (np.diff(places) > _RUN_COST)
    ends_run = np.roll(starts_run, -1)
    return lines[starts_run], places[starts_run], places[ends_run] + 4 - places[starts_run]
