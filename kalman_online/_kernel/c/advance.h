/* The loop over a job's rows, which gives each to the fast path or to the general step. */
#pragma once

#include "step.h"

/* After about so many multiplications, a tenth of a second, Python gets a turn to see Ctrl-C. */
#define WORK_BETWEEN_PAUSES 200000000
#define TALL_STRETCH 1024 /* rows of a tall model that the fast path takes at a time */

/* The first half of a step. It only notes the input, so that `update` can take the whole step
 * and have its bits. */
FUNCTION Stop predict_half(const Plan *plan, const Job *job, Size t, double *scratch) {
    State *state = state_of(plan, job->states, t);
    const double *u = job->U + t * plan->p;
    if (state->stage == PREDICTED) return OUT_OF_TURN;
    if (state->steps == plan->horizon) return ENDED;
    if (!all_finite(u, plan->p)) return BAD_INPUT;
    predict(plan, state, state->phase, u, scratch);
    const double limit = all_within(u, plan->p, ORDINARY) ? DBL_MAX : LARGEST;
    if (!all_within(scratch, plan->n, limit)) return TOO_LARGE;
    copy(job->X + t * plan->n, scratch, plan->n);
    copy(state->x + plan->n, u, plan->p);
    state->stage = PREDICTED;
    return DONE;
}

FUNCTION Stop update_half(const Plan *plan, const Job *job, Size t, FastPath *plain,
                          double *scratch) {
    State *state = state_of(plan, job->states, t);
    const int64_t stage = state->stage;
    if (stage != PREDICTED && state->steps) return OUT_OF_TURN;
    state->stage = COMPLETE;
    const Stop stop = general_step(plan, job, t, t, plain, scratch);
    const bool lacks_input = job->action == UPDATE_WITHOUT_INPUT && plan->p;
    if (stop) state->stage = stage;
    else if (lacks_input && plan->input_lag) state->stage = INPUT_OWED;
    return stop;
}

/* One row for each state. */
INLINE Stop take_half_steps(const Plan *plan, Job *job, double *scratch) {
    FastPath *plain = choose_fast_paths(plan)->plain;
    for (; job->done < job->rows; job->done++) {
        const Stop stop = job->action == PREDICT ? predict_half(plan, job, job->done, scratch)
                                                 : update_half(plan, job, job->done, plain, scratch);
        if (stop) return stop;
    }
    return DONE;
}

INLINE bool stand_together(const Plan *plan, State *first) {
    for (Size s = 0; s < BATCH; s++) {
        const State *state = state_of(plan, first, s);
        if (!may_go_fast(plan, state) || state->node != first->node || state->steps != first->steps)
            return false;
    }
    return true;
}

/* Try to take all the rows of the next few series at once. */
INLINE bool take_batch(const Plan *plan, const Job *job, Size series, Size t, FastPath *batched,
                       double *scratch) {
    const bool starts_batch = series % BATCH == 0 && t == series * job->span;
    if (job->which || !starts_batch || t + BATCH * job->span > job->rows) return false;
    State *first = state_of(plan, job->states, series);
    return stand_together(plan, first) && batched(plan, job, first, t, job->span, scratch);
}

INLINE Size general_step_work(const Plan *plan) {
    const Size size = plan->n + plan->m + 4;
    return plan->provider ? size * size * size : size * size;
}

INLINE Stop take_steps(const Plan *plan, Job *job, double *scratch) {
    const FastPaths *paths = choose_fast_paths(plan);
    const bool is_plain = !job->details.status && !job->times && plan->gate == INFINITY;
    const bool may_be_gated = !job->times && plan->is_all_observed;
    const bool is_tall = plan->n > 16;
    Size t = job->done;
    Size work = 0;
    Stop stop = DONE;

    for (Size series = t ? t / job->span : 0; t < job->rows && !stop; series++) {
        if (is_plain && paths->batched && take_batch(plan, job, series, t, paths->batched, scratch)) {
            t += BATCH * job->span;
            series += BATCH - 1;
            continue;
        }
        const Size index = job->which ? job->which[t] : series;
        const Size end = job->which ? t + 1 : (series + 1) * job->span;
        State *state = state_of(plan, job->states, index);
        while (t < end && !stop) {
            const Size count = is_tall ? smaller(end - t, TALL_STRETCH) : end - t;
            Size taken = 0;
            if (may_go_fast(plan, state)) {
                const bool is_settled = state->steps && !state->adrift && !state->rejections;
                if (is_plain) taken = paths->plain(plan, job, state, t, count, scratch);
                else if (may_be_gated && is_settled)
                    taken = paths->gated(plan, job, state, t, count, scratch);
            }
            t += taken;
            if (is_tall) work += taken * plan->n * plan->n / 4;
            if (taken < count) {
                stop = general_step(plan, job, index, t, paths->plain, scratch);
                if (!stop) t++;
                work += general_step_work(plan);
            }
            if (work > WORK_BETWEEN_PAUSES && !stop && t < job->rows) stop = PAUSED;
        }
    }
    job->done = t;
    return stop;
}

INLINE Stop advance(const Plan *plan, Job *job, double *scratch) {
    const unsigned mode = flush_subnormals();
    const Stop stop = job->action == STEP ? take_steps(plan, job, aligned(scratch))
                                          : take_half_steps(plan, job, aligned(scratch));
    restore_subnormals(mode);
    return stop;
}
