"""A schedule in real numbers, with its gains on one kind of graph.

A complex model has twice the size, with real and imaginary parts in turn. A schedule without a
recovery table is the graph in which the next node does not depend on what was seen.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kalman_offline._linalg.covariance import adjoint, variances
from kalman_online import RecoveryTable, Schedule
from kalman_online._core.real import real_matrix, real_vector
from kalman_online._core.record import Array
from kalman_online._core.statespace import prior_mean, time_stack

_EXACT = 1e-6  # a deviation that an update shrinks by more than this is only rounding


@dataclass(frozen=True, eq=False)
class RealModel:
    """Each matrix has a time axis, of length 1 if it is constant. Offsets are single columns."""

    A: Array
    B: Array
    b: Array
    C: Array
    D: Array
    d: Array
    Q: Array  # G Q Gᵀ
    R: Array
    observed: Array
    prior: Array
    prior_variance: Array
    u0: Array


@dataclass(frozen=True, eq=False)
class Gains:
    """A row for each node, and again for each pattern of missing sensors that has its own gains."""

    K: Array
    S: Array  # 0 where it is diffuse
    whitener: Array
    P_pred: Array
    variance_pred: Array
    variance_filt: Array


@dataclass(frozen=True, eq=False)
class Graph:
    """Which gain a step takes, and which node follows, for each node and each set of sensors seen.

    A sensor is a group of outputs that go missing together, and a set of them has a bit for each.
    The empty set, a lost sample, takes no gain, but names a row that has the node's P_pred.
    """

    sensor_bit: Array  # of each output
    gain: Array  # (nodes, sets)
    after: Array  # (nodes, sets)
    is_covered: Array  # (nodes, sets): whether the variances that follow are still known

    @property
    def nodes(self) -> int:
        return len(self.gain)

    @property
    def all_seen(self) -> int:
        return int(self.gain.shape[1] - 1)

    @property
    def sensors(self) -> int:
        return self.all_seen.bit_length()


@dataclass(frozen=True, eq=False)
class RealFilter:
    schedule: Schedule
    model: RealModel
    gains: Gains
    graph: Graph

    @property
    def parts(self) -> int:
        """How many real numbers stand for each of the model's."""
        return _parts(self.schedule)

    @property
    def rows(self) -> int:
        """The schedule's own rows, which are the first nodes."""
        return len(self.schedule.K)

    @property
    def is_time_invariant(self) -> bool:
        model = self.model
        stacks = (model.A, model.B, model.b, model.C, model.D, model.d, model.observed)
        return self.schedule.cycle <= 1 and all(len(stack) == 1 for stack in stacks)

    def names(self, kind: str) -> list[str]:
        """The name of each element of "x", "y" or "u"."""
        schedule = self.schedule
        names = {"x": schedule.states, "y": schedule.outputs, "u": schedule.inputs}[kind]
        return [name for name in names for _ in range(self.parts)]

    def state_std(self, gain_rows: Array) -> Array:
        """σ after these updates; or before them, for a state that they determine exactly."""
        before = np.sqrt(self.gains.variance_pred[gain_rows])
        after = np.sqrt(self.gains.variance_filt[gain_rows])
        is_exact = np.isfinite(before) & (after < _EXACT * before)
        return np.where(is_exact, before, after)

    @cached_property
    def settled_state_std(self) -> Array:
        """The smallest σ of each state in the cycle, or in the last row if there is none."""
        std = self.state_std(self.settled_rows).min(axis=0)
        # Samples without noise determine some states in the end, as in an ARMA model. Each of
        # those takes its scale from the states that it is predicted from.
        coupling = abs(self.model.A).max(axis=0)
        for _ in std:
            inflow = (coupling * np.nan_to_num(std, posinf=0)).max(axis=1)
            std = np.where(std < _EXACT * inflow, inflow, std)
        return np.asarray(std)

    @property
    def settled_innovation_std(self) -> Array:
        return np.asarray(np.sqrt(abs(variances(self.gains.S[self.settled_rows])).max(axis=0)))

    @property
    def settled_rows(self) -> Array:
        return np.arange(self.rows - max(self.schedule.cycle, 1), self.rows)


def at(stack: Array, steps: int | Array) -> Array:
    """A matrix at the given steps, from 0. A constant comes back as it is, to broadcast."""
    if len(stack) == 1:
        return np.asarray(stack[0])
    return np.asarray(stack[steps % len(stack)])


def usable(scale: Array) -> Array:
    """A scale that can be divided by."""
    return np.where(np.isfinite(scale) & (scale > 0), scale, 1)


def real_filter(schedule: Schedule) -> RealFilter:
    model = _real_model(schedule)
    if schedule.table:
        graph = _table_graph(schedule.table, _parts(schedule))
    else:
        graph = _chain(schedule, outputs=model.C.shape[1])
    return RealFilter(schedule, model, _real_gains(schedule), graph)


def _parts(schedule: Schedule) -> int:
    return 1 + np.iscomplexobj(schedule.A)


def _real_model(schedule: Schedule) -> RealModel:
    def used(name: str) -> Array:
        stack = time_stack(schedule, name)[: len(schedule.K)]
        is_constant = (stack == stack[0]).all()
        return stack[:1] if is_constant else stack

    parts = _parts(schedule)
    P_prior = schedule.P1 if schedule.P0 is None else schedule.P0
    return RealModel(
        A=real_matrix(used("A")),
        B=real_matrix(used("B")),
        b=real_vector(used("b"))[..., None],
        C=real_matrix(used("C")),
        D=real_matrix(used("D")),
        d=real_vector(used("d"))[..., None],
        Q=real_matrix(used("G") @ used("Q") @ adjoint(used("G"))),
        R=real_matrix(used("R")),
        observed=used("observed").repeat(parts, axis=1),
        prior=real_vector(prior_mean(schedule)),
        prior_variance=abs(variances(np.asarray(P_prior))).repeat(parts),
        u0=real_vector(schedule.u0),
    )


def _real_gains(schedule: Schedule) -> Gains:
    table = schedule.table
    partial = table.partial if table else None

    def rows(name: str) -> Array:
        of_nodes = np.concatenate([getattr(each, name) for each in (schedule, table) if each])
        if partial is None:
            return real_matrix(of_nodes)
        # What comes before the update is the same for every pattern.
        of_patterns = getattr(partial, name, [of_nodes] * len(partial.K))
        return real_matrix(np.concatenate([of_nodes, *of_patterns]))

    S = rows("S")
    P_pred = rows("P_pred")
    return Gains(
        K=rows("K"),
        S=np.where(np.isinf(S), 0, S),
        whitener=rows("whitener"),
        P_pred=P_pred,
        variance_pred=abs(variances(P_pred)),
        variance_filt=abs(variances(rows("P_filt"))),
    )


def _chain(schedule: Schedule, outputs: int) -> Graph:
    nodes = np.arange(len(schedule.K))
    after = nodes + 1
    after[-1] -= schedule.cycle
    return Graph(
        sensor_bit=np.ones(outputs, int),
        gain=np.column_stack([nodes, nodes]),
        after=np.column_stack([after, after]),
        is_covered=np.tile([False, True], (len(nodes), 1)),
    )


def _table_graph(table: RecoveryTable, parts: int) -> Graph:
    """The table goes by the sensors that are missing, which is the graph's order backwards."""
    after = table.successors[::-1].T
    gain = np.arange(after.size).reshape(table.patterns, -1)[::-1].T.copy()
    gain[:, 0] = gain[:, -1]
    return Graph(
        sensor_bit=1 << table.sensor_of_output.repeat(parts),
        gain=gain,
        after=after,
        is_covered=table.is_covered[::-1].T,
    )
