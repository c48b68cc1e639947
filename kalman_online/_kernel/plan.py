"""What the kernels work on: a schedule laid out for speed, filter states, and jobs.

Everything here is real. A complex model runs at twice the size, with real and imaginary parts
interleaved as they are in memory. c/kernel.h mirrors these records, in the same order.
"""

import enum
import functools
from typing import NamedTuple

import numpy as np

from kalman_online._core.provider import GainProvider
from kalman_online._core.real import padded_columns, real_matrix, real_vector
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows, last_step, time_length, time_stack
from kalman_online._schedule.schedule import Schedule


class Plan(NamedTuple):
    n: int
    m: int
    p: int
    rows: int
    cycle: int
    horizon: int  # the model's last step, or -1
    period: int  # 1 for a constant model, 0 for one that ends
    settling: int
    folds_from: int  # the first row that may take its folded form
    input_lag: int
    starts_predicted: bool  # the prior mean is x1, so the first step does not predict
    is_complex: bool
    # For each slice of the model. Matrices side by side are stored as padded columns.
    dynamics: Array  # [b B A]
    measurement: Array  # [d D C]
    observed: Array
    # For each row of the schedule: [c K H J F], with x(n) = c + K y + H u(n-1) + J u(n) + F x(n-1).
    # One more, at the end, serves the first step, which may not predict.
    folded: Array
    # For each node: the schedule's rows, then those of its recovery table.
    K: Array
    S: Array
    whitener: Array
    log_norm: Array
    std_pred: Array
    std_filt: Array
    after_seen: Array | None
    after_lost: Array | None


class Job(NamedTuple):
    """The rows of one call, and where their results go."""

    Y: Array
    U: Array
    which: Array | None  # each row's state; without it the states take equal runs of rows in turn
    slices: Array | None  # each row's slice of the dynamics, where the data and not the clock says
    x: Array
    x_pred: Array | None = None
    innovation: Array | None = None
    std: Array | None = None
    nis: Array | None = None
    loglik: Array | None = None
    status: Array | None = None


class Stop(enum.IntEnum):
    """Why a kernel returned. The row at which it stopped has changed nothing."""

    DONE = 0
    GAP = 1
    ENDED = 2
    BAD_SAMPLE = 3
    BAD_INPUT = 4


class Status(enum.IntFlag):
    """The flags in `Trace.status`. A row without any went as planned."""

    MISSING = 1
    PARTIAL = 2
    REJECTED = 4
    OFF_PLAN = 8


def state_dtype(plan: Plan, provider: GainProvider | None) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("steps", np.int64),
            ("node", np.int64),  # whose gain the next step takes
            ("phase", np.int64),  # the next step's slice of the model
            ("adrift", np.int64),  # steps until stored gains settle; 1 while gains are supplied
            ("rejections", np.int64),  # in a row
            ("x", np.float64, (plan.n,)),
            ("u", np.float64, (plan.p,)),
            ("memory", np.float64, (provider.memory_size if provider else 0,)),
        ]
    )


def opaque(states: Array) -> Array:
    """The same states without their fields, which NumPy would copy one by one."""
    return states.view((np.void, states.itemsize))


def make_plan(schedule: Schedule) -> Plan:
    def nodes(name: str) -> Array:
        own: Array = getattr(schedule, name)
        return np.concatenate([own, getattr(table, name)]) if table else own

    def deviations(P: Array) -> Array:
        return np.repeat(np.sqrt(abs(np.diagonal(P, axis1=1, axis2=2))), parts, axis=1)

    table = schedule.table
    parts = 1 + np.iscomplexobj(schedule.A)
    stack = functools.partial(time_stack, schedule)
    return Plan(
        n=parts * len(schedule.states),
        m=parts * len(schedule.outputs),
        p=parts * len(schedule.inputs),
        rows=len(schedule.K),
        cycle=schedule.cycle,
        horizon=last_step(schedule) or -1,
        period=0 if last_step(schedule) else time_length(schedule) or 1,
        settling=schedule.settling,
        folds_from=_folds_from(schedule),
        input_lag=schedule.input_lag,
        starts_predicted=schedule.x1 is not None,
        is_complex=parts == 2,
        dynamics=columns(stack("b"), stack("B"), stack("A")),
        measurement=columns(stack("d"), stack("D"), stack("C")),
        observed=stack("observed").repeat(parts, axis=1),
        folded=_fold(schedule),
        K=real_matrix(nodes("K")),
        S=real_matrix(nodes("S")),
        whitener=real_matrix(nodes("whitener")),
        log_norm=nodes("log_norm"),
        std_pred=deviations(nodes("P_pred")),
        std_filt=deviations(nodes("P_filt")),
        after_seen=table.after_seen if table else None,
        after_lost=table.after_lost if table else None,
    )


def _folds_from(schedule: Schedule) -> int:
    """Where K C is a small sum of large terms, as when a diffuse prior meets nearly collinear
    samples, rounding F = A - K C A puts errors in directions that later gains never correct."""
    rows = len(schedule.K)
    terms = abs(schedule.K) * abs(at_rows(schedule, "C", np.arange(rows))).swapaxes(-1, -2)
    first = int(np.flatnonzero(terms.sum(axis=(1, 2)) > 1e3).max(initial=-1)) + 1
    return first if first <= rows - schedule.cycle else rows


def _fold(schedule: Schedule) -> Array:
    """Put x_pred = A x + B u + b into x = x_pred + K (y - C x_pred - D u - d), for every row."""
    rows = np.append(np.arange(len(schedule.K)), 0)
    K, (A, B, b, C, D, d) = schedule.K[rows], (at_rows(schedule, name, rows) for name in "ABbCDd")
    if schedule.x1 is not None:
        predicts = np.arange(len(rows))[:, None] < len(schedule.K)
        A = np.where(predicts[..., None], A, np.eye(A.shape[-1]))
        B, b = B * predicts[..., None], b * predicts

    def corrected(M: Array) -> Array:
        return np.asarray(M - K @ (C @ M))

    c = corrected(b[..., None]) - K @ d[..., None] if b.any() or d.any() else 0 * K[..., :1]
    driven, J = corrected(B), -K @ D
    H, J = (driven, J) if schedule.input_lag else (0 * J, driven + J)
    return columns(c[..., 0], K, H, J, corrected(A))


def columns(offset: Array, *matrices: Array) -> Array:
    """Stacks of a vector and of matrices, side by side, as real columns padded for the kernel."""
    return padded_columns(real_vector(offset)[..., None], *map(real_matrix, matrices))
