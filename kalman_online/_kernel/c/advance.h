/* The loop over a job's rows, which gives each to the fast path or to the general step. */
#pragma once

#include "lockstep.h"
#include "segments.h"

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
    const Row row = {.driving_u = u, .time = state->phase, .is_planned = true,
                     .x_pred = scratch, .spare = scratch + padded(plan->n)};
    predict(plan, state, &row);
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
FUNCTION Stop take_half_steps(const Plan *plan, Job *job, double *scratch) {
    FastPath *plain = choose_loops(plan)->plain;
    for (; job->done < job->rows; job->done++) {
        Stop stop;
        if (job->action == PREDICT) stop = predict_half(plan, job, job->done, scratch);
        else stop = update_half(plan, job, job->done, plain, scratch);
        if (stop) return stop;
    }
    return DONE;
}

INLINE Size fast_step_work(const Plan *plan) { return plan->n * (plan->n + plan->m); }

INLINE Size general_step_work(const Plan *plan) {
    const Size size = plan->n + plan->m + 4;
    return plan->provider ? size * size * size : size * size;
}

/* Whether the job wants no more than the estimates, and has no gate to pass. */
INLINE bool is_plain(const Plan *plan, const Job *job) {
    return !job->details.status && !job->times && plan->gate == INFINITY;
}

/* Give the fast path as many of one state's next `count` rows as it will take. */
INLINE Size go_fast(const Plan *plan, const Job *job, const Loops *loops, State *state, Size t,
                    Size count, double *scratch) {
    if (!may_go_fast(plan, state)) return 0;
    if (is_plain(plan, job)) {
        if (count > 1 && is_worth_splitting(plan, count))
            return split_over_time(plan, job, state, t, count, scratch);
        return loops->plain(plan, job, state, t, count, scratch);
    }
    const bool is_settled = state->steps && !state->adrift && !state->rejections;
    if (job->times || !plan->is_all_observed || !is_settled) return 0;
    return loops->gated(plan, job, state, t, count, scratch);
}

/* Rows that each name their state, or one row for each state. */
INLINE Stop take_single_rows(const Plan *plan, Job *job, double *scratch) {
    const Loops *loops = choose_loops(plan);
    const bool has_own_loop = loops->single && is_plain(plan, job);
    for (Size work = 0; job->done < job->rows; job->done++) {
        if (work > WORK_BETWEEN_PAUSES) return PAUSED;
        if (has_own_loop) {
            const Size taken = loops->single(plan, job, job->done, job->rows - job->done);
            job->done += taken;
            work += taken * fast_step_work(plan);
            if (job->done == job->rows) break;
        }
        const Size t = job->done;
        const Size index = state_index(job, t);
        work += fast_step_work(plan);
        if (go_fast(plan, job, loops, state_of(plan, job->states, index), t, 1, scratch)) continue;
        const Stop stop = general_step(plan, job, index, t, loops->plain, scratch);
        if (stop) return stop;
        work += general_step_work(plan);
    }
    return DONE;
}

/* A run of rows for each state in turn. */
FUNCTION Stop take_runs(const Plan *plan, Job *job, double *scratch) {
    const Loops *loops = choose_loops(plan);
    const bool may_use_lanes = loops->lanes && is_plain(plan, job);
    const Size longest = plan->n > MOST_SMALL_STATES ? TALL_STRETCH : job->span;
    Size work = 0;
    for (Size series = job->done ? job->done / job->span : 0; job->done < job->rows; series++) {
        if (may_use_lanes && take_in_lanes(plan, job, series, loops, scratch)) {
            job->done += LANES * job->span;
            series += LANES - 1;
            continue;
        }
        State *state = state_of(plan, job->states, series);
        const Size end = (series + 1) * job->span;
        while (job->done < end) {
            if (work > WORK_BETWEEN_PAUSES) return PAUSED;
            const Size count = smaller(end - job->done, longest);
            const Size taken = go_fast(plan, job, loops, state, job->done, count, scratch);
            job->done += taken;
            work += taken * fast_step_work(plan);
            if (taken == count) continue;
            const Stop stop = general_step(plan, job, series, job->done, loops->plain, scratch);
            if (stop) return stop;
            job->done++;
            work += general_step_work(plan);
        }
    }
    return DONE;
}

INLINE Stop advance(const Plan *plan, Job *job, double *scratch) {
    const unsigned mode = flush_subnormals();
    Stop stop;
    if (job->action != STEP) stop = take_half_steps(plan, job, aligned(scratch));
    else if (job->which || job->span == 1) stop = take_single_rows(plan, job, aligned(scratch));
    else stop = take_runs(plan, job, aligned(scratch));
    restore_subnormals(mode);
    return stop;
}
