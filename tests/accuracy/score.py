"""How far estimates are from the exact ones, and whether that keeps the promise of `std`."""

from typing import NamedTuple

import numpy as np

from kalman_offline import Model, design, replan, smooth
from kalman_offline._estimation.likelihood import loglik
from kalman_online import Filter, KalmanError
from tests.accuracy.cases import VAST

DETERMINED = 1000  # times the final σ
METHODS = ("stored", "replan", "smooth", "loglik")


class Score(NamedTuple):
    """The worst of each kind of error."""

    error: float = 0.0  # in σ, on rows where every state is determined
    std_error: float = 0.0  # relative, on those rows
    early_error: float = 0.0  # elsewhere, from the exact estimate, in reported deviations
    truth_error: float = 0.0  # elsewhere, from the true state, in reported deviations
    false_finite: int = 0  # how many diffuse entries have a finite std
    loglik_error: float = 0.0
    strict_error: float = 0.0  # as `error`, on every determined entry, whatever else its row holds
    strict_std_error: float = 0.0
    refusal: str = ""

    def faults(self):
        """Each figure that is over its limit, as text. The strict figures have no limit."""
        over = [name for name, limit in LIMITS.items() if not getattr(self, name) <= limit]
        faults = [f"{name} {getattr(self, name):.2g}" for name in over]
        return [self.refusal] if self.refusal else faults


LIMITS = {
    "error": 1e-4,
    "std_error": 1e-3,
    "early_error": 5,
    "truth_error": 5,
    "false_finite": 0,
    "loglik_error": 1e-4,
}


def score(case, methods=METHODS):
    """Score each of the product's methods that applies. Stored gains are not exact through gaps."""
    scores = {}
    for method in methods:
        if method == "stored" and "gaps" in case.variant:
            continue
        try:
            scores[method] = _score_method(case, method)
        except KalmanError as error:
            scores[method] = Score(refusal=f"{type(error).__name__}: {error}")
    return scores


def _score_method(case, method):
    model = Model(**case.model)
    if method == "loglik":
        return score_loglik(case, loglik(model, case.Y))
    if method == "smooth":
        smoothed = smooth(model, case.Y)
        return score_estimates(case, smoothed.x, smoothed.std, is_smoothed=True)
    schedule = design(model, steps=len(case.Y))
    trace = Filter(schedule, gaps=replan if method == "replan" else "stored").trace(case.Y)
    return score_estimates(case, trace.x, trace.std)


def score_loglik(case, value):
    if _stays_diffuse(case, case.exact.filtered_std[-1]).any() or np.isnan(case.exact.loglik):
        return Score()
    return Score(loglik_error=_worst(np.array([abs(value - case.exact.loglik)])))


def score_estimates(case, x, std, is_smoothed=False):
    """Compare with the exact filter or smoother. A state that stays diffuse holds no row back."""
    exact_x, exact_std = case.exact[2:4] if is_smoothed else case.exact[:2]
    sigma = np.maximum(exact_std, case.resolution)
    stays_diffuse = _stays_diffuse(case, sigma[-1])
    is_determined = ~stays_diffuse & (sigma <= DETERMINED * sigma[-1])
    row_is_determined = (is_determined | stays_diffuse).all(axis=1, keepdims=True)
    is_settled = is_determined & row_is_determined
    is_early = ~is_settled & ~np.isposinf(std)
    reported = np.maximum(std, case.resolution)
    with np.errstate(all="ignore"):
        error = abs(x - exact_x) / sigma
        std_error = abs(std - exact_std) / sigma
        early_error = abs(x - exact_x) / reported
        truth_error = abs(x - case.truth) / reported
    return Score(
        error=_worst(error[is_settled]),
        std_error=_worst(std_error[is_settled]),
        early_error=_worst(early_error[is_early & np.isfinite(sigma)]),
        truth_error=_worst(truth_error[is_early]),
        false_finite=int((np.isinf(sigma) & np.isfinite(std)).sum()),
        strict_error=_worst(error[is_determined]),
        strict_std_error=_worst(std_error[is_determined]),
    )


def _stays_diffuse(case, final_sigma):
    """Which states owe their final σ to the prior."""
    if "P1" in case.model:
        return final_sigma > 1e-6 * np.sqrt(np.diag(case.model["P1"]))
    return final_sigma > VAST


def _worst(errors):
    return float(np.where(np.isnan(errors), np.inf, errors).max(initial=0))
