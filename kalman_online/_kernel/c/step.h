/* The state update of Kalman (1960), for any row: whole, missing, partial, rejected or replanned.
 * ../reference.py is the same in NumPy. */
#pragma once

#include "details.h"
#include "guard.h"
#include "sparse.h"
#include "state.h"

/* x(n|n-1) = A x(n-1|n-1) + B u + b */
INLINE void predict(const Plan *plan, const State *state, const Row *row) {
    const Size n = plan->n, p = plan->p;
    const double *u = row->driving_u;
    if (plan->starts_predicted && !state->steps)
        copy(row->x_pred, state->x, n);
    else if (is_sparse(plan) && row->is_planned)
        sparse_affine(row->x_pred, n, &plan->sparse.A, state->phase, u, p,
                      with_margins(row->spare, state->x, n));
    else
        affine(row->x_pred, n, at(&plan->dynamics, row->time), u, p, state->x, n);
}

/* e = y - (C x(n|n-1) + D u + d), or 0 where the sample is missing */
INLINE void innovate(const Plan *plan, const State *state, const Row *row, double *y_pred) {
    const Size n = plan->n, m = plan->m, p = plan->p;
    if (is_sparse(plan) && row->is_planned)
        sparse_affine(y_pred, m, &plan->sparse.C, state->phase, row->u, p,
                      with_margins(row->spare, row->x_pred, n));
    else
        affine(y_pred, m, at(&plan->measurement, row->time), row->u, p, row->x_pred, n);
    for (Size j = 0; j < m; j++) row->innovation[j] = row->seen[j] ? row->y[j] - y_pred[j] : 0;
}

/* x(n|n) = x(n|n-1) + K e */
INLINE void correct(const Plan *plan, const Row *row, const Choice *choice) {
    const Size m = plan->m;
    for (Size i = 0; i < plan->n; i++) {
        const double correction = choice->used ? inner(choice->gain.K + i * m, choice->e, m) : 0;
        row->x[i] = row->x_pred[i] + correction;
    }
}

/* The closed-loop form has one input for B and D alike, unless B's input lags. */
INLINE bool suits_fast_path(const Plan *plan, const State *state, const Row *row,
                            const Choice *choice) {
    if (choice->is_provided || choice->used < row->planned || !row->is_ordinary) return false;
    for (Size k = 0; !plan->input_lag && k < plan->p; k++)
        if (row->driving_u[k] != row->u[k]) return false;
    return may_go_fast(plan, state);
}

FUNCTION Stop general_step(const Plan *restrict plan, const Job *restrict job, Size index, Size t,
                           FastPath *plain, double *space) {
    State *state = state_of(plan, job->states, index);
    double *memory = job->memory + index * memory_size(plan);
    Row row = {.memory = memory};
    const Scratch scratch = divide_scratch(plan, &row, space);
    Stop stop = read_row(plan, job, state, t, &row);
    if (stop) return stop;

    predict(plan, state, &row);
    innovate(plan, state, &row, scratch.y_pred);
    Choice choice = choose_gain(plan, job, state, &row, &scratch);
    apply_gate(plan, job, state, &row, &scratch, &choice);
    choose_covariance(plan, state, &row, &choice);
    if (job->details.status) write_details(plan, &job->details, state, &row, &choice);

    if (suits_fast_path(plan, state, &row, &choice)) {
        /* The fast path takes such a row in other calls, and the bits must agree. */
        if (!plain(plan, job, state, t, 1, space)) return TOO_LARGE;
    } else {
        correct(plan, &row, &choice);
        stop = guard(plan, job, state, &row, &choice, &scratch);
        if (stop) return stop;
        advance_state(plan, state, memory, &row, &choice, scratch.next_memory);
    }
    if (row.present && plan->gate < INFINITY)
        state->rejections = choice.is_outlier ? state->rejections + choice.is_rejected : 0;
    return DONE;
}
