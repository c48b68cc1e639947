/* What the fast paths share. They take rows for as long as every planned sample arrives. None ever
 * refuses a row: it stops before any that is unusual, and step.h decides. */
#pragma once

#include "kernel.h"
#include "products.h"

/* Take up to `count` rows from `first` on, and return how many. */
typedef Size FastPath(const Plan *, const Job *, State *, Size first, Size count, double *scratch);

INLINE Size smaller(Size a, Size b) { return a < b ? a : b; }

INLINE bool has_fast_form(const Plan *plan, Size node) {
    return node < plan->rows && node < plan->fast_until[node];
}

INLINE bool may_go_fast(const Plan *plan, const State *state) {
    const bool is_replanning = plan->provider && state->adrift;
    return has_fast_form(plan, state->node) && !is_replanning && state->stage == COMPLETE;
}

/* The schedule's row so many steps after `row`. One past the last, if the schedule ends there. */
INLINE Size row_after(const Plan *plan, Size row, Size steps) {
    const Size excess = row + steps - plan->rows;
    if (excess < 0) return row + steps;
    if (!plan->cycle) return plan->rows;
    return plan->rows - plan->cycle + wrap(excess, plan->cycle);
}

/* Copy y with zeros for the outputs that this step does not have. False if another is unusual. */
INLINE bool fill_unplanned(const Plan *plan, int64_t row, const double *y, double *filled) {
    const bool *observed = plan->observed + wrap(row, plan->observed_length) * plan->m;
    for (Size j = 0; j < plan->m; j++) {
        if (isinf(y[j]) || (observed[j] && !all_within(y + j, 1, ORDINARY))) return false;
        filled[j] = observed[j] ? y[j] : 0;
    }
    return true;
}

INLINE bool fails_gate(const Plan *plan, double nis) {
    return plan->gate < INFINITY && !(nis <= plan->gate * plan->gate);
}

INLINE double log_likelihood(const Plan *plan, double log_norm, double nis) {
    return log_norm - (plan->is_complex ? nis : nis / 2);
}

/* Hold a whole row's innovation against the gate, and write its details if they are wanted. */
INLINE bool passes_gate(const Plan *plan, const Details *details, Size t, Size row,
                        const double *x_pred, Size n, const double *e, Size m) {
    const double nis = whitened_square(plan->whitener + row * m * m, e, m);
    if (fails_gate(plan, nis)) return false;
    if (details->status) {
        copy(details->x_pred + t * n, x_pred, n);
        copy(details->std + t * n, plan->std_filt + row * n, n);
        for (Size j = 0; j < m; j++) details->innovation[t * m + j] = e[j];
        details->nis[t] = nis;
        details->loglik[t] = log_likelihood(plan, plan->log_norm[row], nis);
        details->status[t] = 0;
        if (details->P_index) details->P_index[t] = 2 * row;
    }
    return true;
}

INLINE void count_steps(const Plan *plan, State *state, int64_t steps) {
    state->steps += steps;
    state->phase = plan->period ? wrap(state->phase + steps, plan->period) : state->steps;
    state->adrift = state->adrift > steps ? state->adrift - steps : 0;
}

INLINE void count_planned_steps(const Plan *plan, State *state, Size steps) {
    Size last_row = state->node;
    const bool is_steady = plan->cycle == 1 && last_row == plan->rows - 1;
    if (!is_steady) {
        last_row = row_after(plan, last_row, steps - 1);
        state->node = row_after(plan, last_row, 1);
    }
    state->latest = state->adrift >= steps ? P_UNKNOWN : 2 * last_row;
    memset(state->outages, 0, sizeof state->outages);
    count_steps(plan, state, steps);
}

/* Move a state on by so many planned steps, the last of which had this estimate and input. */
INLINE void record_steps(const Plan *plan, State *state, Size steps, const double *x, Size n,
                         const double *u, Size p) {
    count_planned_steps(plan, state, steps);
    copy(state->x, x, n);
    copy(state->x + n, u, p);
}

/* The same, where the last step was the job's row `last`. */
INLINE void record_rows(const Plan *plan, const Job *job, State *state, Size steps, Size last) {
    const Size n = plan->n, p = plan->p;
    record_steps(plan, state, steps, job->X + last * n, n, job->U + last * p, p);
}
