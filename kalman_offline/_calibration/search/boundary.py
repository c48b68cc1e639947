"""Put on its boundary each parameter that the likelihood cannot tell from it, and say so."""

import numpy as np

from kalman_offline._calibration.search.axes import (
    PLAUSIBLE,
    TENFOLD,
    UNNOTICED,
    is_far_from_zero,
    moved,
)
from kalman_offline._calibration.search.objective import Objective
from kalman_offline._calibration.search.rounds import Maximum
from kalman_offline._calibration.unknowns.base import NoModel
from kalman_online._core.record import Array

_LARGE = 1e3  # a deviation, in the data's own units
_NEAR = 0.02  # standard errors
_NUDGE = 1e-4  # of a coordinate, whose usual size is 1


class Boundary:
    """The maximum, once its zeros are exact and what is next to a bound is on it.

    Attributes:
        theta: The maximum.
        is_held: Which coordinates are on a boundary, where they have no standard error.
        notes: One for each of those.
    """

    def __init__(self, loglik: Objective, maximum: Maximum) -> None:
        self._loglik = loglik
        self._unknowns = loglik.unknowns
        self._highest = maximum.loglik
        self.theta = maximum.theta
        self.is_held = np.zeros(len(self.theta), bool)
        self.notes: list[str] = []
        for k in np.flatnonzero(self._unknowns.is_deviation).tolist():
            if not is_far_from_zero(self.theta[k], maximum.errors[k]):
                self._try_zero(k, maximum.errors[k])
        for k in np.flatnonzero(~self.is_held).tolist():
            self._try_bounds(k, maximum.errors[k])

    def _is_as_good(self, theta: Array) -> bool:
        return -10 * UNNOTICED < self._loglik(theta) - self._highest < PLAUSIBLE

    def _hold(self, theta: Array, held: int | Array, note: str) -> None:
        self.theta = theta
        self.is_held[held] = True
        self.notes.append(note)

    def _try_zero(self, k: int, error: float) -> None:
        name, start, noise, *_ = self._unknowns.coordinates[k]
        whole_row = self._unknowns.pivots == k
        without_noise = moved(self.theta, whole_row, 0)
        if not self._is_as_good(without_noise):
            singular = moved(self.theta, k, 0)
            if whole_row.sum() > 1 and self._is_as_good(singular):
                self._hold(singular, k, _singular(str(noise), name))
            return
        as_given = moved(without_noise, k, start)
        large = moved(without_noise, k, min(_LARGE, self._unknowns.upper[k]))
        if self._is_as_good(large) and self._is_as_good(as_given):
            self.theta = as_given  # it has no effect, which its standard error will show
        else:
            plausible = self._largest_plausible(without_noise, k, error)
            self._hold(without_noise, whole_row, _zero(name, plausible))

    def _try_bounds(self, k: int, error: float) -> None:
        for bound in (self._unknowns.lower[k], self._unknowns.upper[k]):
            on_bound = moved(self.theta, k, bound)
            is_near = abs(bound - self.theta[k]) < _NEAR * error
            if is_near and self._is_as_good(on_bound):
                value = self._unknowns.values(on_bound)[k]
                self._hold(on_bound, k, _on_bound(self._unknowns.names[k], value))
                return

    def _largest_plausible(self, theta: Array, k: int, error: float) -> float:
        """About the largest value of a variance that fits nearly as well as zero."""
        deviation = 1.5 * error or _LARGE
        lowest = self._highest - PLAUSIBLE
        while deviation > 1e-30 and self._loglik(moved(theta, k, deviation)) < lowest:
            deviation /= TENFOLD
        return float(self._unknowns.values(moved(theta, k, deviation))[k])


def obstacle(loglik: Objective, maximum: Maximum) -> str | None:
    """A note, if the search has ended against values that make no model, short of any bound."""
    unknowns = loglik.unknowns
    # An error of 0 may mean that no other value makes a model, as with a whole number.
    steps = np.diag(np.where(maximum.errors > 0, _NEAR * maximum.errors, _NUDGE))
    for theta in maximum.theta + np.vstack([steps, -steps]):
        try:
            unknowns.trial(np.clip(theta, unknowns.lower, unknowns.upper))
        except NoModel as error:
            return (
                "The fit did not converge: the search ended beside values that make no model. "
                f"{error} Give bounds within which every model is valid, or another start."
            )
    return None


def _zero(name: str, plausible: float) -> str:
    return (
        f"{name} went to zero: the data shows none of this noise. If there is some, "
        f"record more, or set it yourself: up to {plausible:.1g} fits nearly as well."
    )


def _singular(noise: str, name: str) -> str:
    return (
        f"{noise} is singular: the part of {name} that the noises before it do not "
        'share went to zero. If that cannot be, record more, or fit a "diagonal".'
    )


def _on_bound(name: str, value: float) -> str:
    return (
        f"{name} ended on its bound, at {value:.6g}, so it has no standard error. "
        "If it may lie beyond, widen the bounds."
    )
