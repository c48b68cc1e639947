"""Gains for a filter that has left its schedule, from the recursion itself, until it rejoins."""

import copy
import weakref

import numpy as np

from kalman_offline._design.rows import planned_roots
from kalman_offline._linalg.covariance import outer, variances
from kalman_offline._linalg.scaling import state_scales
from kalman_offline._riccati import step
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import make_system, with_row_matrices
from kalman_online import Schedule, ScheduleError
from kalman_online._core.provider import Gain, GainProvider, RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.statespace import time_stack

_REJOINED = 1e-11  # the largest |ΔPᵢⱼ| / √(Pᵢᵢ Pⱼⱼ); rounding alone may reach a tenth of this

_replanners: "weakref.WeakKeyDictionary[Schedule, Replanner]" = weakref.WeakKeyDictionary()


def replan(schedule: Schedule) -> GainProvider:
    """Pass this as `Filter(schedule, gaps=replan)`, to equal a full Kalman filter through gaps."""
    if not schedule.optimal:
        raise ScheduleError(
            "The schedule's gains were given, so replanning would swap them for optimal ones. "
            'Filter with gaps="stored" (--gaps stored), or design it without gains.'
        )
    if schedule not in _replanners:
        _replanners[schedule] = Replanner(schedule)
    return _replanners[schedule]


class Replanner:
    """A `GainProvider` whose memory is the filter's own root. c/design.h has `provide` compiled."""

    def __init__(self, schedule: Schedule) -> None:
        self.system = make_system(schedule)
        self.cycle, self.log_norm = schedule.cycle, schedule.log_norm
        self.roots = planned_roots(schedule, self.system)
        self.scale = _scale(schedule).repeat(1 + self.system.is_complex, axis=1)
        self.memory_size: int = self.roots[0].size

    def with_matrices(self, matrices: RowMatrices) -> "Replanner":
        other = copy.copy(self)
        other.system = with_row_matrices(self.system, matrices)
        return other

    def capsule(self) -> object:
        return Recursion(self.system).provider(self.roots, self.scale, self.log_norm, self.cycle)

    def provide(
        self, steps: int, slice: int, row: int, seen: Array, memory: Array | None
    ) -> tuple[Gain, Array, bool]:
        rows, n = self.scale.shape
        if memory is None:
            memory = self.roots[rows if row == rows - self.cycle < steps else row]
        pre = step.predict(self.system, steps, slice, memory.reshape(-1, n).T)
        post = step.correct(self.system, pre, seen)
        P = step.covariance(post.root[:, :n], post.root[:, n:])
        gain = Gain(post.K, post.whitener, np.sqrt(variances(P)), post.log_norm)
        return gain, post.root.T.ravel(), row < rows and self._is_planned(row, P, post.log_norm)

    def _is_planned(self, row: int, P: Array, log_norm: float) -> bool:
        root, (m, n) = self.roots[row + 1].T, self.system.C.shape[1:]
        change = P - step.covariance(root[:, :n], root[:, n:])
        is_near = abs(change) <= _REJOINED * outer(self.scale[row])
        return bool(is_near.all() and abs(log_norm - self.log_norm[row]) <= _REJOINED * m)


def _scale(schedule: Schedule) -> Array:
    """Each row's standard deviations, with a floor for states that are known exactly."""
    filtered, predicted, last = (
        np.nan_to_num(variances(P), posinf=0)
        for P in (schedule.P_filt, schedule.P_pred, schedule.P_pred[-1])
    )
    floor = state_scales(np.diag(last), time_stack(schedule, "A")) ** 2 - last
    return np.asarray(np.sqrt(filtered + 1e-8 * (predicted + abs(floor))))
