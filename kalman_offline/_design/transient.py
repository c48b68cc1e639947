"""The rows from the prior to the steady state.

The transient ends by its distance to that solution. The change between steps would mislead: a slow
filter's is tiny long before it has arrived.
"""

import numpy as np

from kalman_offline._design.rows import SHORTEN, fill_checked, first_of, first_rows, most_rows
from kalman_offline._linalg.covariance import outer, variances
from kalman_offline._linalg.scaling import state_scales
from kalman_offline._riccati.records import Factor, Rows, System
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._support.progress import progress
from kalman_online import NoSteadyState
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

MAX_TRANSIENT = 1_000_000
ARRIVED = 1e-12  # the largest |ΔPᵢⱼ| / √(Pᵢᵢ Pⱼⱼ)
_ROUNDING = 1e-6  # the same, where an ill-conditioned recursion can come no nearer


class LongTransient(Exception):
    """The transient has more rows than the caller wants."""

    def __init__(self, blocks: list[Rows] | None) -> None:
        self.blocks = blocks  # the rows so far, if a finite schedule would have the same


def transient(
    model: StateSpace,
    system: System,
    tail: Rows,
    radius: float,
    gains: Array | None,
    wanted_rows: int | None = None,
) -> list[Rows]:
    """Return whole periods of rows, in blocks, after which `tail` holds."""
    recursion = Recursion(system)
    period = len(tail.K)
    approach = _Approach(model, system, tail, radius)
    most_at_a_time = max(1, recursion.rows_at_a_time // period)
    chol_P = recursion.start()
    blocks: list[Rows] = []
    has_dropped_diffuse = False
    with progress("Designing") as advance:
        while (end := approach.arrival()) is None:
            done = approach.periods
            if wanted_rows is not None and done * period > wanted_rows:
                raise LongTransient(None if has_dropped_diffuse else blocks)
            approach.check_prospects()
            periods = min(8 + done // 2, most_at_a_time, approach.limit + 1 - done)
            rows = recursion.empty_rows(periods * period)
            fill_checked(model, recursion, rows, done * period, chol_P, gains)
            blocks.append(rows)
            approach.add(rows)
            advance(len(rows.K))
            if approach.periods > 2 * recursion.n and _is_exactly_diffuse(chol_P):
                # What is diffuse by now is never seen. It decays, so the tail may forget it.
                chol_P[recursion.n :] = 0
                has_dropped_diffuse = True
    if has_dropped_diffuse:
        return [first_rows(model, recursion, end * period, gains)]
    return first_of(blocks, end * period)


def _is_exactly_diffuse(packed: Array) -> bool:
    chol_P = Factor.unpack(packed)
    return bool(chol_P.diffuse.any()) and not chol_P.is_bounded


class _Approach:
    """Follows the distance from each period of the transient to the tail."""

    def __init__(self, model: StateSpace, system: System, tail: Rows, radius: float) -> None:
        period = len(tail.K)
        self.limit = min(MAX_TRANSIENT, most_rows(model) - period) // period  # in periods
        self._tail = tail
        self._decay = -2 * np.log(max(radius, 1e-300))  # of a covariance's error, in a period
        # A slow filter piles up its rounding.
        self._near = max(ARRIVED, 4 * np.finfo(float).eps / self._decay)
        self._scale = state_scales(tail.P_pred[0], system.A)
        self._peak = np.zeros(len(self._scale))
        self._distances = np.empty(0)

    @property
    def periods(self) -> int:
        return len(self._distances)

    def add(self, rows: Rows) -> None:
        tail = self._tail
        period = len(tail.K)
        # A state whose variance dies away altogether is measured against what it once was.
        finite = np.nan_to_num(variances(rows.P_pred), posinf=0)
        self._peak = np.maximum(self._peak, finite.max(axis=0))
        scale = np.where(self._scale > 0, self._scale, 1e-6 * np.sqrt(self._peak))
        with np.errstate(over="ignore"):
            in_P = abs(rows.P_pred[::period] - tail.P_pred[0]) / outer(np.maximum(scale, 1e-150))
        # log_norm speaks for directions that are too small to show in the entries of P.
        in_S = abs(rows.log_norm.reshape(-1, period) - tail.log_norm) / tail.S.shape[1]
        distances = np.maximum(in_P.max(axis=(1, 2)), in_S.max(axis=1))
        self._distances = np.concatenate([self._distances, distances])

    def arrival(self) -> int | None:
        """The first period that has arrived, if one has."""
        distances = self._distances
        if (distances <= self._near).any():
            return int(np.argmax(distances <= self._near))
        half = len(distances) // 2
        patience = len(self._scale) + 60 / self._decay
        has_stalled = half >= patience and distances[half:].min() >= distances[:half].min() / 2
        if not has_stalled:
            return None
        if distances.min() <= _ROUNDING:
            return int(np.argmax(distances <= 2 * distances.min()))
        raise NoSteadyState(
            "The model has a steady state, but the gains do not approach it from this prior, as "
            f"when an unstable state has neither noise nor prior variance. {SHORTEN}"
        )

    def check_prospects(self) -> None:
        """Refuse as soon as it is plain that the slowest pole cannot arrive within the limit."""
        done = self.periods
        if not done:
            return
        needed = done + np.log(min(self._distances[-1], 1) / self._near) / self._decay
        is_hopeless = needed > self.limit and done > self.limit // 64
        if done > self.limit or is_hopeless:
            raise NoSteadyState(
                f"The gains need about {max(needed, done):,.0f} steps or periods to settle, and "
                f"the limit for this model's transient is {self.limit:,}. {SHORTEN}"
            )
