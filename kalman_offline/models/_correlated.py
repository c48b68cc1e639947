"""Correlated process and measurement noise, as a larger model whose noises are independent.

The next step's process noise w(n+1) becomes part of the state at step n. The measurement noise is
then its regression on that state, plus a rest that is independent of everything:

    v(n) = Nᴴ Q⁺ w(n+1) + rest(n)        cov rest = R - Nᴴ Q⁺ N

    [x(n)  ]   [A  G] [x(n-1)]   [0]
    [w(n+1)] = [0  0] [w(n)  ] + [I] w(n+1)        y(n) = [C  Nᴴ Q⁺] [x(n); w(n+1)] + rest(n)

The estimates of x are those of the filter with a cross term (Anderson and Moore, "Optimal
Filtering", section 5.4).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._linalg import covariance
from kalman_offline._linalg.covariance import adjoint, hermitian, outer, variances
from kalman_offline._model import shorthand
from kalman_offline._model.column import column_entries, with_entries
from kalman_offline._model.components import own_states, shared_noise_names
from kalman_offline._model.forms import recipe_of
from kalman_offline._model.model import Model
from kalman_offline._model.prior import STATIONARY, covariance_name, has_covariance
from kalman_offline._model.recipe import remember
from kalman_offline._model.requirements import require_step
from kalman_offline._model.shorthand import count
from kalman_offline.models._augment import with_more_states
from kalman_offline.models._checks import check_model, check_states
from kalman_online import ModelError
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows, time_length

_ROUNDING = 1e-13  # an eigenvalue of a correlation matrix that stands for zero


def correlated(model: Model, N: ArrayLike) -> Model:
    """Correlate a model's measurement noise with the process noise that follows it.

    Args:
        model: The model. Of a continuous one, w is the noise of one sampled step.
        N: cov(w(n+1), v(n)), as in MATLAB and python-control. It has a row for each process noise
            and a column for each output, and perhaps a time axis in front.

    Returns:
        A discrete model with the same states first, and then one for each process noise. Fitted
        outputs and pictures leave those out.

    Raises:
        ModelError: If N has the wrong shape, or is too large for Q and R.

    Example:
        >>> correlated(Model(A=0.9, C=1, Q=1, R=1, states=["level"]), N=0.5).states
        ('level', 'shared_noise_1')
    """
    check_model("correlated", model)
    larger = with_correlation(model, N)
    return remember(larger, recipe_of(model).adding("N", N, with_correlation))


def with_correlation(model: Model, N: ArrayLike) -> Model:
    """Return the larger model, which does not remember how it was made."""
    require_step(model, "correlated noise")
    if not own_states(model).all():
        raise ModelError("The model's noises are correlated already. Give all of N at once.")
    n, q = model.G.shape[-2:]
    check_states(n + q, "N")
    N = _read_cross_covariance(model, N)
    Q_next = _one_step_ahead(model.Q, model.periodic)
    regression = adjoint(N) @ _pseudo_inverse(Q_next)

    given = with_more_states(model, shared_noise_names(q))
    given["A"] = _with_block(given["A"], model.G, np.s_[..., :n, n:])
    given["G"] = np.eye(n + q, q, k=-n)
    given["Q"] = Q_next
    given["R"] = _independent_rest(model, N, Q_next, hermitian(regression @ N))
    given["C"] = _with_block(given["C"], regression, np.s_[..., n:])
    if not has_covariance(given):
        given |= _diffuse_prior(model, q)
    name = covariance_name(model)
    given[name] = _with_noise_prior(model, given[name], model.Q if name == "P0" else Q_next)
    return Model(**given)


def _read_cross_covariance(model: Model, value: ArrayLike) -> Array:
    q = model.Q.shape[-1]
    m = len(model.outputs)
    N = shorthand.matrix("N", value, flat="column" if m == 1 else "row")
    reason = f"the model has {count(q, 'process noise')} and {count(m, 'output')}"
    length = time_length(model)
    if N.ndim == 3 and len(N) != (length or len(N) or 1):
        raise ModelError(
            f"N has {count(len(N), 'step')}, unlike the model's other time axes. "
            "Give each the same number of steps, with time first."
        )
    return shorthand.fit_shape("N", N, q, m, reason)


def _one_step_ahead(Q: Array, periodic: bool) -> Array:
    """Q(n+1) in the row of step n. Past the end of a model, its last Q holds."""
    if Q.ndim == 2:
        return Q
    if periodic:
        return np.roll(Q, -1, axis=0)
    return np.concatenate([Q[1:], Q[-1:]])


def _scales(P: Array) -> Array:
    """What to divide a covariance by for its correlations, so that no unit matters."""
    deviations = np.sqrt(variances(P))
    return outer(np.where(deviations > 0, deviations, 1))


def _pseudo_inverse(Q: Array) -> Array:
    scales = _scales(Q)
    return np.asarray(np.linalg.pinv(Q / scales, _ROUNDING, hermitian=True) / scales)


def _independent_rest(model: Model, N: Array, Q: Array, explained: Array) -> Array:
    """Return R - Nᴴ Q⁺ N. A variance from a column gets that term as its offset."""
    is_known = outer(~np.isnan(variances(model.R)))
    R = np.where(is_known, model.R, explained)  # the data's part is checked with each row
    _require_joint_covariance(Q, N, R)
    rest = _without_rounding(R - explained, _scales(R))
    rest = np.where(is_known, rest, model.R - explained)
    entries = [entry for entry in column_entries(model) if entry.matrix == "R"]
    if entries and rest.ndim == 3:
        raise _varies_beside_column("R")
    for k, entry in enumerate(entries):
        offset = entry.column.offset - variances(explained)[entry.output]
        entries[k] = entry._replace(column=replace(entry.column, offset=offset))
    return with_entries("R", rest, tuple(entries))


def _require_joint_covariance(Q: Array, N: Array, R: Array) -> None:
    steps = np.broadcast_shapes(Q.shape[:-2], N.shape[:-2], R.shape[:-2])
    Q, N, R = (np.broadcast_to(M, steps + M.shape[-2:]) for M in (Q, N, R))
    try:
        covariance.checked("N", np.block([[Q, N], [adjoint(N), R]]))
    except ModelError:
        raise ModelError(
            "N is too large for Q and R: [[Q, N], [Nᴴ, R]] is not positive semidefinite, as if a "
            "correlation were above 1. Make N smaller, or Q and R larger."
        ) from None


def _without_rounding(rest: Array, scales: Array) -> Array:
    """Perfect correlation, as in innovations form, leaves a rest that is zero but for rounding."""
    values, vectors = np.linalg.eigh(rest / scales)
    if (values > _ROUNDING).all():
        return rest
    values = np.where(values > _ROUNDING, values, 0)
    return hermitian((vectors * values[..., None, :]) @ adjoint(vectors) * scales)


def _with_block(M: Array, block: Array, place: Any) -> Array:
    """A copy of M with the block in its place, and with a time axis if either has one."""
    if M.dtype == object and block.ndim == 3:
        raise _varies_beside_column("C")
    steps = np.broadcast_shapes(M.shape[:-2], block.shape[:-2])
    result = np.broadcast_to(M, steps + M.shape[-2:]).astype(np.result_type(M, block))
    result[place] = block
    return result


def _varies_beside_column(name: str) -> ModelError:
    return ModelError(
        f"{name} takes entries from the data, so Q and N cannot also vary with time. "
        "Give one Q and one N."
    )


def _diffuse_prior(model: Model, q: int) -> dict[str, Any]:
    """The default prior as x1 and P1, since only the model's own states are to be diffuse."""
    x1 = at_rows(model, "A", 0) @ model.x0 + at_rows(model, "b", 0)
    P1 = np.asarray(model.P1)
    return {"x0": None, "P0": None, "x1": np.pad(x1, (0, q)), "P1": np.pad(P1, (0, q))}


def _with_noise_prior(model: Model, P: Array, Q: Array) -> Array:
    """Fill in the prior of the appended states, which is Q."""
    n = len(model.states)
    if Q.ndim == 3 and not model.periodic and np.diff(Q, axis=0).any():
        return _with_block(P, Q[0], np.s_[n:, n:])
    P = P.astype(object)
    appended = np.arange(n, len(P))
    P[appended, appended] = STATIONARY  # so that it follows Q
    return P
