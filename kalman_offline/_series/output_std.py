"""The outputs' deviations, √diag(C P Cᴴ), for the rows that took stored gains."""

import numpy as np

from kalman_online import Schedule
from kalman_online._core.entries import of_entries
from kalman_online._core.record import Array, once_per_record
from kalman_online._core.results import Outcome
from kalman_online._core.statespace import at_rows, variances

_RELIABLE = 1e-6  # a sum that is this much of its terms has kept ten digits
_CANCELLED = 1e-9  # and one that is less than this is zero


def fill_output_std(schedule: Schedule, outcome: Outcome) -> Outcome:
    """Complete a bank's outcome in place. It has the deviations of the replanned rows only."""
    if outcome.P_index is None or outcome.P_index.max(initial=-1) < 0:
        return outcome
    assert outcome.output_std_pred is not None
    assert outcome.output_std_filt is not None
    stored = _stored_output_deviations(schedule)
    is_stored = outcome.P_index >= 0
    entry, is_predicted = np.divmod(outcome.P_index[is_stored], 2)
    outcome.output_std_pred[is_stored] = stored[1, entry]
    outcome.output_std_filt[is_stored] = stored[is_predicted, entry]
    return outcome


@once_per_record
def _stored_output_deviations(schedule: Schedule) -> Array:
    """The filtered and then the predicted ones, for each entry.

    While a state is diffuse or vague, C P Cᴴ cannot be had from P, although an output that has
    been seen is well known. Other forms of it then serve.
    """
    K, P_pred, P_filt, S, W = (
        of_entries(schedule, name) for name in ("K", "P_pred", "P_filt", "S", "whitener")
    )
    C, R, observed = (at_rows(schedule, name, np.arange(len(K))) for name in ("C", "R", "observed"))
    if schedule.table:
        patterns = np.arange(len(K)) // len(schedule.table.after_seen)
        observed = observed & (patterns[:, None] >> schedule.table.sensor_of_output & 1 == 0)

    predicted, is_reliable = _quadratic_form(C, P_pred)
    predicted = np.where(is_reliable, predicted, variances(S) - variances(R))

    # The Joseph form, C (I - K C) P_pred (…)ᴴ + C K R (…)ᴴ, which holds for any gain.
    carried = C - (C @ K) @ C
    carried[abs(carried) < _CANCELLED * (abs(C) + abs(C @ K) @ abs(C))] = 0
    fallback = _quadratic_form(carried, P_pred)[0] + _quadratic_form(C @ K, R)[0]
    if schedule.optimal:  # R - R S⁻¹ R for the outputs that were seen, with S⁻¹ = Wᴴ W
        from_noise = variances(R) - (abs(W @ R) ** 2).sum(axis=-2)
        fallback = np.where(observed, from_noise, fallback)
    filtered, is_reliable = _quadratic_form(C, P_filt)
    filtered = np.where(is_reliable, filtered, fallback)
    return np.asarray(np.sqrt(np.maximum([filtered, predicted], 0)))


def _quadratic_form(M: Array, P: Array) -> tuple[Array, Array]:
    """diag(M P Mᴴ), with inf where M sees a diffuse state, and whether each can be relied on."""
    is_diffuse = np.isinf(variances(P))
    sees_diffuse = ((M != 0) & is_diffuse[..., None, :]).any(axis=-1)
    if is_diffuse.any():
        P = np.where(np.isinf(P), 0, P)
    value = ((M @ P) * M.conj()).sum(axis=-1).real
    terms = (abs(M) * np.sqrt(variances(P))[..., None, :]).sum(axis=-1) ** 2
    return np.where(sees_diffuse, np.inf, value), ~sees_diffuse & (value >= _RELIABLE * terms)
