"""A model's gains and covariances, step by step."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kalman_online._core.errors import ScheduleError
from kalman_online._core.layout import digest, flatten
from kalman_online._core.partial import MAX_OUTAGE, PartialGains
from kalman_online._core.record import Array, Record, is_count, require
from kalman_online._core.statespace import (
    StateSpace,
    at_rows,
    describe_names,
    last_step,
    time_length,
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gains(Record):
    """Rows of gains and covariances. A diffuse variance is inf, in a row and column of zeros."""

    K: Array
    P_pred: Array
    P_filt: Array
    S: Array
    whitener: Array  # W, with nis = |W e|²; unlike S, it is exact in singular and diffuse steps
    log_norm: Array  # the log-likelihood of a zero innovation

    def _check_rows(self, model: StateSpace) -> int:
        n = len(model.states)
        m = len(model.outputs)
        dtype = model.A.dtype
        rows = len(self.K) if np.ndim(self.K) else 0
        self._freeze("K", dtype, (rows, n, m))
        self._freeze("P_pred", dtype, (rows, n, n), infinite=True)
        self._freeze("P_filt", dtype, (rows, n, n), infinite=True)
        self._freeze("S", dtype, (rows, m, m), infinite=True)
        self._freeze("whitener", dtype, (rows, m, m))
        self._freeze("log_norm", np.float64, (rows,))
        return rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecoveryTable(Gains):
    """The gains that follow lost samples, as a graph.

    The nodes are the schedule's N rows and then the table's own, so that node N + i has `K[i]`.
    Every node has a successor in `after_seen`, and one in `after_lost`, where -1 marks the edge
    of the table: the filter stays at that node, and no longer knows its variance.

    Attributes:
        K, P_pred, P_filt, S: As in a `Schedule`, for the table's own nodes.
        after_seen: Each node's successor after a sample.
        after_lost: Its successor after a missing one.
        dropouts: The longest gap that the table was designed for.
        partial: The gains for rows from only some sensors, if it was designed with `sensors`.

    Example:
        >>> from kalman_offline import Model, design
        >>> design(Model(A=1, C=1, Q=1, R=1), dropouts=3).table.dropouts
        3
    """

    after_seen: Array
    after_lost: Array
    dropouts: int
    partial: PartialGains | None = None

    @property
    def sensor_of_output(self) -> Array:
        """The number of each output's sensor. Without `sensors`, all outputs are one sensor."""
        if self.partial is None:
            return np.zeros(self.K.shape[2], np.int64)
        return self.partial.sensor_of_output

    @property
    def patterns(self) -> int:
        """How many patterns of missing sensors there are. Bit s of one says that s is missing."""
        return 2 << int(self.sensor_of_output.max())

    @property
    def successors(self) -> Array:
        """The next node, by pattern and node. At the table's edge, a missing row stays put."""
        own = np.arange(len(self.after_lost))
        after_lost = np.where(self.after_lost < 0, own, self.after_lost)
        after_partial: Iterable[Array] = self.partial.after if self.partial else []
        return np.array([self.after_seen, *after_partial, after_lost])

    @property
    def is_covered(self) -> Array:
        """Whether the filter still knows its variance after such a row, by pattern and node."""
        covers_partial: Iterable[Array] = self.partial.is_covered if self.partial else []
        return np.array([self.after_seen >= 0, *covers_partial, self.after_lost >= 0])

    def _check(self, schedule: Schedule) -> None:
        nodes = len(schedule.K) + self._check_rows(schedule)
        require(schedule.cycle == 1, "it has a recovery table but no steady state")
        require(is_count(self.dropouts), "the table's dropouts is not a count")
        for name, least in (("after_seen", 0), ("after_lost", -1)):
            self._freeze(name, np.int64, (nodes,))
            edges = getattr(self, name)
            require(least <= edges.min() and edges.max() < nodes, f"{name} leads out of the table")
        rows = len(schedule.K)
        in_order = self.after_seen[:rows] == np.minimum(np.arange(rows) + 1, rows - 1)
        require(in_order.all(), "after_seen does not follow the schedule's own rows")
        if self.partial is not None:
            require(self.dropouts < MAX_OUTAGE, "the table's dropouts is too large")
            self.partial._check(schedule, nodes)

    def __repr__(self) -> str:
        return f"RecoveryTable(nodes={len(self.K)}, dropouts={self.dropouts})"


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a schedule, as `Schedule.at` returns it.

    Attributes:
        K: The filter gain.
        L: The predictor gain A(n+1) K(n); NaN if the model ends at this step.
        P_pred: The covariance P(n|n-1).
        P_filt: The covariance P(n|n).
        S: The innovation's covariance.

    Example:
        >>> from kalman_offline import Model, design
        >>> design(Model(A=0.5, C=1, Q=1, R=1, P1=1)).at(1).L.round(6)
        array([[0.25]])
    """

    K: Array
    L: Array
    P_pred: Array
    P_filt: Array
    S: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Schedule(Gains, StateSpace):
    """A model, with K, P_pred, P_filt and S for each step; row i belongs to step i + 1.

    `kalman_offline.design` makes one, and `load` reads one. It has the model's fields too.

    Attributes:
        K: The filter gains, (N, n, m).
        P_pred, P_filt: The covariances P(n|n-1) and P(n|n), (N, n, n); inf where diffuse.
        S: The innovations' covariances, (N, m, m).
        cycle: How many of the last rows repeat for ever: 1 for a steady state, the period for a
            periodic model, and 0 for a schedule that ends.
        table: The gains that follow missing samples, or None.
        optimal: False if the gains were given, not derived.
        settling: The steps in which the filter forgets a missing sample; 0 if it may never.

    Example:
        >>> from kalman_offline import Model, design
        >>> design(Model(A=1, C=1, Q=1, R=1)).K[:3, 0, 0].round(3)
        array([1.   , 0.667, 0.625])
    """

    cycle: int
    table: RecoveryTable | None = None
    optimal: bool = True
    settling: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        rows = self._check_rows(self)
        require(rows, "it has no rows")
        require(is_count(self.cycle) and self.cycle <= rows, f"cycle is not from 0 to {rows}")
        require(is_count(self.settling), "settling is not a count")
        end = last_step(self)
        if end is None:
            require(self.cycle % (time_length(self) or 1) == 0, "cycle is not the model's period")
        else:
            require(rows <= end and not self.cycle, "it outlasts its model")
        if self.table is not None:
            self.table._check(self)

    def at(self, n: int) -> Step:
        """Look up one step, which may be past the stored rows if they repeat.

        Args:
            n: The step, counted from 1.

        Returns:
            Its gains and covariances.

        Raises:
            ScheduleError: If there is no such step.

        Example:
            >>> from kalman_offline import Model, design
            >>> design(Model(A=1, C=1, Q=1, R=1)).at(10**6).K.round(3)
            array([[0.618]])
        """
        if not is_count(n, 1):
            raise ScheduleError(f"There is no step {n!r}. Steps are whole numbers, from 1.")
        row = int(row_after(n - 1, len(self.K), self.cycle))
        if row == len(self.K):
            raise ScheduleError(f"Step {n} {past_the_end(self, len(self.K))}")
        K = self.K[row]
        L = np.full_like(K, np.nan) if n == last_step(self) else at_rows(self, "A", n) @ K
        return Step(K, L, self.P_pred[row], self.P_filt[row], self.S[row])

    @cached_property
    def fingerprint(self) -> str:
        """The SHA-256 of everything in the schedule, as its file and its checkpoints hold it."""
        return digest(flatten(self))

    def __repr__(self) -> str:
        return f"Schedule({describe_names(self)}, rows={len(self.K)}, cycle={self.cycle})"


def row_after(steps: int | Array, rows: int, cycle: int) -> Array:
    """The row that follows so many steps; one past the last if the schedule has run out."""
    if not cycle:
        return np.asarray(np.minimum(steps, rows))
    return np.where(steps < rows, steps, rows - cycle + (steps - rows) % cycle)


def past_the_end(schedule: Schedule, end: int | None) -> str:
    """The rest of a message about a step that comes after step `end`."""
    if end == last_step(schedule):
        remedy = "Its model ends there too: give the model more steps, or periodic=True."
    else:
        remedy = (
            "Design it with more steps, or without steps so that it ends in a steady state, "
            "or filter with gaps=kalman_offline.replan (--gaps exact)."
        )
    return f"is past the schedule's end, at step {end}. {remedy}"
