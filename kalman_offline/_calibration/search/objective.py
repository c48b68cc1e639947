"""The log-likelihood as a function of θ."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kalman_offline._calibration.search.centring import Path, centred, path_of
from kalman_offline._calibration.trial import Trial, bounded, innovations
from kalman_offline._calibration.unknowns.base import Unknowns
from kalman_offline._riccati.bound import with_same_bound
from kalman_offline._riccati.records import Data, Results, System, Totals
from kalman_offline._riccati.recursion import Recursion
from kalman_online import KalmanError
from kalman_online._core.record import Array

TOO_EXTREME = (KalmanError, np.linalg.LinAlgError)


class Work(NamedTuple):
    """The size of a pass over all the data."""

    states: int
    outputs: int
    series: int
    longest: int  # steps of one series
    steps: int
    updates: int  # steps at which the covariance had not settled, in the latest pass


class Objective:
    """Call it for the log-likelihood of θ, summed over the series; -inf where θ makes no model.

    Where a diffuse prior needs a finite bound, that bound depends on the noises. It is frozen
    between calls of `adapt_to`, so that the likelihood is smooth, and quick.
    """

    def __init__(self, unknowns: Unknowns, advance: Callable[[int], object]) -> None:
        self.unknowns = unknowns
        self._advance = advance
        self._paths: list[Path | None] = []
        self._uncentred: list[Data] = []
        self._centred: list[Data] = []

        typical = unknowns.with_deviations(unknowns.start, 1.0)
        if not self.is_valid(typical):
            typical = unknowns.start
        self.typical = typical  # a valid θ, with its noises of the data's size if it can be
        self.adapt_to(typical)
        series = unknowns.trial(typical).series
        self._paths = [path_of(self._bounded, data) for data in series]
        trial = self.trial(typical)
        white, self._certain = innovations(trial)
        self.samples = int(np.count_nonzero(~np.isnan(white))) // (1 + trial.system.is_complex)
        outputs, states = trial.system.C.shape[1:]
        lengths = [len(data.Y) for data in series]
        self.work = Work(states, outputs, len(series), max(lengths), sum(lengths), sum(lengths))

    def adapt_to(self, theta: Array) -> None:
        """Choose the bound that suits the models near θ."""
        self._bounded = bounded(self.unknowns.trial(theta)).system

    @property
    def rounding(self) -> float:
        """About the rounding error of the log-likelihood. A start that is bounded adds the most."""
        bound = self._bounded.bound
        starts_bounded = bound is not None and bound.trigger == 0
        return 1e-13 * self.samples + 1e-6 * starts_bounded

    def trial(self, theta: Array) -> Trial:
        """What the recursion runs on. Raises NoModel."""
        system, series = self.unknowns.trial(theta)
        system = with_same_bound(system, self._bounded)
        return Trial(system, self._centre(system, series))

    def contains(self, theta: Array) -> bool:
        """Whether θ is within its bounds."""
        return bool(((self.unknowns.lower <= theta) & (theta <= self.unknowns.upper)).all())

    def is_valid(self, theta: Array) -> bool:
        """Whether θ is within its bounds, and makes a model."""
        if not self.contains(theta):
            return False
        try:
            self.unknowns.trial(theta)
        except TOO_EXTREME:
            return False
        return True

    def __call__(self, theta: Array) -> float:
        if not self.contains(theta):
            return -np.inf
        try:
            return self.of_trial(self.trial(theta))
        except TOO_EXTREME:
            return -np.inf

    def of_trial(self, trial: Trial) -> float:
        """The log-likelihood of a trial that has been made already."""
        recursion = Recursion(trial.system)
        return self.total(recursion, [recursion.run(data, Results()) for data in trial.series])

    def total(self, recursion: Recursion, totals: Sequence[Totals]) -> float:
        """The log-likelihood of all the series together."""
        self._advance(1)
        self.work = self.work._replace(updates=sum(each.updates for each in totals))
        # The recursion skips a sample that θ holds to be certain, however wrongly.
        if sum(each.certain for each in totals) > self._certain:
            return -np.inf
        loglik = sum(map(recursion.loglik, totals))
        return loglik if np.isfinite(loglik) else -np.inf

    def best_scale(self, theta: Array) -> tuple[float, float]:
        """The best factor on every deviation, and the log-likelihood that it would give.

        That is exact if θ sets all the noise, since the innovations then stay as they are.
        """
        try:
            system, series = self.trial(theta)
            recursion = Recursion(system)
            totals = [recursion.run(data, Results()) for data in series]
        except TOO_EXTREME:
            return 1.0, -np.inf
        mean_square = sum(each.nis for each in totals) / self.samples
        if not 0 < mean_square < np.inf:
            return 1.0, -np.inf
        weight = self.samples * (1 + system.is_complex) / 2
        log_norm = sum(each.log_norm for each in totals)
        return float(np.sqrt(mean_square)), log_norm - weight * float(np.log(mean_square) + 1)

    def innovations(self, theta: Array) -> Array:
        """Normalised, in real form, and NaN where there is none. Raises NoModel."""
        return innovations(self.trial(theta)).white

    def _centre(self, system: System, series: list[Data]) -> list[Data]:
        if not any(self._paths):
            return series
        if series is not self._uncentred:  # trials of Q and R alone share their data
            pairs = zip(series, self._paths, strict=True)
            self._centred = [centred(system, data, path) for data, path in pairs]
            self._uncentred = series
        return self._centred
