/* Write one row of a Trace. ../details.py is the same in NumPy. */
#pragma once

#include "gains.h"

INLINE uint8_t status_of(const Plan *plan, const State *state, const Row *row,
                         const Choice *choice) {
    const bool has_planned_P = choice->P_index == 2 * state->node && state->node < plan->rows;
    uint8_t status = has_planned_P ? 0 : OFF_PLAN;
    if (row->present < row->planned) status |= row->present ? PARTIAL : MISSING;
    if (choice->is_rejected) status |= REJECTED;
    return status;
}

INLINE void copy_or_nan(double *to, const double *from, Size count) {
    for (Size i = 0; i < count; i++) to[i] = from ? from[i] : NAN;
}

INLINE void write_details(const Plan *plan, const Details *details, const State *state,
                          const Row *row, const Choice *choice) {
    const Size n = plan->n, m = plan->m, t = row->t;
    const Gain *gain = &choice->gain;
    copy(details->x_pred + t * n, row->x_pred, n);
    for (Size j = 0; j < m; j++)
        details->innovation[t * m + j] = row->seen[j] ? row->innovation[j] : NAN;
    copy_or_nan(details->std + t * n, choice->P_index == P_UNKNOWN ? NULL : gain->std, n);
    details->nis[t] = choice->nis;
    details->loglik[t] = choice->used ? log_likelihood(plan, gain->log_norm, choice->nis) : 0;
    details->status[t] = status_of(plan, state, row, choice);
    if (details->P_index) {
        details->P_index[t] = choice->P_index;
        copy_or_nan(details->output_std_pred + t * m, gain->output_std_pred, m);
        copy_or_nan(details->output_std_filt + t * m, gain->output_std_filt, m);
    }
}
