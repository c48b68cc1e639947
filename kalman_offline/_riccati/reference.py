"""The recursion's loops in NumPy and LAPACK.

They serve large models and machines without a compiler, and are the reference for c/design.h,
c/filter.h and c/smoother.h.
"""

from typing import NamedTuple

import numpy as np

from kalman_offline._riccati.diffuse import (
    covariance,
    deviations,
    is_diffuse,
    output_deviations,
    without_forgotten_prior,
)
from kalman_offline._riccati.records import Data, Factor, Results, Rows, System, Totals, at
from kalman_offline._riccati.reflections import exact_product, row_norms, triangularize
from kalman_offline._riccati.step import PostArray, correct, predict
from kalman_online._core.record import Array

_EPSILON = np.finfo(float).eps


@np.errstate(all="ignore")  # an overflow is for the caller to report
def design(
    system: System,
    first: int,
    packed: Array,
    gains: Array | None,
    rows: Rows,
    factors: Array | None,
) -> None:
    """Fill the rows, from step `first` + 1 on, and carry the packed factor through them."""
    m, n = system.C.shape[1:]
    for t in range(len(rows.K)):
        steps = first + t
        pre = predict(system, steps, steps, Factor.unpack(packed))
        given = None if gains is None else at(gains, steps)
        post = correct(system, pre, at(system.observed, steps), given)
        _write(rows, t, K=post.K, whitener=post.whitener, log_norm=post.log_norm)
        if rows.S is not None:
            rows.S[t] = covariance(system, pre.rows(0, m), are_outputs=True)
            rows.P_pred[t] = covariance(system, pre.rows(m, m + n))
            rows.P_filt[t] = covariance(system, post.chol_P)
        packed[:] = without_forgotten_prior(system, post.chol_P).pack()
        if factors is not None:
            factors[t] = packed


class _Link(NamedTuple):
    """What the smoother keeps of a step."""

    post: PostArray
    innovation: Array
    C: Array


@np.errstate(all="ignore")
def sweep(system: System, packed: Array, data: Data, results: Results, _budget: int) -> Totals:
    """Filter the data and, if the results have room for the states, smooth it."""
    chol_P = Factor.unpack(packed)
    x = data.mean
    log_norm = nis = 0.0
    certain = 0
    links = []
    for t, y in enumerate(data.Y):
        time_index = t if data.entry is None else int(data.entry[t]) + 1
        C = at(system.C, time_index)
        seen = at(system.observed, t) & ~np.isnan(y)
        pre = predict(system, t, time_index, chol_P, augmented=results.X is not None)
        post = correct(system, pre, seen)
        chol_P = without_forgotten_prior(system, post.chol_P)

        if t or not data.mean_is_predicted:
            x = at(system.A, time_index) @ x + at(data.drive, t)
        outputs = pre.rows(0, len(y))
        if (seen & _is_swamped(system, time_index, outputs, y, C @ x)).any():
            return Totals(log_norm, nis, certain, t, t)
        innovation = np.where(seen, y - C @ x, 0)
        x = x + post.K @ innovation

        white = post.whitener @ innovation
        log_norm += post.log_norm
        nis += white @ white
        certain += int(np.count_nonzero(seen & ~post.is_informative))
        white[~post.whitener.any(axis=1)] = np.nan
        if post.chol_P.is_bounded and _prior_decides(system, pre.is_bounded, outputs):
            white[:] = np.nan
        _write(results, t, white=white, X=x)
        _write(results, t, K=post.K, whitener=post.whitener, innovation=innovation)
        if results.X is not None:
            links.append(_Link(post, innovation, C))
    if links:
        _smooth(system, links, results)
    return Totals(log_norm, nis, certain, -1, len(data.Y))


def _write(arrays: Results | Rows, t: int, **values: Array | float) -> None:
    """Set row t of each array that is wanted."""
    for name, value in values.items():
        if getattr(arrays, name) is not None:
            getattr(arrays, name)[t] = value


def _prior_decides(system: System, was_bounded: bool, outputs: Factor) -> bool:
    """Whether a bounded prior still widens a prediction, so that its innovation is too small."""
    return not was_bounded or bool(is_diffuse(system, outputs, are_outputs=True).any())


def _is_swamped(system: System, time_index: int, outputs: Factor, y: Array, y_pred: Array) -> Array:
    """For each output, whether a long gap has let its prediction grow so vast that rounding it
    outweighs the sample's noise."""
    process = at(system.C, time_index) @ at(system.G_chol_Q, time_index)
    noise = np.hypot(row_norms(process), row_norms(at(system.chol_R, time_index)))
    follows_gap = (noise > 0) & (row_norms(outputs.finite) > 1e6 * noise)
    cancels = abs(y_pred) > 1e3 * abs(y)
    return np.asarray(follows_gap & cancels & (_EPSILON * abs(y_pred) > 0.01 * noise))


def _smooth(system: System, links: list[_Link], results: Results) -> None:
    """Carry back the mean and a factor of the covariance of each step's variables, given all data.

    This equals the RTS smoother (Rauch, Tung and Striebel, 1965). But nothing is inverted and no
    covariance is subtracted, so a singular or vast P(n|n-1) needs no care.
    """
    assert results.X is not None
    n, d = links[0].post.chol_P.diffuse.shape
    mean = np.zeros(n + d)
    spread = np.eye(n + d, n)
    undetermined = np.eye(n + d)[:, n:]  # how the variables depend on those that no sample tells
    is_bounded = False
    for t in reversed(range(len(links))):
        post, innovation, C = links[t]
        is_bounded |= post.chol_P.is_bounded
        columns = np.hstack([post.chol_P.finite, post.chol_P.diffuse])
        product = np.matmul if post.chol_P.is_bounded else exact_product
        smoothed = Factor(columns @ spread, product(columns, undetermined), is_bounded)
        results.X[t] += columns @ mean
        if results.std is not None:
            results.std[t] = deviations(system, smoothed)
        if results.P is not None:
            results.P[t] = covariance(system, smoothed)
        if results.output_std is not None:
            results.output_std[t] = output_deviations(system, C, smoothed)

        mean = post.shift @ innovation + post.carry @ mean
        spread = triangularize(np.hstack([post.carry @ spread, post.rest]), n + d)
        undetermined = product(post.carry, undetermined)
