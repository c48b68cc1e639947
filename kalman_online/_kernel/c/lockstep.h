/* Several series that stand at one row of the schedule, each in a lane of its own. */
#pragma once

#include "loops.h"
#include "step.h"

#define LONGEST_START 64 /* rows without a fast form, such as those of a diffuse prior */

/* Whether their counters are all the same, and allow the fast path. */
INLINE bool stand_together(const Plan *plan, State *first) {
    for (Size s = 1; s < LANES; s++)
        if (memcmp(state_of(plan, first, s), first, sizeof(State))) return false;
    return may_go_fast(plan, first);
}

/* Take each series' rows from row `start` of it on, or else change no state. */
INLINE bool take_rest(const Plan *plan, const Job *job, Size series, Size start, LanePath *lanes) {
    State *first = state_of(plan, job->states, series);
    if (!stand_together(plan, first)) return false;
    const Size state_stride = state_bytes(plan) / sizeof(double);
    const Streams streams = {first, state_stride, job->done + start, job->span};
    return lanes(plan, job, &streams, job->span - start);
}

/* Give the general step the first `start` rows of each series. False if it leaves the plan. */
FUNCTION bool take_start(const Plan *plan, const Job *job, Size series, Size start, FastPath *plain,
                         double *scratch) {
    for (Size s = series; s < series + LANES; s++) {
        if (state_of(plan, job->states, s)->adrift) return false; /* its memory must not change */
        for (Size t = s * job->span; t < s * job->span + start; t++)
            if (general_step(plan, job, s, t, plain, scratch)) return false;
    }
    return true;
}

/* Take all the rows of LANES series from this one on, or else change no state. */
INLINE bool take_in_lanes(const Plan *plan, const Job *job, Size series, const Loops *loops,
                          double *scratch) {
    const Size span = job->span;
    const bool starts_group = series % LANES == 0 && job->done == series * span;
    if (!starts_group || job->done + LANES * span > job->rows) return false;
    if (!are_usual(plan, job, job->done, LANES * span)) return false;
    State *first = state_of(plan, job->states, series);
    Size start = 0;
    while (!has_fast_form(plan, first->node + start))
        if (++start == smaller(span, LONGEST_START)) return false;
    if (!start) return take_rest(plan, job, series, 0, loops->lanes);

    double *saved = scratch + step_scratch_size(plan);
    memcpy(saved, first, LANES * state_bytes(plan));
    const bool is_taken = take_start(plan, job, series, start, loops->plain, scratch) &&
                          take_rest(plan, job, series, start, loops->lanes);
    if (!is_taken) memcpy(first, saved, LANES * state_bytes(plan));
    return is_taken;
}
