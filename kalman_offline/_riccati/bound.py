"""Choose the finite prior that stands in for a diffuse one where the exact start is unsafe.

The exact diffuse start removes a direction with the first sample that sees it at all, however
faintly. In a seasonal or inertial model the estimate then makes an excursion through values of
1e16 and more, and keeps their rounding for ever. A finite prior limits the excursion to its own
deviation. That must be far above any true state, so as to bias nothing, and far below the size
whose rounding matters. About 1e9 times the state's own scale is both.

Each step judges for itself (see `_condition_diffuse` in step.py), since gaps can spoil any start.
But an exact step spreads a large level over the other states, which a later bound would then be
too tight for. So a model that needs the bound even without gaps takes it at its first sample.

A state's *scale* is the change in it that moves the outputs by one deviation (see scales.py). A
prior is *vague* if it is diffuse or vast. A *level* is a state that only offsets the outputs.
"""

from dataclasses import replace

import numpy as np

from kalman_offline._riccati.records import Bound, Factor, System
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.reflections import row_norms
from kalman_offline._riccati.scales import sensitivities
from kalman_online._core.record import Array

# These are in units of a state's scale, which is 1 / its sensitivity.
_SAFE = 1e5  # the excursion that an exact step may make
_BOUNDS_TOGETHER = 1e10  # each state's bound times their number, since their roundings add up
_LEAST_BOUND = 1e8
_LEVEL = 1e12  # a level's bound: it holds the data's offset, and one sample tells it
_MEASURED = 3e3  # a state with a sensor of its own is not called diffuse for a lesser deviation

_AT_ONCE = 0.0  # the trigger that allows no exact step
_TYPICAL_STEPS = 256  # of a noise that varies
_FORGOTTEN = 1e-4
_FORGOTTEN_BY_SMOOTHER = 1e-7  # whose deviations may be far smaller than the filter's then were


def with_bound(
    system: System,
    typical: System | None = None,
    is_regressor: Array | None = None,
    smoothed_steps: int = 0,
) -> System:
    """The system with its bound, if its prior needs one.

    Args:
        system: The system without a bound.
        typical: The matrices to take the scales from, if those of `system` are not in time order.
        is_regressor: The states whose scales only the rows of a stream will tell.
        smoothed_steps: The length of a record to smooth. A filter forgets the rounding of its
            start, but a smoother must get the first rows as precise as all the steps make them.
    """
    n = len(system.prior)
    typical = typical or system
    if is_regressor is None:
        is_regressor = np.zeros(n, bool)
    is_vague = _may_be_vague(typical)
    if np.count_nonzero(is_vague) < 2:  # one direction cannot be faint beside another
        return replace(system, bound=None)
    bound = _bound(typical, system.prior[:, is_vague], is_regressor, smoothed_steps)

    passes_bound = (abs(system.prior[:, :n]).T * bound.inverse).max(axis=1) > 1
    prior = _as_diffuse(system.prior, passes_bound)
    diffuse_alone = prior * (np.arange(prior.shape[1]) >= n)
    was_bounded, stays_diffuse = _try_start(replace(typical, prior=diffuse_alone, bound=bound))
    if was_bounded or (stays_diffuse and passes_bound.any()):
        return replace(system, prior=prior, bound=bound._replace(trigger=_AT_ONCE))
    return replace(system, bound=bound)


def with_same_bound(system: System, other: System) -> System:
    """The system with the bound that `with_bound` gave another, which differs only in numbers."""
    n = len(system.prior)
    prior = system.prior
    if other.prior.shape != prior.shape:  # some of its finite columns were made diffuse
        prior = other.prior.copy()
        stayed_finite = prior[:, :n].any(axis=0)
        prior[:, :n] = system.prior[:, :n] * stayed_finite
    return replace(system, prior=prior, bound=other.bound)


def _may_be_vague(system: System) -> Array:
    """Which columns of the prior are diffuse, or vast relative to one step's process noise."""
    n = len(system.prior)
    noise = row_norms(system.G_chol_Q[:_TYPICAL_STEPS].mean(axis=0))
    is_vague = np.asarray((abs(system.prior) > _SAFE * noise[:, None]).any(axis=0))
    is_vague[n:] = True
    return is_vague


def _bound(system: System, vague: Array, is_regressor: Array, smoothed_steps: int) -> Bound:
    A, G_chol_Q, chol_R = (M.mean(axis=0) for M in (system.A, system.G_chol_Q, system.chol_R))
    is_level = _levels(system, vague.any(axis=1) & ~is_regressor)
    C = _centred(system.C, is_level)
    largest = abs(C).max(axis=0)
    output_noise = np.hypot(row_norms(chol_R), row_norms(largest @ abs(G_chol_Q)))
    weights = 1 / np.where(output_noise > 0, output_noise, np.inf)[:, None]

    known_vague = vague * ~is_regressor[:, None]
    sensitivity = sensitivities(A, G_chol_Q, C, chol_R, known_vague, smoothed_steps)
    if_seen_late = (largest * weights).max(axis=0)
    scale = _scales(np.maximum(sensitivity, if_seen_late), A, G_chol_Q)
    if system.is_complex:
        scale = scale.reshape(-1, 2).min(axis=1).repeat(2)

    size = max(_BOUNDS_TOGETHER / vague.shape[1], _LEAST_BOUND)
    sizes = np.where(is_level, _LEVEL, size)
    # What a level absorbs of a regressor must still be within the level's own bound.
    absorbed = (abs(system.C[0] - C[0]) * weights).max(axis=0)
    is_measured = largest[np.count_nonzero(largest, axis=1) == 1].any(axis=0)
    negligible = np.where(is_measured, _MEASURED * scale, scale) * ~is_regressor
    return Bound(
        inverse=np.maximum(1 / (sizes * scale), absorbed / _LEVEL),
        per_gain=is_regressor / size,
        process_noise=row_norms((largest * ~is_regressor) @ abs(G_chol_Q)),
        negligible=np.concatenate([output_noise, negligible]),
        trigger=_SAFE / size,
        forgotten=_FORGOTTEN_BY_SMOOTHER if smoothed_steps else _FORGOTTEN,
    )


def _scales(sensitivity: Array, A: Array, G_chol_Q: Array) -> Array:
    """1 / sensitivity. A state that no output shows takes the size of what drives it, or 1."""
    is_shown = sensitivity > 1e-140
    scale = 1 / np.where(is_shown, sensitivity, np.inf)
    drive = abs(A) @ scale + row_norms(G_chol_Q)
    return np.where(is_shown, scale, np.where(drive > 0, drive, 1))


def _levels(system: System, is_vague: Array) -> Array:
    """The states that add a constant to some outputs and change nothing else; one an output."""
    parts = 1 + system.is_complex
    m, n = system.C.shape[1:]
    persists = (np.eye(n) == system.A).all(axis=(0, 1))
    is_constant = (system.C[0] == system.C).all(axis=(0, 1))
    sees = (system.C[0] != 0).reshape(m // parts, parts, n // parts, parts).any(axis=(1, 3))

    is_level = np.zeros(n // parts, bool)
    has_level = np.zeros(m // parts, bool)
    for state in np.flatnonzero((persists & is_constant & is_vague)[::parts]):
        outputs = sees[:, state]
        if outputs.any() and not has_level[outputs].any():
            is_level[state] = True
            has_level |= outputs
    return is_level.repeat(parts)


def _centred(C: Array, is_level: Array) -> Array:
    """C with its regressors measured from their first values, where a level absorbs those."""
    has_level = C[0][:, is_level].any(axis=1)
    varies = (C[0] != C).any(axis=0)
    return np.asarray(C - C[0] * (varies & has_level[:, None]))


def _as_diffuse(prior: Array, columns: Array) -> Array:
    """The prior with some of its finite columns made diffuse. The likelihood keeps their size."""
    n = len(prior)
    return np.hstack([prior[:, :n] * ~columns, prior[:, n:], prior[:, :n][:, columns]])


def _try_start(system: System) -> tuple[bool, bool]:
    """Whether a start without gaps takes the bound, and if not, whether it stays diffuse."""
    n = len(system.prior)
    d = system.prior.shape[1] - n
    if d == 0:
        return False, False
    recursion = Recursion(system)
    packed = recursion.start()
    after = np.empty((1, *packed.shape))
    waits_for_samples = len(system.observed) if len(system.observed) <= 1000 else 1
    for step in range(2 * d * waits_for_samples):
        recursion.factors(step, packed, after)
        chol_P = Factor.unpack(packed)
        if chol_P.is_bounded or not chol_P.diffuse.any():
            return chol_P.is_bounded, False
    return False, True
