"""A schedule laid out for the kernels. c/kernel.h mirrors `Plan`, in the same order.

Everything here is real. A complex model runs at twice the size, with real and imaginary parts
interleaved as they are in memory.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from kalman_online._core.partial import MAX_OUTAGE
from kalman_online._core.real import affine_columns, real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows, last_step, time_length, time_stack, variances
from kalman_online._kernel.job import NEVER
from kalman_online._kernel.sparse import SparseForm, sparse_form
from kalman_online._schedule.schedule import RecoveryTable, Schedule, of_entries, of_nodes

VAST_GROWTH = 1e6  # of a deviation, beyond which a correction cancels many digits
_SMALL_PIVOT = 1e-4  # at this, an offset of 1e6 deviations leaves an error of about 1e-6 of one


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
        closed_loop=None if sparse else _closed_loop(schedule),
        sparse=sparse,
        fast_until=_fast_until(schedule, is_closed_loop=not sparse),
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


def _closed_loop(schedule: Schedule) -> Array:
    """Put x_pred = A x + B u + b into x = x_pred + K (y - C x_pred - D u - d), for every row."""
    rows = np.append(np.arange(len(schedule.K)), 0)
    K = schedule.K[rows]
    A, B, b, C, D, d = (at_rows(schedule, name, rows) for name in "ABbCDd")
    if schedule.x1 is not None:
        predicts = np.arange(len(rows))[:, None] < len(schedule.K)
        A = np.where(predicts[..., None], A, np.eye(A.shape[-1]))
        B = B * predicts[..., None]
        b = b * predicts

    def corrected(M: Array) -> Array:
        return np.asarray(M - K @ (C @ M))  # (I - K C) M

    c = corrected(b[..., None]) - K @ d[..., None]
    H = corrected(B)
    J = -K @ D
    if not schedule.input_lag:  # B acts on u(n), as D does
        J = H + J
        H = np.zeros_like(H)
    return affine_columns(c[..., 0], K, H, J, corrected(A))


def _fast_until(schedule: Schedule, is_closed_loop: bool) -> Array:
    """No row's part in this depends on a later row, so a schedule's first rows keep its bits."""
    rows = np.arange(len(schedule.K))
    observed = at_rows(schedule, "observed", rows)

    # Where K C is a small sum of large terms, as when a diffuse prior meets nearly collinear
    # samples, rounding F = A - K C A puts errors in directions that later gains never correct.
    terms = abs(schedule.K) * abs(at_rows(schedule, "C", rows)).swapaxes(-1, -2)
    cancels = terms.sum(axis=(1, 2)) > 1e3

    # The guards of the general step must see these two kinds of row.
    is_exact = variances(at_rows(schedule, "R", rows)) == 0
    is_ignored = (variances(schedule.whitener) == 0) & ~schedule.K.any(axis=1)
    may_contradict = (observed & is_exact & is_ignored).any(axis=1)

    is_back = np.atleast_2d(observed & ~at_rows(schedule, "observed", rows - 1)).any(axis=1)
    filtered = variances(schedule.P_filt)
    has_grown = (filtered > 0) & (variances(schedule.P_pred) / VAST_GROWTH**2 > filtered)
    ends_unstable_gap = is_back & has_grown.any(axis=1)

    is_unusual = may_contradict | ends_unstable_gap
    if is_closed_loop:
        is_unusual |= cancels | _is_vague(schedule)
    own_row = np.where(is_unusual, rows, len(rows))
    return np.minimum.accumulate(own_row[::-1])[::-1].astype(np.int64)


def _is_vague(schedule: Schedule) -> Array:
    """The rows of a start that knows some sum of the states far better than the states themselves.

    The closed-loop form rounds each state by itself, in proportion to the data's offset, which
    spoils that sum. The innovation form takes the offset out first. A covariance that has settled
    may well be singular, but no deviation then shrinks to the size of earlier rounding.
    """
    variance = variances(schedule.P_filt)
    is_diffuse = np.isinf(variance).any(axis=1)
    is_changing: Array = np.full(len(variance), schedule.cycle < len(variance))
    period = time_length(schedule) or 1
    is_changing[period:] = ~np.isclose(variance[period:], variance[:-period], 1e-6, 0).all(axis=1)

    is_vague = is_diffuse.copy()
    is_candidate = is_changing & ~is_diffuse
    is_vague[is_candidate] = _least_pivots(schedule.P_filt[is_candidate]) < _SMALL_PIVOT
    return np.asarray(is_vague)


def _least_pivots(P: Array) -> Array:
    """The least diagonal entry in the Cholesky factor of each covariance's correlations."""
    std = np.sqrt(variances(P))
    std[std == 0] = 1
    correlations = P / std[:, :, None] / std[:, None, :]
    diagonal = np.arange(P.shape[-1])
    correlations[:, diagonal, diagonal] = 1 + 1e-12  # so that a singular one has a factor too
    try:
        return np.asarray(variances(np.linalg.cholesky(correlations)).min(axis=1))
    except np.linalg.LinAlgError:  # a schedule made by hand
        return np.zeros(len(P))


def _rounding_floor(schedule: Schedule) -> Array:
    """A thousandth of what one step adds to each state's deviation; inf if that is not known."""
    G = time_stack(schedule, "G")[-1]
    Q = time_stack(schedule, "Q")[-1]
    noise = abs(((G @ Q) * G.conj()).sum(axis=1))
    candidates = np.array([noise, variances(schedule.P_pred[-1])])
    return np.asarray(1e-3 * np.sqrt(candidates.min(axis=0, where=candidates > 0, initial=np.inf)))
