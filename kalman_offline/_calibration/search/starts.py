"""Where to search from. The data suggests better variances and means than the user's guesses."""

from collections.abc import Iterator

import numpy as np

from kalman_offline._calibration.search.axes import Point, moved
from kalman_offline._calibration.search.objective import TOO_EXTREME, Objective
from kalman_online._core.record import Array

_RATIOS = 10.0 ** np.arange(1, -7, -1)  # of the deviations in Q to those in R
_MINOR = 0.03  # the deviation of a noise that is to leave the data to another
_LINEAR = 1e-4  # the most curvature, relative to the slope, that passes for rounding


def best_start(loglik: Objective, typical: Array) -> Array:
    """The given θ, or the typical one at the best of many ratios of Q to R."""
    unknowns = loglik.unknowns
    noises = {each.noise for each in unknowns.coordinates if each.noise}
    if noises == {"Q", "R"}:
        is_process = np.array([each.noise == "Q" for each in unknowns.coordinates])
        points = [_at_best_scale(loglik, typical, np.where(is_process, r, 1)) for r in _RATIOS]
        candidates = [max(points, key=lambda point: point.loglik).theta]
    elif noises:
        candidates = [unknowns.with_deviations(typical, ratio) for ratio in _RATIOS]
    else:
        candidates = [typical]
    return max([unknowns.start, *candidates], key=loglik)


def rival_starts(loglik: Objective, typical: Array) -> Iterator[Array]:
    """Where dynamics are fitted too, one start for each process noise, in which it dominates.

    A component whose dynamics start wrong loses its noise to another, and then cannot learn them.
    """
    unknowns = loglik.unknowns
    if not unknowns.is_plain.any() or np.count_nonzero(unknowns.is_deviation) < 2:
        return
    for k, coordinate in enumerate(unknowns.coordinates):
        if coordinate.noise == "Q":
            deviations = moved(np.full(len(typical), _MINOR), k, 1)
            theta = _at_best_scale(loglik, typical, deviations).theta
            if loglik(theta) > -np.inf:
                yield theta


def _at_best_scale(loglik: Objective, theta: Array, deviations: Array) -> Point:
    """θ with the deviations times the factor that suits the data, and the likelihood to expect."""
    with_deviations = loglik.unknowns.with_deviations
    factor, expected = loglik.best_scale(with_deviations(theta, deviations))
    return Point(with_deviations(theta, factor * deviations), expected)


def with_best_means(loglik: Objective, theta: Array) -> Array:
    """θ with generalised least squares for the parameters in which the innovations are linear.

    Those are offsets and the gains of inputs. One that starts far off would pass for vast noise.
    """
    unknowns = loglik.unknowns
    effects = {}
    for k in np.flatnonzero(unknowns.is_plain).tolist():
        effect = _linear_effect(loglik, theta, k)
        if effect is not None:
            effects[k] = effect
    if not effects:
        return theta
    linear = np.array(list(effects))
    jacobian = np.column_stack(list(effects.values()))
    sizes = np.linalg.norm(jacobian, axis=0)
    change = np.linalg.lstsq(jacobian / sizes, -_innovations(loglik, theta), rcond=1e-8)[0]
    solved = moved(theta, linear, theta[linear] + change / sizes)
    return max([theta, np.clip(solved, unknowns.lower, unknowns.upper)], key=loglik)


def _linear_effect(loglik: Objective, theta: Array, k: int) -> Array | None:
    """The innovations' derivative by θ[k], if that is constant and not zero."""
    try:
        three = [_innovations(loglik, moved(theta, k, theta[k] + step)) for step in range(3)]
    except TOO_EXTREME:
        return None
    first, second = np.diff(three, axis=0)
    is_linear = np.linalg.norm(second - first) < _LINEAR * np.linalg.norm(first)
    return first if is_linear else None


def _innovations(loglik: Objective, theta: Array) -> Array:
    return np.nan_to_num(loglik.innovations(theta).ravel())
