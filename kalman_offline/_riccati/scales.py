"""How strongly the outputs show each state: the unit in which a prior is called vague.

A state's *sensitivity* is the largest change that one unit of it makes in an output, relative to
that output's noise, in the steps that the data needs to tell the states apart. Only its order of
magnitude matters, so a model that varies with time is taken at its mean.
"""

from collections.abc import Iterator

import numpy as np

from kalman_offline._riccati.reflections import row_norms
from kalman_online._core.record import Array

_LONGEST = 2**17  # steps that are looked ahead
_MOST_TIMES = 512  # that are looked at for each doubling of the steps
_DISTINCT = 1e-5  # a singular value of unit columns that tells their directions apart
_LOOSER_IF_UNTOLD = 1e-3  # a compromise: the first rows want a wide bound, and the last a tight one


@np.errstate(all="ignore")  # an unstable model's responses overflow, and are then left out
def sensitivities(
    A: Array, G_chol_Q: Array, C: Array, chol_R: Array, vague: Array, least_steps: int
) -> Array:
    """Each state's sensitivity, by the time the outputs tell all they can of the `vague` columns.

    That time is at least `least_steps`. C is a stack, and the other matrices are not.
    """
    sensitivity = np.zeros(len(A))
    is_shown = _reaches_an_output(A, C)
    if not is_shown.all():  # such as the past states of a fixed-lag smoother, which may be many
        if is_shown.any():
            shown = (A[np.ix_(is_shown, is_shown)], G_chol_Q[is_shown], C[..., is_shown])
            sensitivity[is_shown] = sensitivities(*shown, chol_R, vague[is_shown], least_steps)
        return sensitivity
    vague = vague[:, vague.any(axis=0)]
    rank = 0
    for steps, observability in _whitened_observability(_without_growth(A), G_chol_Q, C, chol_R):
        so_far = abs(observability).max(axis=0)
        rank_before = rank
        if rank < vague.shape[1]:
            rank = max(rank, _rank(observability @ vague))
        if rank > rank_before or steps <= least_steps:
            sensitivity = so_far
        if rank == vague.shape[1] and steps >= least_steps:
            return sensitivity
    # What is never told stays as large as its bound, whose rounding must never seem to be seen.
    is_never_told = vague[:, _are_confounded(observability @ vague)].any(axis=1)
    return np.asarray(np.maximum(sensitivity, is_never_told * so_far * _LOOSER_IF_UNTOLD))


def _reaches_an_output(A: Array, C: Array) -> Array:
    """Which states have a path to an output through entries that are not zero."""
    is_shown = np.asarray(C.any(axis=(0, 1)))
    is_new = is_shown
    while is_new.any():
        is_new = A[is_new].any(axis=0) & ~is_shown
        is_shown = is_shown | is_new
    return is_shown


def _without_growth(A: Array) -> Array:
    """A filter does not let an unstable state grow, so neither should its scale."""
    radius = abs(np.linalg.eigvals(A)).max()
    return A / radius if radius > 1.01 else A


def _whitened_observability(
    A: Array, G_chol_Q: Array, C: Array, chol_R: Array
) -> Iterator[tuple[int, Array]]:
    """The rows C Aᵗ, each over its output's deviation had the first state been known.

    Yields 1, 2, 4, ... steps, with the rows up to there. Ever more of the later steps are skipped.
    """
    n = len(A)
    is_varying = len(C) > 1
    end = min(len(C), _LONGEST) if len(C) > 4 * n else _LONGEST
    times_a_doubling = min(max(n, 4), _MOST_TIMES)
    transition = np.eye(n) if is_varying else C[0]
    variance = row_norms(chol_R) ** 2
    rows: list[Array] = []
    step = 0
    stride = 1
    while step < end and abs(transition).max() < 1e100:
        responses = []
        for step in range(step, min(2 * step or 1, end), stride):  # noqa: B020
            responses.append(C[step % len(C)] @ transition if is_varying else transition)
            transition = transition @ A
        step += stride
        block = np.array(responses)
        variances = variance + stride * (row_norms(block @ G_chol_Q) ** 2).cumsum(axis=0)
        variance = variances[-1]
        deviations = np.sqrt(np.where(variances > 0, variances, np.inf))
        rows.append(np.nan_to_num(block / deviations[..., None], posinf=0, neginf=0).reshape(-1, n))
        yield step, np.vstack(rows)
        if step >= 2 * times_a_doubling * stride:
            A = A @ A
            stride *= 2


def _rank(M: Array) -> int:
    return int(np.count_nonzero(np.linalg.svd(_unit_columns(M), compute_uv=False) > _DISTINCT))


def _are_confounded(M: Array) -> Array:
    """Which columns take part in a combination that is zero."""
    _, singular_values, directions = np.linalg.svd(_unit_columns(M), full_matrices=False)
    told = directions[singular_values > _DISTINCT]
    return np.asarray(row_norms(told.T) ** 2 < 1 - _DISTINCT)


def _unit_columns(M: Array) -> Array:
    sizes = abs(M).max(axis=0)
    columns = M / np.where(sizes > 0, sizes, 1)
    return np.asarray(columns / np.maximum(row_norms(columns.T), 1))
