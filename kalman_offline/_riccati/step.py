"""One step of the square-root recursion, in NumPy. c/step.h is the same, compiled.

This is the array algorithm (Kailath, Sayed and Hassibi, Linear Estimation, chapter 12), which takes
the outputs one at a time, with the exact diffuse start of Durbin and Koopman (2012, chapter 5).
The last covariance is P = F Fᵀ + ∞ D Dᵀ, with a finite factor F and diffuse columns D, and G √Q is
a factor of the process noise. Each row of the pre-array writes one error as a sum of independent
variables, one for each column:

                      gain     finite, of variance 1       diffuse
    outputs   e     [  I   |  C A F   C G√Q   √R   |   C A D ]
    states          [  0   |   A F     G√Q     0   |    A D  ]
    augmented rows  [  0   |    I       0      0   |     0   ]     the last step's own variables,
                    [  0   |    0       0      0   |     I   ]     which only the smoother wants

A Householder reflection of the columns changes no covariance. One is chosen to leave a single
nonzero in an output's row, so that measuring the output fixes that column's variable. Each row
below has some *share* of the output's row. Subtracting that leaves its error given the output, and
the gain columns record what was subtracted. After the last output, this is the post-array:

    outputs         [  W   |  0  |  0  ]     W e are the independent parts of the innovation
    states          [ -K   |  F  |  D  ]     the factor of P(n|n)

`_condition_at_once` is the plain case, as one QR factorisation.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kalman_offline._riccati import diffuse as diffuse_start
from kalman_offline._riccati.records import Factor, System, at
from kalman_offline._riccati.reflections import (
    UNDERFLOW,
    exact_sum,
    reflect_diffuse,
    reflect_finite,
    row_norms,
    triangularize,
)
from kalman_online._core.record import Array

_DEPENDENT = 1e-12  # with a singular R, a row this small relative to its terms is zero
_MANY_OUTPUTS = 16  # from here on, one call of LAPACK is much faster than one output at a time


class PreArray(NamedTuple):
    finite: Array
    diffuse: Array
    is_bounded: bool
    terms: Array  # with a singular R, each row's size if nothing in it cancelled; or else zeros
    time_index: int

    def rows(self, start: int, stop: int) -> Factor:
        return Factor(self.finite[start:stop], self.diffuse[start:stop], self.is_bounded)


class PostArray(NamedTuple):
    K: Array
    whitener: Array  # times the innovation, this has the identity as its covariance
    log_norm: float  # the log-likelihood of an innovation of zero
    chol_P: Factor
    is_informative: Array  # for each output, whether it was seen and not known beforehand
    # The last step's variables are  shift e + carry (this step's) + rest (independent ones).
    shift: Array
    carry: Array
    rest: Array


def predict(
    system: System, steps: int, time_index: int, chol_P: Factor, augmented: bool = False
) -> PreArray:
    """The pre-array of the step that follows so many, given the factor of P(n-1|n-1)."""
    A = at(system.A, time_index)
    G_chol_Q = at(system.G_chol_Q, time_index)
    C = at(system.C, time_index)
    chol_R = at(system.chol_R, time_index)
    m, n = C.shape
    if steps == 0 and system.starts_predicted:
        A = np.eye(n)
        G_chol_Q = np.zeros_like(G_chol_Q)

    # P(n|n-1) = A P Aᵀ + G Q Gᵀ, and S = C P(n|n-1) Cᵀ + R
    states = np.hstack([A @ chol_P.finite, G_chol_Q, np.zeros((n, m))])
    outputs = C @ states
    outputs[:, -m:] = chol_R
    finite = np.vstack([outputs, states])
    diffuse = diffuse_start.predict(system, A, C, chol_P)
    if augmented:
        d = diffuse.shape[1]
        finite = np.vstack([finite, np.eye(n, finite.shape[1]), np.zeros((d, finite.shape[1]))])
        diffuse = np.vstack([diffuse, np.zeros((n, d)), np.eye(d)])

    terms = np.zeros(m + n)
    if system.is_singular:
        terms[m:] = abs(A) @ row_norms(chol_P.finite) + row_norms(states)
        terms[:m] = abs(C) @ terms[m:] + row_norms(chol_R)
    return PreArray(finite, diffuse, chol_P.is_bounded, terms, time_index)


def correct(system: System, pre: PreArray, seen: Array, given: Array | None = None) -> PostArray:
    """Condition on the outputs that are seen, with the optimal gain or a given one."""
    m, n = system.C.shape[1:]
    sees_diffuse = pre.diffuse[:m].any()
    if m >= _MANY_OUTPUTS and not system.is_singular and not sees_diffuse:
        array = _condition_at_once(pre, seen)
    else:
        array = _condition_in_turn(system, pre, seen)
    whitener = array.gain[:m] / np.where(array.deviation > 0, array.deviation, np.inf)[:, None]
    gain = array.gain[m:]
    finite = array.finite[m:]
    diffuse = array.diffuse[m:]
    if given is not None:  # x(n|n) = x(n|n-1) + K e, whatever K is: the Joseph form, as a factor
        gain = -given * seen
        finite = pre.finite[m:] + gain @ pre.finite[:m]
        diffuse = exact_sum(pre.diffuse[m:], gain @ pre.diffuse[:m])

    is_triangular = array.is_triangular and given is None
    lower = finite if is_triangular else triangularize(finite, n)
    is_known = row_norms(lower[:n, :n]) <= _DEPENDENT * pre.terms[m:] + UNDERFLOW
    lower[np.flatnonzero(is_known)] = 0
    samples = np.count_nonzero(array.is_informative)
    return PostArray(
        K=0 - gain[:n],  # unlike a bare sign, these leave no negative zeros
        whitener=0 + whitener,
        log_norm=-array.log_deviations - samples * system.log_base / 2,
        chol_P=Factor(lower[:n, :n], diffuse[:n], array.is_bounded),
        is_informative=array.is_informative,
        shift=-gain[n:],
        carry=np.hstack([lower[n:, :n], diffuse[n:]]),
        rest=lower[n:, n:],
    )


@dataclass
class _Array:
    """The pre-array on its way to the post-array."""

    gain: Array
    finite: Array
    diffuse: Array
    is_bounded: bool
    is_triangular: bool = False  # below the outputs
    log_deviations: float = 0.0
    deviation: Array = field(init=False)  # of each innovation given those before it; 0 if diffuse
    is_informative: Array = field(init=False)

    def __post_init__(self) -> None:
        self.deviation = np.zeros(self.gain.shape[1])
        self.is_informative = np.zeros(self.gain.shape[1], bool)

    def take_out(self, output: int, share: Array, deviation: float) -> None:
        self.gain[output + 1 :] -= np.outer(share, self.gain[output])
        self.log_deviations += np.log(deviation)
        self.is_informative[output] = True


def _condition_in_turn(system: System, pre: PreArray, seen: Array) -> _Array:
    gain = np.eye(len(pre.finite), len(seen))
    array = _Array(gain, pre.finite.copy(), pre.diffuse.copy(), pre.is_bounded)
    for i in np.flatnonzero(seen).tolist():
        if not array.is_bounded and array.diffuse[i].any():
            _condition_diffuse(system, array, i, pre.time_index)
        if array.is_informative[i]:
            continue
        deviation = float(row_norms(array.finite[i]))
        if deviation <= _DEPENDENT * pre.terms[i] + UNDERFLOW:
            continue  # the outputs before it tell all that it does
        share, array.finite[i + 1 :] = reflect_finite(array.finite[i], array.finite[i + 1 :])
        array.diffuse[i + 1 :] -= np.outer(share, array.diffuse[i])
        array.deviation[i] = deviation
        array.take_out(i, share, deviation)
    return array


def _condition_diffuse(system: System, array: _Array, i: int, time_index: int) -> None:
    """Let output i tell one diffuse variable; or, if it sees that too faintly, bound them all."""
    m, n = system.C.shape[1:]
    share, diffuse = reflect_diffuse(array.diffuse[i], array.diffuse[i + 1 :])
    taken = np.outer(share, array.finite[i])
    finite = array.finite[i + 1 :] - taken
    # A regressor that hardly varies, such as a date, is faint by itself and not in a chain of
    # others. Its coefficient may well be as large as the excursion, which then costs nothing more.
    is_lone_regressor = len(system.C) > 1 and np.count_nonzero(array.diffuse[i]) == 1
    if system.bound is not None and not is_lone_regressor:
        states = slice(m - i - 1, m - i - 1 + n)
        # How far the exact step would send each state's estimate, on noise alone.
        excursion = np.minimum(row_norms(taken[states]), row_norms(finite[states]))
        inverse = diffuse_start.inverse_bound(system, system.bound, time_index, i)
        if (excursion * inverse).max() >= system.bound.trigger:
            inverse = np.maximum(inverse, system.bound.inverse)  # since an entry may be zero
            array.diffuse, columns, log_scale = diffuse_start.bounded(array.diffuse, m, inverse)
            array.finite = np.hstack([array.finite, columns])
            array.log_deviations -= log_scale
            array.is_bounded = True
            return
    array.take_out(i, share, float(row_norms(array.diffuse[i])))
    array.finite[i + 1 :] = finite
    array.diffuse[i + 1 :] = diffuse


def _condition_at_once(pre: PreArray, seen: Array) -> _Array:
    """One QR factorisation gives [[√S, 0], [K √S, √P]]."""
    m = len(seen)
    used = np.flatnonzero(seen)
    k = len(used)
    leading = k or len(pre.terms) - m
    lower = triangularize(np.vstack([pre.finite[used], pre.finite[m:]]), leading)
    deviation = np.diagonal(lower)[:k]
    unit = lower[:, :k] / deviation
    # Upper triangular, so that LAPACK exchanges no rows, and no unit matters.
    inverse = np.linalg.inv(unit[:k].T).T

    gain = np.zeros((len(pre.finite), m))
    gain[np.ix_(used, used)] = inverse
    gain[m:, used] = -unit[k:] @ inverse
    finite = np.pad(lower[k:, k:], ((m, 0), (0, 0)))
    array = _Array(gain, finite, pre.diffuse, pre.is_bounded, is_triangular=True)
    array.deviation[used] = deviation
    array.is_informative[used] = True
    array.log_deviations = float(np.log(deviation).sum())
    return array
