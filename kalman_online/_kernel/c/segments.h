/* One long stream, split over time into a segment for each lane.
 *
 * A stable filter forgets its start so completely that two runs on the same data become identical,
 * bit for bit. So the lanes start from a guess. Each segment's head is then taken again from the
 * true state until it meets the lane's estimates, and from there on those are the answer. */
#pragma once

#include "loops.h"

#define LEAD_IN 128 /* rows without a gap, after which more such rows are likely */
#define STRIDE 32   /* rows between two looks at whether the runs have met */

/* Take the `length` rows from `first` on, of which a lane has written the first `guessed`. Add to
 * `kept` how many of those were right. */
FUNCTION Size take_segment(const Plan *plan, const Job *job, FastPath *plain, State *state,
                           Size first, Size length, Size guessed, Size *kept, double *scratch) {
    const Size n = plan->n;
    const double *X = job->X + first * n;
    if (guessed && !all_finite(X + (guessed - 1) * n, n)) guessed = 0;
    Size t = 0;
    while (t + STRIDE < guessed) {
        double guess[MOST_LANE_STATES];
        memcpy(guess, X + (t + STRIDE - 1) * n, n * sizeof(double));
        const Size taken = plain(plan, job, state, first + t, STRIDE, scratch);
        t += taken;
        if (taken < STRIDE) return t;
        const bool have_met = !memcmp(guess, state->x, n * sizeof(double));
        if (have_met) {
            record_rows(plan, job, state, guessed - t, first + guessed - 1);
            *kept += guessed - t;
            t = guessed;
        }
    }
    return t + plain(plan, job, state, first + t, length - t, scratch);
}

/* The rows of the first segments: a few times what a guess needs, which is about 4 × settling. */
INLINE Size shortest_segment(const Plan *plan) { return LEAD_IN + 12 * plan->settling; }

INLINE bool is_worth_splitting(const Plan *plan, Size count) {
    const bool forgets = plan->cycle && plan->settling && plan->settling < count;
    return forgets && count > LEAD_IN + LANES * shortest_segment(plan);
}

/* A FastPath. The segments grow from round to round, so a gap or a wrong guess wastes little. */
FUNCTION Size split_over_time(const Plan *plan, const Job *job, State *state, Size first,
                              Size count, double *scratch) {
    const Loops *loops = choose_loops(plan);
    const Size transient = plan->rows - plan->cycle - state->node;
    const Size lead_in = smaller(count, transient > LEAD_IN ? transient : LEAD_IN);
    Size t = loops->plain(plan, job, state, first, lead_in, scratch);
    if (t < lead_in) return t;

    for (Size wanted = shortest_segment(plan); count - t >= LANES * shortest_segment(plan);) {
        const Size share = (count - t) / LANES;
        Size length = share < 2 * wanted ? share : wanted;
        length -= length % plan->cycle; /* so that all lanes stand at one row of the schedule */
        if (!length) break;
        const Streams streams = {state, .state_stride = 0, .first = first + t, .stride = length};
        const Size guessed = loops->lanes(plan, job, streams, length);
        Size kept = 0;
        for (Size lane = 0; lane < LANES; lane++) {
            const Size taken = take_segment(plan, job, loops->plain, state, first + t, length,
                                            guessed, &kept, scratch);
            t += taken;
            if (taken < length) return t;
        }
        const bool has_failed = kept <= length; /* only the first lane had the true state */
        if (has_failed && t > count / 32) break;
        wanted = 4 * length + plan->cycle; /* not a power of two, which would crowd the cache */
    }
    return t + loops->plain(plan, job, state, first + t, count - t, scratch);
}
