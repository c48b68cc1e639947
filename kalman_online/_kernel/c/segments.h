/* One long stream, split over time into a segment for each lane.
 *
 * A stable filter forgets its start so completely that two runs on the same data become identical,
 * bit for bit. So the lanes start from a guess. Each segment's head is then taken again from the
 * true state until it meets the lane's estimates, and from there on those are the answer. */
#pragma once

#include "loops.h"

#define MOST_SPLIT_STATES (2 * LANES + 1) /* with more, lanes gain little, and meet late */
#define STRIDE 32 /* rows between two looks at whether the runs have met, or for a gap */

/* Take `length` rows from `first` on, whose estimates a lane has guessed. Return how many were
 * taken, and add to `kept` how many of the lane's were right. */
FUNCTION Size take_segment(const Plan *plan, const Job *job, FastPath *plain, State *state,
                           Size first, Size length, Size *kept, double *scratch) {
    const Size n = plan->n;
    Size t = 0;
    while (t + STRIDE < length) {
        double guess[MOST_SPLIT_STATES];
        memcpy(guess, job->X + (first + t + STRIDE - 1) * n, n * sizeof(double));
        const Size taken = plain(plan, job, state, first + t, STRIDE, scratch);
        t += taken;
        if (taken < STRIDE) return t;
        const bool have_met = !memcmp(guess, state->x, n * sizeof(double));
        if (have_met) {
            record_rows(plan, job, state, length - t, first + length - 1);
            *kept += length - t;
            return length;
        }
    }
    return t + plain(plan, job, state, first + t, length - t, scratch);
}

/* The rows of the first segments: a few times what a guess needs, which is about 4 × settling. */
INLINE Size shortest_segment(const Plan *plan) { return 4 * STRIDE + 12 * plan->settling; }

INLINE bool is_worth_splitting(const Plan *plan, Size count) {
    const bool forgets = plan->cycle && plan->settling && plan->settling < count;
    if (!forgets || plan->n > MOST_SPLIT_STATES) return false;
    const bool is_cycle_fast = plan->fast_until[plan->rows - plan->cycle] == plan->rows;
    return is_cycle_fast && count > LANES * shortest_segment(plan);
}

/* How many of so many rows come before the next gap, or a little fewer. */
INLINE Size usual_rows(const Plan *plan, const Job *job, Size first, Size count) {
    Size t = 0;
    while (t < count) {
        const Size block = smaller(count - t, STRIDE + smaller(t / 8, 16 * STRIDE));
        if (!are_usual(plan, job, first + t, block)) break;
        t += block;
    }
    return t;
}

/* A FastPath. The segments grow from round to round, so that a wrong guess wastes little. */
FUNCTION Size split_over_time(const Plan *plan, const Job *job, State *state, Size first,
                              Size count, double *scratch) {
    const Loops *loops = choose_loops(plan);
    const Size transient = plan->rows - plan->cycle - state->node;
    const Size lead_in = smaller(count, transient > STRIDE ? transient : STRIDE);
    Size t = loops->plain(plan, job, state, first, lead_in, scratch);
    if (t < lead_in) return t;

    const Size shortest = shortest_segment(plan);
    for (Size wanted = shortest + plan->cycle;;) {
        const bool is_last_round = count - t < 2 * LANES * wanted;
        const Size rows = is_last_round ? count - t : LANES * wanted;
        Size length = usual_rows(plan, job, first + t, rows) / LANES;
        length -= length % plan->cycle; /* so that all lanes stand at one row of the schedule */
        if (length < shortest) break;

        const Streams streams = {state, .state_stride = 0, .first = first + t, .stride = length};
        if (!loops->lanes(plan, job, &streams, length)) break;
        Size kept = 0;
        for (Size lane = 0; lane < LANES; lane++) {
            const Size taken =
                take_segment(plan, job, loops->plain, state, first + t, length, &kept, scratch);
            t += taken;
            if (taken < length) return t;
        }
        const bool has_failed = kept <= length; /* only the first lane had the true state */
        if (has_failed && t > count / 32) break;
        /* Short enough to stay in the cache, and no power of two, which would crowd it. */
        wanted = smaller(5 * length, 21 * shortest) + plan->cycle;
    }
    return t + loops->plain(plan, job, state, first + t, count - t, scratch);
}
