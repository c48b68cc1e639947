"""Store as few gains as an excess variance allows.

Gains that are near each other stand in for one another, and how near they must be is found by
bisection. Each choice is run through the Joseph form, which gives the true covariance for any
gains (Anderson and Moore, Optimal Filtering, 1979, chapter 3), and is compared with the
schedule's own gains at every step.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from kalman_offline._export.gains.nearness import Nearness, clustered, held, settled_early
from kalman_offline._export.gains.real_filter import RealFilter, at
from kalman_offline._export.gains.storage import Storage, distinct_entries, storage_for
from kalman_offline._export.gains.walks import Walks, lossy_walks, planned_walk, settling_steps
from kalman_offline._export.options import Options
from kalman_offline._linalg.covariance import variances
from kalman_online._core.record import Array

_ROUNDING = 1e-12  # of a predicted variance
_BISECTIONS = 7
_LOSSY_WALKS = 96
_SAMPLED_SHARE = 0.5  # of the tolerance, since other patterns of loss may be worse than those tried
_LONGEST_TAIL = 20_000
_HOLDING_BYTES = 48  # of the code that counts the steps of a held gain


def choose_storage(filter_: RealFilter, options: Options) -> Storage:
    every_gain = np.arange(len(filter_.gains.K))
    choices = [every_gain]
    if options.tolerance:
        nearness = Nearness(filter_, options)
        is_allowed = _Trials(filter_, nearness.is_protected, options.tolerance).pass_with
        for method in _methods(filter_):
            choices.append(_coarsest(partial(method, nearness), is_allowed, every_gain))
    storages = [storage_for(filter_, stand_in) for stand_in in choices]
    return min(storages, key=partial(_bytes_stored, filter_, options.word_bytes))


def _methods(filter_: RealFilter) -> list[Callable[[Nearness, float], Array]]:
    if filter_.schedule.table:
        return [clustered]
    if filter_.is_time_invariant:
        return [settled_early, held]
    return [settled_early]


def _bytes_stored(filter_: RealFilter, word_bytes: int, storage: Storage) -> int:
    """Roughly: the gains, and what it takes to find them."""
    size = word_bytes * distinct_entries(filter_.gains.K[storage.stored])[0].size
    if storage.hold is not None:
        size += len(storage.hold) + _HOLDING_BYTES
    if filter_.schedule.table and storage.drops_gains:
        size += len(storage.place) * np.min_scalar_type(len(storage.stored)).itemsize
    return size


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
        limit = exact + allowed * abs(exact) + rounding
        # Past a table's edge its own gains are far from optimal, and no variance is promised.
        return np.where(walks.is_covered.T[..., None], limit, np.inf)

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
