/* One row on its way through the general step. */
#pragma once

#include "fast_path.h"

typedef struct {
    Size t;
    const double *y, *u;
    const double *driving_u; /* the input that B acts on */
    int64_t time;            /* the index into the model's time axes */
    bool is_planned;         /* its matrices are the schedule's own */
    bool is_ordinary;        /* no sample or input is so large that it might overflow */
    Size planned, present;   /* how many outputs it should have, and has */
    bool *seen;
    const double *memory; /* the provider's, before the step */
    double *x_pred, *innovation, *x;
    double *spare;
} Row;

typedef struct {
    double *y_pred, *completed, *S, *next_memory, *provider;
    bool *none_seen;
} Scratch;

INLINE double *take(double **rest, Size count) {
    double *taken = *rest;
    *rest += count;
    return taken;
}

INLINE Scratch divide_scratch(const Plan *plan, Row *row, double *rest) {
    const Size n = padded(plan->n), m = padded(plan->m);
    Scratch scratch;
    row->spare = take(&rest, 3 * n + 2 * m + 4 * MARGIN); /* the fast path's too */
    row->x_pred = take(&rest, n);
    row->innovation = take(&rest, m);
    row->seen = (bool *)take(&rest, m);
    scratch.none_seen = (bool *)take(&rest, m);
    scratch.y_pred = take(&rest, m);
    scratch.completed = take(&rest, m);
    scratch.S = take(&rest, plan->m * m);
    scratch.next_memory = take(&rest, memory_size(plan));
    scratch.provider = rest;
    return scratch;
}

INLINE bool is_past_end(const Plan *plan, const State *state) {
    return !plan->cycle && state->node == plan->rows;
}

/* Fill in the rest of the row from the job's row t, or say why it cannot be taken. */
INLINE Stop read_row(const Plan *plan, const Job *job, const State *state, Size t, Row *row) {
    row->t = t;
    row->y = job->Y + t * plan->m;
    row->u = job->U + t * plan->p;
    row->x = job->X + t * plan->n;
    row->time = job->times ? job->times[t] : state->phase;
    row->is_planned = !job->times || job->is_planned[t];
    const bool is_driven_by_last_u = plan->input_lag || job->action != STEP;
    row->driving_u = is_driven_by_last_u ? state->x + plan->n : row->u;

    if (state->stage != COMPLETE) return OUT_OF_TURN;
    const bool can_go_on = plan->provider && state->steps != plan->horizon;
    if (is_past_end(plan, state) && !can_go_on) return ENDED;
    if (!all_finite(row->u, plan->p)) return BAD_INPUT;

    const bool *observed = plan->observed + wrap(state->phase, plan->observed_length) * plan->m;
    row->is_ordinary = all_within(row->u, plan->p, ORDINARY);
    row->planned = 0;
    row->present = 0;
    for (Size j = 0; j < plan->m; j++) {
        const double y = row->y[j];
        const double other_part = row->y[j ^ plan->is_complex];
        if (isinf(y)) return BAD_SAMPLE;
        const bool is_seen = observed[j] && !isnan(y) && !isnan(other_part);
        if (is_seen && fabs(y) > ORDINARY) row->is_ordinary = false;
        row->seen[j] = is_seen;
        row->planned += observed[j];
        row->present += is_seen;
    }
    return DONE;
}
