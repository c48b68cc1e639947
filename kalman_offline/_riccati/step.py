"""One step of the square-root recursion, in NumPy. c/step.h is the same, compiled.

Each row of the pre-array writes one error as a sum of independent variables, one for each column:

                    mix    finite, of variance 1       diffuse
    outputs  e    [  I  |  C A F   C G√Q   √R  |  C A D ]
    states        [  0  |   A F     G√Q     0  |   A D  ]
    riders        [  0  |    I       0      0  |    0   ]     the last step's own variables,
                  [  0  |    0       0      0  |    I   ]     which only the smoother wants

A reflection of the columns changes no covariance. One gathers an output's row into one column,
whose variable that output then tells. Taking it out of the rows below leaves their errors given the
output, and the mix columns record what was taken: in the states' rows, -K.
"""

from typing import NamedTuple

import numpy as np

from kalman_offline._riccati.system import System, at
from kalman_online._core.record import Array

_CANCELLED = 1e-11  # a diffuse sum this small beside its terms is zero
_DEPENDENT = 1e-12  # and so, with a singular R, is a row this small beside its terms
_UNDERFLOW = 1e-145
_MANY_OUTPUTS = 16  # from here on, one call of LAPACK is much faster than one output at a time


class PreArray(NamedTuple):
    finite: Array
    diffuse: Array
    bound: Array  # with a singular R, each row's size if nothing in it cancelled; or else zero


class PostArray(NamedTuple):
    K: Array
    whitener: Array
    log_norm: float
    root: Array
    # The last step's variables are  shift e + carry (this step's) + rest (independent ones).
    shift: Array
    carry: Array
    rest: Array


def predict(system: System, steps: int, slice: int, root: Array, riders: bool = False) -> PreArray:
    A, noise, C, sensor = (at(M, slice) for M in (system.A, system.noise, system.C, system.sensor))
    m, n = C.shape
    if not steps and system.starts_predicted:
        A, noise = np.eye(n), np.zeros_like(noise)
    states = np.hstack([A @ root[:, :n], noise, np.zeros((n, m))])
    outputs = C @ states
    outputs[:, -m:] = sensor
    vague = exact_product(A, root[:, n:])
    finite, diffuse = [outputs, states], [exact_product(C, vague), vague]
    if riders:
        finite.append(np.eye(root.shape[1], n) @ np.eye(n, states.shape[1]))
        diffuse.append(np.eye(root.shape[1])[:, n:])
    bound = np.zeros(m + n)
    if system.is_singular:
        bound[m:] = abs(A) @ _norms(root[:, :n]) + _norms(states)
        bound[:m] = abs(C) @ bound[m:] + _norms(sensor)
    return PreArray(np.vstack(finite), np.vstack(diffuse), bound)


def correct(system: System, pre: PreArray, seen: Array, given: Array | None = None) -> PostArray:
    m, n = system.C.shape[1:]
    at_once = m >= _MANY_OUTPUTS and not system.is_singular and not pre.diffuse[:m].any()
    condition = _condition_at_once if at_once else _condition_in_turn
    mix, finite, diffuse, deviation, log_deviations = condition(pre, seen)
    whitener = np.divide(mix[:m].T, deviation, out=np.zeros((m, m)), where=deviation > 0).T
    if given is not None:  # x(n|n) = x(n|n-1) + K e, whatever K is: the Joseph form, as a root
        mix[m:] = -given * seen
        finite = pre.finite[m:] + mix[m:] @ pre.finite[:m]
        diffuse = _exact_sum(pre.diffuse[m:], mix[m:] @ pre.diffuse[:m])
    lower = finite if at_once and given is None else triangularize(finite, n)
    root = np.hstack([lower[:n, :n], diffuse[:n]])
    root[_norms(root[:, :n]) <= _DEPENDENT * pre.bound[m:] + _UNDERFLOW, :n] = 0
    log_norm = -sum(log_deviations) - len(log_deviations) * system.log_base / 2
    carry = np.hstack([lower[n:, :n], diffuse[n:]])
    return PostArray(
        0 - mix[m : m + n], whitener, log_norm, root, -mix[m + n :], carry, lower[n:, n:]
    )


def covariance(finite: Array, diffuse: Array) -> Array:
    P = finite @ finite.T
    return marked((P + P.T) / 2, _norms(diffuse) != 0)


def marked(P: Array, is_diffuse: Array) -> Array:
    """Make each diffuse variance inf, in a row and column of zeros."""
    P[is_diffuse] = P[:, is_diffuse] = 0
    P[is_diffuse, is_diffuse] = np.inf
    return P


def triangularize(M: Array, leading: int) -> Array:
    """Return a square lower triangle L with L Lᵀ = M Mᵀ.

    The columns that matter most to the leading rows go first, which keeps small columns accurate
    beside vast ones.
    """
    size = np.maximum(_norms(M[:leading]), _UNDERFLOW)
    order = np.argsort(-(abs(M[:leading]) / size[:, None]).max(axis=0, initial=0), kind="stable")
    upper = np.asarray(np.linalg.qr(M[:, order].T, mode="r"))
    lower = np.zeros((len(M), len(M)))
    lower[:, : len(upper)] = upper.T * np.where(np.diagonal(upper) < 0, -1, 1)
    return lower


# Both return the mix columns, the other columns below the outputs, each innovation's deviation
# given those before it (zero if it tells nothing finite), and the logarithms for log_norm.
_Conditioned = tuple[Array, Array, Array, Array, list[float]]


def _condition_at_once(pre: PreArray, seen: Array) -> _Conditioned:
    """One QR factorisation gives [[√S, 0], [K √S, √P]]."""
    m, used = len(seen), np.flatnonzero(seen)
    k = len(used)
    lower = triangularize(np.vstack([pre.finite[used], pre.finite[m:]]), k or len(pre.bound) - m)
    deviation, mix = np.zeros(m), np.zeros((len(pre.finite), m))
    deviation[used] = np.diagonal(lower)[:k]
    unit = lower[:, :k] / deviation[used]
    # Upper triangular, so that LAPACK exchanges no rows, and no unit matters.
    inverse = np.linalg.inv(unit[:k].T).T
    mix[np.ix_(used, used)], mix[m:, used] = inverse, -unit[k:] @ inverse
    return mix, lower[k:, k:], pre.diffuse[m:], deviation, list(np.log(deviation[used]))


def _condition_in_turn(pre: PreArray, seen: Array) -> _Conditioned:
    m = len(seen)
    mix, finite, diffuse = np.eye(len(pre.finite), m), pre.finite.copy(), pre.diffuse.copy()
    deviation, log_deviations = np.zeros(m), []
    for i in np.flatnonzero(seen):
        if diffuse[i].any():
            norm, share, diffuse[i + 1 :] = _reflect(diffuse[i], diffuse[i + 1 :], exact=True)
            finite[i + 1 :] -= np.outer(share, finite[i])
        elif not _norms(finite[i]) <= _DEPENDENT * pre.bound[i] + _UNDERFLOW:
            norm, share, finite[i + 1 :] = _reflect(finite[i], finite[i + 1 :], exact=False)
            deviation[i] = norm
        else:
            continue
        mix[i + 1 :] -= np.outer(share, mix[i])
        log_deviations.append(np.log(norm))
    return mix, finite[m:], diffuse[m:], deviation, log_deviations


def _reflect(row: Array, others: Array, exact: bool) -> tuple[float, Array, Array]:
    """Return the row's norm, each other row's share of it, and what is left of those.

    Reflecting onto the largest entry keeps small columns accurate beside vast ones. A finite row
    first subtracts a multiple of itself from the others, so that one which nearly repeats it (a
    state that is measured well, or a second such sensor) loses no digits to the reflection.
    """
    pivot, norm = np.argmax(abs(row)), float(_norms(row))
    taken = 0 if exact else others[:, pivot] / row[pivot]
    others = others - np.outer(taken, row)
    dots = exact_product(others, row) if exact else others @ row
    along = dots + others[:, pivot] * np.copysign(norm, row[pivot])
    change = np.outer(-along / (norm * (norm + abs(row[pivot]))), row)
    left = _exact_sum(others, change) if exact else others + change
    left[:, pivot] = 0
    return norm, taken + dots / norm / norm, left


def unless_cancelled(total: Array, terms: Array) -> Array:
    return np.where(abs(total) < np.maximum(_CANCELLED * terms, _UNDERFLOW), 0, total)


def exact_product(X: Array, Y: Array) -> Array:
    return unless_cancelled(X @ Y, abs(X) @ abs(Y)) if Y.any() else X @ Y


def _exact_sum(X: Array, Y: Array) -> Array:
    return unless_cancelled(X + Y, abs(X) + abs(Y))


def _norms(M: Array) -> Array:
    return np.asarray(np.sqrt((M * M).sum(axis=-1)))
