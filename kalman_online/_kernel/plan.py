"""A schedule laid out for the kernels. c/kernel.h mirrors `Plan`, in the same order.

Everything here is real. A complex model runs at twice the size, with real and imaginary parts
interleaved as they are in memory.
"""

from __future__ import annotations

import functools
from typing import NamedTuple, TypeVar

import numpy as np

from kalman_online._core.entries import of_entries, of_nodes
from kalman_online._core.partial import MAX_OUTAGE
from kalman_online._core.real import affine_columns, real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import last_step, time_length, time_stack, variances
from kalman_online._kernel.fast_form import closed_loop_form, fast_until
from kalman_online._kernel.job import NEVER
from kalman_online._kernel.sparse import SparseForm, sparse_form
from kalman_online._schedule.schedule import RecoveryTable, Schedule

Steps = TypeVar("Steps", int, Array)


class Graph(NamedTuple):
    """A recovery table's edges. A pattern has a bit set for each sensor that is missing."""

    patterns: int
    longest_outage: int  # the rows that one sensor may miss on end
    sensor_bit: Array  # for each output
    successors: Array  # by pattern and node
    is_covered: Array  # likewise


class Plan(NamedTuple):
    n: int
    m: int
    p: int
    rows: int
    cycle: int
    horizon: int  # the model's last step, or -1
    period: int  # 1 for a constant model, 0 for one that ends
    settling: int
    input_lag: int
    starts_predicted: bool  # the prior mean is x1, so the first step does not predict
    is_complex: bool
    has_feedthrough: bool  # D is not zero
    # For each time index of the model. Matrices side by side are stored as padded columns.
    dynamics: Array  # [b B A]
    measurement: Array  # [d D C]
    R_diagonal: Array
    observed: Array
    # For each row of the schedule: [c K H J F], with x(n) = c + K y + H u(n-1) + J u(n) + F x(n-1).
    # One more, at the end, serves the first step, which may not predict.
    closed_loop: Array | None
    sparse: SparseForm | None  # in place of that
    fast_until: Array  # for each row, the first from there on that must take the general step
    rounding_floor: Array  # for each state, rounding that does no harm however small std is
    # For each node: the schedule's rows, then those of its recovery table.
    S: Array
    std_pred: Array
    start_wait: Array  # what a loss there adds to `settling`, unless the table covers it
    # For each entry: the nodes, and then the nodes again for each pattern of a partial row.
    K: Array
    whitener: Array
    log_norm: Array
    std_filt: Array
    graph: Graph | None

    @property
    def nodes(self) -> int:
        return len(self.S)

    def is_past_end(self, node: int) -> bool:
        return not self.cycle and node == self.rows

    def next_row(self, row: int) -> int:
        return row + 1 if row + 1 < self.rows else self.rows - self.cycle

    def phase_after(self, steps: Steps) -> Steps:
        """The next step's index into the model's time axes."""
        return steps % self.period if self.period else steps


def make_plan(schedule: Schedule) -> Plan:
    is_complex = np.iscomplexobj(schedule.A)
    parts = 1 + is_complex
    stack = functools.partial(time_stack, schedule)
    nodes = functools.partial(of_nodes, schedule)
    entries = functools.partial(of_entries, schedule)
    std_pred = np.sqrt(variances(nodes("P_pred")))
    horizon = last_step(schedule)
    sparse = sparse_form(schedule)
    return Plan(
        n=parts * len(schedule.states),
        m=parts * len(schedule.outputs),
        p=parts * len(schedule.inputs),
        rows=len(schedule.K),
        cycle=schedule.cycle,
        horizon=horizon or -1,
        period=0 if horizon else time_length(schedule) or 1,
        settling=schedule.settling,
        input_lag=schedule.input_lag,
        starts_predicted=schedule.x1 is not None,
        is_complex=is_complex,
        has_feedthrough=bool(schedule.D.any()),
        dynamics=affine_columns(stack("b"), stack("B"), stack("A")),
        measurement=affine_columns(stack("d"), stack("D"), stack("C")),
        R_diagonal=variances(stack("R")).repeat(parts, axis=1),
        observed=stack("observed").repeat(parts, axis=1),
        closed_loop=None if sparse else closed_loop_form(schedule),
        sparse=sparse,
        fast_until=fast_until(schedule, is_closed_loop=not sparse),
        rounding_floor=_rounding_floor(schedule).repeat(parts),
        S=real_matrix(nodes("S")),
        std_pred=std_pred.repeat(parts, axis=1),
        start_wait=_start_wait(schedule, std_pred),
        K=real_matrix(entries("K")),
        whitener=real_matrix(entries("whitener")),
        log_norm=entries("log_norm"),
        std_filt=np.sqrt(variances(entries("P_filt"))).repeat(parts, axis=1),
        graph=_graph(schedule.table, parts) if schedule.table else None,
    )


@np.errstate(all="ignore")
def _start_wait(schedule: Schedule, std_pred: Array) -> Array:
    """`settling` forgets an error of a thousand settled deviations. Early on, it can be far larger.

    So each further factor of 1e4 in a node's deviations adds that wait again, up to 1e16 in all.
    """
    rows = len(schedule.K)
    settled = std_pred[rows - (schedule.cycle or 1) : rows].max(axis=0)
    is_measurable = (settled > 0) & (settled < np.inf)
    ratio = (std_pred / settled).max(axis=1, where=is_measurable, initial=1)
    waits = np.ceil(np.log10(ratio / 1e3) / 4).clip(0, 3)
    return np.asarray(np.minimum(waits * float(schedule.settling), NEVER), np.int64)


def _graph(table: RecoveryTable, parts: int) -> Graph:
    return Graph(
        patterns=table.patterns,
        # One sensor's gap leads to the table's edge. Several need counting, which no graph can do.
        longest_outage=table.dropouts if table.partial else MAX_OUTAGE,
        sensor_bit=(1 << table.sensor_of_output).repeat(parts),
        successors=table.successors,
        is_covered=table.is_covered,
    )


def _rounding_floor(schedule: Schedule) -> Array:
    """A thousandth of what one step adds to each state's deviation; inf if that is not known."""
    G = time_stack(schedule, "G")[-1]
    Q = time_stack(schedule, "Q")[-1]
    noise = abs(((G @ Q) * G.conj()).sum(axis=1))
    candidates = np.array([noise, variances(schedule.P_pred[-1])])
    return np.asarray(1e-3 * np.sqrt(candidates.min(axis=0, where=candidates > 0, initial=np.inf)))
