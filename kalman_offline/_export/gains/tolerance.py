"""Let gains that are nearly equal stand in for one another, within an excess variance.

A gain K + Δ in place of the optimal K adds Δ S Δᵀ to the filtered covariance. That says which
gains are near each other. How near they must be is found by bisection: each choice is run through
the Joseph form, which gives the true covariance for any gains (Anderson and Moore, Optimal
Filtering, 1979, chapter 3), and is compared with the schedule's own gains at every step.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from kalman_offline._export.gains.real_filter import RealFilter, at
from kalman_offline._export.gains.storage import Storage, storage_for
from kalman_offline._export.gains.walks import Walks, lossy_walks, planned_walk, settling_steps
from kalman_offline._export.options import Options
from kalman_offline._linalg.covariance import variances
from kalman_online._core.record import Array

_VAGUE = 1e8  # a variance this far above the settled one is still being removed
_INCONSISTENT = 1e-6  # between K S and P Cᵀ, as a correlation
_ROUNDING = 1e-12  # of a predicted variance
_BISECTIONS = 7
_LOSSY_WALKS = 96
_SAMPLED_SHARE = 0.5  # of the tolerance, since other patterns of loss may be worse than those tried
_LONGEST_TAIL = 20_000
_HOLDING_COST = 16  # in stored numbers: the code that counts the steps of a held gain


def choose_storage(filter_: RealFilter, options: Options) -> Storage:
    """Store as few gains as `options.tolerance` allows."""
    every_gain = np.arange(len(filter_.gains.K))
    if not options.tolerance:
        return storage_for(filter_, every_gain)
    nearness = _Nearness(filter_, options)
    is_allowed = _Trials(filter_, nearness.is_protected, options.tolerance).pass_with
    choices = [
        storage_for(filter_, _coarsest(partial(method, nearness), is_allowed, every_gain))
        for method in _methods(filter_)
    ]
    return min(choices, key=partial(_numbers_stored, filter_))


def _methods(filter_: RealFilter) -> list[Callable[["_Nearness", float], Array]]:
    if filter_.schedule.table:
        return [_clustered]
    if filter_.is_time_invariant:
        return [_settled_early, _held]
    return [_settled_early]


def _numbers_stored(filter_: RealFilter, storage: Storage) -> int:
    gains = len(storage.stored) * len(filter_.model.prior)
    return gains if storage.hold is None else gains + len(storage.hold) + _HOLDING_COST


def _coarsest(
    stand_ins: Callable[[float], Array], is_allowed: Callable[[Array], bool], best: Array
) -> Array:
    """Bisect the logarithm of the radius within which gains count as near."""
    low = -8.0
    high = 4.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        candidate = stand_ins(2.0**middle)
        if np.array_equal(candidate, best) or is_allowed(candidate):
            best = candidate
            low = middle
        else:
            high = middle
    return best


class _Nearness:
    """How far apart two gains are. At a distance of 1 or less, one may stand in for the other."""

    def __init__(self, filter_: RealFilter, options: Options) -> None:
        self.filter = filter_
        self.is_protected = _removes_vague_prior(filter_)
        self._tolerance = options.tolerance
        gains = filter_.gains
        # What each update takes off each variance. A slow filter adds up many small updates.
        reduction = np.sum(gains.K @ gains.S * gains.K, axis=-1)
        self._scale = reduction + gains.variance_filt / max(settling_steps(filter_), filter_.rows)
        # The variances that the source states must be as near as the tolerance, too.
        stated = [np.zeros((len(gains.K), 0))]
        if options.std:
            stated += [gains.variance_pred, gains.variance_filt]
        if options.gate:
            stated.append(np.sum(gains.whitener**2, axis=-2))
        self._log_stated = np.log(np.clip(np.hstack(stated), 1e-300, 1e300))

    def distance(self, rows: Array, stand_in: Array | int, radius: float) -> Array:
        gains = self.filter.gains
        change = gains.K[stand_in] - gains.K[rows]
        excess = abs(np.sum(change @ gains.S[rows] * change, axis=-1))  # diag(Δ S Δᵀ)
        relative = excess / np.maximum(self._scale[rows], 1e-100 * excess + 1e-300)
        of_gains = np.sqrt(relative.max(axis=-1) / self._tolerance) / radius
        log_ratio = abs(self._log_stated[stand_in] - self._log_stated[rows])
        of_variances = log_ratio.max(axis=-1, initial=0) / self._tolerance
        # A gain that uses an output cannot serve where that output is absent, nor the reverse.
        is_unlike = (gains.K[stand_in].any(axis=-2) != gains.K[rows].any(axis=-2)).any(axis=-1)
        is_barred = self.is_protected[rows] | self.is_protected[stand_in] | is_unlike
        return np.where(is_barred, np.inf, np.maximum(of_gains, of_variances))


def _removes_vague_prior(filter_: RealFilter) -> Array:
    """Which gains cancel a diffuse or very vague prior, and so must be kept to the last digit."""
    gains = filter_.gains
    settled = gains.variance_pred[filter_.rows - 1]
    is_vague = np.isinf(gains.variance_pred) | (gains.variance_pred > _VAGUE * settled)
    is_protected = (is_vague & (settled > 0)).any(axis=1)
    if filter_.schedule.optimal:
        # After an ill-conditioned start, K comes from a bounded prior and P from the diffuse one.
        P_pred = np.nan_to_num(gains.P_pred, posinf=0)
        C = at(filter_.model.C, np.arange(len(P_pred)))
        mismatch = abs(gains.K @ gains.S - P_pred @ C.swapaxes(-1, -2))
        scale = np.sqrt(abs(variances(P_pred)[:, :, None] * variances(gains.S)[:, None, :]))
        is_used = gains.K.any(axis=1, keepdims=True) & (settled > 0)[:, None]
        is_protected |= (is_used & (mismatch > _INCONSISTENT * scale)).any(axis=(1, 2))
    last = np.flatnonzero(is_protected[: filter_.rows]).max(initial=-1)
    is_protected[: last + 1] = True
    return np.asarray(is_protected)


def _settled_early(nearness: _Nearness, radius: float) -> Array:
    """Enter the cycle as soon as all the remaining gains are near it."""
    rows = np.arange(nearness.filter.rows)
    cycle = nearness.filter.schedule.cycle
    if not cycle:
        return rows
    cycle_start = len(rows) - cycle
    in_cycle = cycle_start + (rows - cycle_start) % cycle
    is_far = nearness.distance(rows, in_cycle, radius) > 1
    last_far = np.flatnonzero(is_far).max(initial=-1)
    return np.where(rows > last_far, in_cycle, rows)


def _held(nearness: _Nearness, radius: float) -> Array:
    """Settle early, and before that let the middle gain of each stretch serve for all of it."""
    stand_in = _settled_early(nearness, radius)
    end = stand_in.argmax() if nearness.filter.schedule.cycle else len(stand_in)
    rows = np.arange(end)
    if len(rows) < 2:
        return stand_in
    # A stretch is a path of length 2, and any longer stride starts a new one.
    strides = np.minimum(nearness.distance(rows[1:], rows[:-1], radius), 2.5)
    travelled = np.append(0, np.cumsum(strides))
    for stretch in np.split(rows, np.flatnonzero(np.diff(travelled // 2)) + 1):
        middle = stretch[len(stretch) // 2]
        stand_in[stretch] = middle
    return stand_in


def _clustered(nearness: _Nearness, radius: float) -> Array:
    """Hartigan's leader algorithm. The steady gain leads first, so that it stays exact."""
    stand_in = np.arange(len(nearness.is_protected))
    waiting = np.roll(stand_in, 1 - nearness.filter.rows)
    waiting = waiting[~nearness.is_protected[waiting]]
    while len(waiting):
        leader = waiting[0]
        others = waiting[1:]
        is_near = nearness.distance(others, leader, radius) <= 1
        stand_in[others[is_near]] = leader
        waiting = others[~is_near]
    return stand_in


class _Trials:
    """Walks on which a choice of gains is compared with the schedule's own."""

    def __init__(self, filter_: RealFilter, is_protected: Array, tolerance: float) -> None:
        self._filter = filter_
        self._is_protected = is_protected
        tail = min(settling_steps(filter_), _LONGEST_TAIL)
        allowances = [(planned_walk(filter_, tail), tolerance)]
        if filter_.schedule.table:
            allowances.append((lossy_walks(filter_, _LOSSY_WALKS), _SAMPLED_SHARE * tolerance))
        self._limits = [(walks, self._limit(walks, allowed)) for walks, allowed in allowances]

    def pass_with(self, stand_in: Array) -> bool:
        K = self._filter.gains.K[stand_in]
        with np.errstate(over="ignore", invalid="ignore"):
            return all(
                (variance <= limit).all()
                for walks, limits in self._limits
                for variance, limit in zip(self._variances(walks, K), limits, strict=True)
            )

    def _limit(self, walks: Walks, allowed: float) -> Array:
        gains = self._filter.gains
        exact = np.array(list(self._variances(walks, gains.K)))
        rounding = _ROUNDING * gains.variance_pred[walks.gain_row.T]
        return np.asarray(exact + allowed * abs(exact) + rounding)

    def _variances(self, walks: Walks, gains: Array) -> Iterator[Array]:
        """The true filtered variances at each step, (walks, states), under these gains."""
        model = self._filter.model
        identity = np.eye(len(model.prior))
        P = np.zeros((len(walks.gain_row), *identity.shape))
        # While every gain so far has been a protected one, the schedule itself knows P.
        is_on_schedule = np.ones(len(P), bool)
        for step, rows in enumerate(walks.gain_row.T):
            A = at(model.A, step)
            P = A @ P @ A.T + at(model.Q, step)
            if is_on_schedule.any():
                stored = self._filter.gains.P_pred[rows[is_on_schedule]]
                P[is_on_schedule] = np.nan_to_num(stored, posinf=0)
                is_on_schedule &= self._is_protected[rows]
            # P(n|n) = (I - K C) P(n|n-1) (I - K C)ᵀ + K R Kᵀ
            K = gains[rows] * walks.is_corrected[:, step, None, None]
            kept = identity - K @ at(model.C, step)
            P = kept @ P @ kept.swapaxes(1, 2) + K @ at(model.R, step) @ K.swapaxes(1, 2)
            yield variances(P)
