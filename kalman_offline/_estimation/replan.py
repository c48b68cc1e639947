"""Gains for a filter that has left its schedule, from the recursion itself, until it rejoins."""

from __future__ import annotations

import copy
import weakref

import numpy as np

from kalman_offline._design.rows import planned_factors, system_of
from kalman_offline._linalg.covariance import outer, variances
from kalman_offline._riccati import diffuse, step
from kalman_offline._riccati.records import Factor, at, from_memory, to_memory
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import make_system, with_row_matrices
from kalman_online import Schedule, ScheduleError
from kalman_online._core.provider import Gain, GainProvider, RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.statespace import time_stack

_REJOINED = 1e-11  # the largest |ΔPᵢⱼ| / √(Pᵢᵢ Pⱼⱼ); rounding alone may reach a tenth of this

_replanners: weakref.WeakKeyDictionary[Schedule, Replanner] = weakref.WeakKeyDictionary()


def replan(schedule: Schedule) -> GainProvider:
    """Make a filter equal a full Kalman filter through gaps: pass it as `gaps=replan`.

    After a missing sample, the filter takes its gains from the covariance recursion, until they
    are the schedule's again. It also goes on past the end of a finite schedule.

    Args:
        schedule: The filter's schedule. The filter passes it; do not call this yourself.

    Returns:
        The provider of those gains.

    Raises:
        ScheduleError: The schedule holds given gains, not optimal ones.

    Example:
        >>> from kalman_offline import Model, design, replan
        >>> from kalman_online import Filter
        >>> f = Filter(design(Model(A=1, C=1, Q=1, R=1)), gaps=replan)
        >>> f.run([0.0, float("nan"), 4.0]).ravel()
        array([0., 0., 3.])
    """
    return replan_regression(None, schedule)


def replan_regression(is_regressor: Array | None, schedule: Schedule) -> GainProvider:
    """`replan`, where the data will give the entries of C for the states that are marked."""
    if not schedule.optimal:
        raise ScheduleError(
            "The schedule's gains were given, so replanning would swap them for optimal ones. "
            'Filter with gaps="stored" (--gaps stored), or design it without gains.'
        )
    if schedule not in _replanners:
        _replanners[schedule] = Replanner(schedule, is_regressor)
    return _replanners[schedule]


class Replanner:
    """A `GainProvider` whose memory is the filter's own factor. c/provide.h is the same."""

    def __init__(self, schedule: Schedule, is_regressor: Array | None) -> None:
        if is_regressor is not None and is_regressor.any():
            self.system = make_system(schedule, is_regressor)
        else:
            self.system = system_of(schedule)
        self.cycle = schedule.cycle
        self.log_norm = schedule.log_norm
        self.factors = planned_factors(schedule, self.system)
        self.scale = _scales(schedule).repeat(1 + self.system.is_complex, axis=1)
        self.memory_size = to_memory(self.system, Factor.unpack(self.factors[0])).size

    def with_matrices(self, matrices: RowMatrices) -> Replanner:
        other = copy.copy(self)
        other.system = with_row_matrices(self.system, matrices)
        return other

    def capsule(self) -> object:
        return Recursion(self.system).provider(self.factors, self.scale, self.log_norm, self.cycle)

    def covariance(self, memory: Array) -> Array:
        return diffuse.covariance(self.system, from_memory(self.system, memory))

    def provide(
        self, steps: int, time_index: int, row: int, seen: Array, memory: Array | None, /
    ) -> tuple[Gain, Array, bool]:
        system = self.system
        before = self._planned_before(steps, row) if memory is None else from_memory(system, memory)
        pre = step.predict(system, steps, time_index, before)
        post = step.correct(system, pre, seen)

        outputs = pre.rows(0, len(seen))
        without_R = outputs._replace(finite=outputs.finite[:, : -len(seen)])
        gain = Gain(
            K=post.K,
            whitener=post.whitener,
            std=diffuse.deviations(system, post.chol_P),
            log_norm=post.log_norm,
            output_std_pred=diffuse.deviations(system, without_R, are_outputs=True),
            output_std_filt=diffuse.output_deviations(
                system, at(system.C, time_index), post.chol_P
            ),
        )
        chol_P = diffuse.without_forgotten_prior(system, post.chol_P)
        return gain, to_memory(system, chol_P), self._has_rejoined(row, chol_P, post.log_norm)

    def _planned_before(self, steps: int, row: int) -> Factor:
        """The factor before a row. A cycle's first row follows its last, once it repeats."""
        rows = len(self.log_norm)
        has_wrapped = row == rows - self.cycle and steps > row
        return Factor.unpack(self.factors[rows if has_wrapped else row])

    def _has_rejoined(self, row: int, chol_P: Factor, log_norm: float) -> bool:
        """Whether a step has left the covariance that the schedule has after that row."""
        if row == len(self.log_norm):
            return False
        planned = Factor.unpack(self.factors[row + 1])
        if chol_P.diffuse.any() or planned.diffuse.any():
            return False
        change = chol_P.finite @ chol_P.finite.T - planned.finite @ planned.finite.T
        is_near = abs(change) <= _REJOINED * outer(self.scale[row])
        outputs = self.system.C.shape[1]
        return bool(is_near.all() and abs(log_norm - self.log_norm[row]) <= _REJOINED * outputs)


def _scales(schedule: Schedule) -> Array:
    """Each row's standard deviations, with a floor for states that are known exactly.

    Such a state takes the size of the terms that cancel in it, as in `_linalg.scaling`.
    """
    filtered = np.nan_to_num(variances(schedule.P_filt), posinf=0)
    predicted = np.sqrt(abs(np.nan_to_num(variances(schedule.P_pred), posinf=0)))
    coupling = abs(time_stack(schedule, "A")).max(axis=0)
    np.fill_diagonal(coupling, 0)
    for _ in schedule.states:
        terms = predicted @ coupling.T
        is_exact = predicted < 1e-7 * terms
        if not is_exact.any():
            break
        predicted = np.where(is_exact, terms, predicted)
    return np.asarray(np.sqrt(filtered + 1e-8 * predicted**2))
