"""How far apart two gains are, and ways to let near ones stand in for one another.

A gain K + Δ in place of the optimal K adds Δ S Δᵀ to the filtered covariance, and that is the
measure. Each way returns, for every gain, the row that is to be used in its place.
"""

import heapq
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from kalman_offline._export.gains.real_filter import RealFilter, at, usable
from kalman_offline._export.gains.walks import settling_steps
from kalman_offline._export.options import Options
from kalman_offline._linalg.covariance import variances
from kalman_online._core.record import Array

_VAGUE = 1e8  # a variance this far above the settled one is still being removed
_INCONSISTENT = 1e-6  # between K S and P Cᵀ, as a correlation
_NEIGHBOURS = 32  # for which one gain of a recovery table may stand in
_TINY = 1e-300


class Nearness:
    """At a distance of 1 or less, one gain may stand in for the other."""

    def __init__(self, filter_: RealFilter, options: Options) -> None:
        self.filter = filter_
        self.is_protected = _removes_vague_prior(filter_)
        self._tolerance = options.tolerance
        gains = filter_.gains
        # What each update takes off each variance. A slow filter adds up many small updates.
        reduction = np.sum(gains.K @ gains.S * gains.K, axis=-1)
        least = gains.variance_filt / max(settling_steps(filter_), filter_.rows)
        self._scale = np.minimum(reduction + least, gains.variance_filt)
        # The variances that the source states must be as near as the tolerance, too.
        stated = [np.zeros((len(gains.K), 0))]
        if options.std:
            stated += [gains.variance_pred, gains.variance_filt]
        if options.gate:
            stated.append(np.sum(gains.whitener**2, axis=-2))
        self._log_stated = np.log(np.clip(np.hstack(stated), _TINY, 1 / _TINY))

    def distance(self, rows: Array, stand_in: Array, radius: float) -> Array:
        gains = self.filter.gains
        change = gains.K[stand_in] - gains.K[rows]
        excess = abs(np.sum(change @ gains.S[rows] * change, axis=-1))  # diag(Δ S Δᵀ)
        relative = excess / np.maximum(self._scale[rows], 1e-100 * excess + _TINY)
        of_gains = np.sqrt(relative.max(axis=-1) / self._tolerance) / radius
        log_ratio = abs(self._log_stated[stand_in] - self._log_stated[rows])
        of_variances = log_ratio.max(axis=-1, initial=0) / self._tolerance
        return np.where(self._is_barred(rows, stand_in), np.inf, np.maximum(of_gains, of_variances))

    @cached_property
    def neighbours(self) -> Array:
        """For each gain, the rows of those that are most like it."""
        filter_ = self.filter
        units = usable(filter_.settled_state_std)[:, None] / usable(filter_.settled_innovation_std)
        points = (filter_.gains.K / units).reshape(len(filter_.gains.K), -1)
        points = np.unique(points, axis=1)  # equal axes would only slow the search
        ranks = list(range(1, min(_NEIGHBOURS, len(points)) + 1))
        return np.asarray(KDTree(points).query(points, ranks)[1])

    def _is_barred(self, rows: Array, stand_in: Array) -> Array:
        """A gain that uses an output cannot serve where that output is absent, nor the reverse."""
        K = self.filter.gains.K
        nodes = self.filter.graph.nodes
        uses_other_outputs = (K[stand_in].any(axis=-2) != K[rows].any(axis=-2)).any(axis=-1)
        is_of_other_pattern = stand_in // nodes != rows // nodes
        is_protected = self.is_protected[rows] | self.is_protected[stand_in]
        return np.asarray(uses_other_outputs | is_of_other_pattern | is_protected)


def settled_early(nearness: Nearness, radius: float) -> Array:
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


def held(nearness: Nearness, radius: float) -> Array:
    """Settle early, and before that let the middle gain of each stretch serve for all of it."""
    stand_in = settled_early(nearness, radius)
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


def clustered(nearness: Nearness, radius: float) -> Array:
    """Keep few gains that together are near all the others, and give each its nearest."""
    neighbours = nearness.neighbours
    rows = np.arange(len(neighbours))
    distances = np.column_stack([nearness.distance(each, rows, radius) for each in neighbours.T])
    is_near = distances <= 1
    served = [np.union1d(neighbours[row, is_near[row]], row) for row in rows]
    kept = _greedy_cover(served, first=nearness.filter.rows - 1)  # the steady gain stays exact

    stand_in = rows.copy()
    least = np.full(len(rows), np.inf)
    least[kept] = 0
    for row in kept:
        is_nearer = is_near[row] & (distances[row] < least[neighbours[row]])
        stand_in[neighbours[row, is_nearer]] = row
        least[neighbours[row, is_nearer]] = distances[row, is_nearer]
    return stand_in


def _greedy_cover(served: list[Array], first: int) -> list[int]:
    """Choose in turn the row that serves most of those that are still unserved (Chvátal, 1979)."""
    is_unserved = np.ones(len(served), bool)
    is_unserved[served[first]] = False
    chosen = [first]
    # A row's count can only fall, so it is counted again only when it comes to the top.
    heap = [(-len(rows), row) for row, rows in enumerate(served)]
    heapq.heapify(heap)
    while heap:
        earlier_count, row = heapq.heappop(heap)
        count = int(is_unserved[served[row]].sum())
        if count == -earlier_count:
            chosen.append(row)
            is_unserved[served[row]] = False
        elif count:
            heapq.heappush(heap, (-count, row))
    return chosen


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
