"""Make exactly zero the variances that the likelihood cannot tell from zero, and say so."""

import numpy as np

from kalman_offline._calibration.search import PLAUSIBLE, TENFOLD, UNNOTICED, Loglik, moved
from kalman_offline._calibration.unknowns import Unknown, Unknowns
from kalman_online._core.record import Array

_LARGE = 1e3  # a deviation, in the data's own units


def at_the_boundary(loglik: Loglik, theta: Array, unknowns: Unknowns) -> tuple[Array, list[str]]:
    """Return θ with those zeros, and a note on each."""
    maximum = loglik(theta)
    notes = []

    def is_as_good(trial: Array) -> bool:
        return -10 * UNNOTICED < loglik(trial) - maximum < PLAUSIBLE

    for k in np.unique(unknowns.pivots):
        part, row = unknowns.entries[k]
        whole_row = unknowns.pivots == k
        without_noise = moved(theta, whole_row, 0)
        if is_as_good(without_noise):
            as_given = moved(without_noise, k, unknowns.given[k])
            if is_as_good(moved(without_noise, k, _LARGE)) and is_as_good(as_given):
                theta = as_given
                notes.append(_no_effect(part, row))
            else:
                theta = without_noise
                notes.append(_zero(part, row, _largest_plausible(loglik, theta, k, maximum)))
        elif whole_row.sum() > 1 and is_as_good(moved(theta, k, 0)):
            theta = moved(theta, k, 0)
            notes.append(_singular(part, row))
    return theta, notes


def _largest_plausible(loglik: Loglik, theta: Array, k: int, maximum: float) -> float:
    deviation = _LARGE
    while deviation > 1e-30 and loglik(moved(theta, k, deviation)) < maximum - PLAUSIBLE:
        deviation /= TENFOLD
    return deviation


def _no_effect(part: Unknown, row: int) -> str:
    return (
        f"{part.label(row)} has no effect on this data, so it keeps its given value. "
        "Record an output that shows it."
    )


def _zero(part: Unknown, row: int, plausible: float) -> str:
    bound = f"{(plausible * part.units[row]) ** 2:.1g}"
    if part.form == "scale":
        bound += " times the given one"
    return (
        f"{part.label(row)} went to zero: the data shows none of this noise. If there is some, "
        f"record more, or set it yourself: up to {bound} fits nearly as well."
    )


def _singular(part: Unknown, row: int) -> str:
    return (
        f"{part.name} is singular: the part of {part.label(row)} that the noises before it do not "
        'share went to zero. If that cannot be, record more, or fit a "diagonal".'
    )
