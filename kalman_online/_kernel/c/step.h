/* The general step, for any row: missing, partial, rejected or replanned. Read `general_step`, at
 * the end, first. ../reference.py is the same in NumPy. */
#pragma once

#include "guard.h"

/* x(n|n-1) = A x(n-1|n-1) + B u + b */
INLINE void predict(const Plan *plan, const State *state, int64_t time, const double *u,
                    double *x_pred) {
    const Size n = plan->n;
    if (plan->starts_predicted && !state->steps) copy(x_pred, state->x, n);
    else affine(x_pred, n, at(&plan->dynamics, time), u, plan->p, state->x, n);
}

/* e = y - (C x(n|n-1) + D u + d), or 0 where the sample is missing */
INLINE void innovate(const Plan *plan, const Row *row, double *y_pred) {
    const double *measurement = at(&plan->measurement, row->time);
    affine(y_pred, plan->m, measurement, row->u, plan->p, row->x_pred, plan->n);
    for (Size j = 0; j < plan->m; j++)
        row->innovation[j] = row->seen[j] ? row->y[j] - y_pred[j] : 0;
}

/* x(n|n) = x(n|n-1) + K e */
INLINE void correct(const Plan *plan, const Row *row, const Choice *choice) {
    const Size m = plan->m;
    for (Size i = 0; i < plan->n; i++)
        row->x[i] = row->x_pred[i] + (choice->used ? inner(choice->gain.K + i * m, choice->e, m) : 0);
}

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

/* The wait after a row that drifts, if it was `adrift` before. */
INLINE int64_t longer_adrift(const Plan *plan, const State *state, int64_t adrift, Size used) {
    if (!plan->settling) return NEVER;
    /* Each missing sample lengthens the wait, up to a bound that covers any polynomial growth. */
    int64_t wait = adrift + (adrift / 4 < plan->settling);
    if (wait < plan->settling) wait = plan->settling;
    /* In the start each gap multiplies the error, up to a bound past which that would overflow. */
    const bool is_same_gap = adrift && state->outages[0] && !used;
    if (is_same_gap || wait / 75 >= plan->settling) return wait;
    wait += plan->start_wait[state->node];
    return wait < NEVER ? wait : NEVER;
}

INLINE Size next_node(const Plan *plan, Size node, int64_t pattern) {
    if (plan->graph.patterns) return plan->graph.successors[pattern * plan->nodes + node];
    return row_after(plan, node, 1);
}

INLINE void advance_state(const Plan *plan, State *state, double *memory, const Row *row,
                          const Choice *choice, const double *next_memory) {
    const int64_t adrift = state->adrift;
    copy(state->x, row->x, plan->n);
    copy(state->x + plan->n, row->u, plan->p);
    count_steps(plan, state, 1);
    if (choice->drifts) state->adrift = longer_adrift(plan, state, adrift, choice->used);
    if (choice->is_provided) {
        state->adrift = !choice->rejoins;
        memcpy(memory, next_memory, sizeof(double) * memory_size(plan));
    }
    state->latest = choice->rejoins ? 2 * state->node : choice->P_index;
    state->node = next_node(plan, state->node, choice->pattern);
    for (int sensor = 0; sensor < MAX_SENSORS; sensor++)
        state->outages[sensor] = next_outage(state, sensor, choice->pattern);
}

/* The closed-loop form has one input for B and D alike, unless B's input lags. */
INLINE bool suits_fast_path(const Plan *plan, const State *state, const Row *row,
                            const Choice *choice) {
    if (choice->is_provided || choice->used < row->planned || !row->is_ordinary) return false;
    for (Size k = 0; !plan->input_lag && k < plan->p; k++)
        if (row->driving_u[k] != row->u[k]) return false;
    return may_go_fast(plan, state);
}

FUNCTION Stop general_step(const Plan *plan, const Job *job, Size index, Size t, FastPath *plain,
                           double *space) {
    State *state = state_of(plan, job->states, index);
    double *memory = job->memory + index * memory_size(plan);
    Row row = {.memory = memory};
    const Scratch scratch = divide_scratch(plan, &row, space);
    Stop stop = read_row(plan, job, state, t, &row);
    if (stop) return stop;

    predict(plan, state, row.time, row.driving_u, row.x_pred);
    innovate(plan, &row, scratch.y_pred);
    Choice choice = choose_gain(plan, job, state, &row, &scratch);
    apply_gate(plan, job, state, &row, &scratch, &choice);
    choose_covariance(plan, state, &row, &choice);
    if (job->details.status) write_details(plan, &job->details, state, &row, &choice);

    if (suits_fast_path(plan, state, &row, &choice)) {
        /* The fast path takes such a row in other calls, and the bits must agree. */
        if (!plain(plan, job, state, t, 1, space)) return TOO_LARGE;
    } else {
        correct(plan, &row, &choice);
        stop = guard(plan, job, state, &row, &choice, &scratch, space);
        if (stop) return stop;
        advance_state(plan, state, memory, &row, &choice, scratch.next_memory);
    }
    if (row.present && plan->gate < INFINITY)
        state->rejections = choice.is_outlier ? state->rejections + choice.is_rejected : 0;
    return DONE;
}
