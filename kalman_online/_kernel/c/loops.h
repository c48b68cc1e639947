/* The fast paths, compiled once for each small size, and the choice between them. */
#pragma once

#include "lanes.h"
#include "sparse.h"

#define MOST_SMALL_STATES 16

typedef struct {
    FastPath *plain;
    FastPath *gated;    /* it also writes the details of a trace */
    SinglePath *single; /* NULL for a larger model */
    LanePath *lanes;    /* likewise */
} Loops;

#define FAST_PATH(name, rows, ...)                                                             \
    FUNCTION Size name(const Plan *plan, const Job *job, State *state, Size first, Size count, \
                       double *scratch) {                                                      \
        return rows(plan, job, state, first, count, scratch, __VA_ARGS__);                     \
    }
#define DENSE(name, ...)                                          \
    FAST_PATH(plain_##name, closed_loop_rows, false, __VA_ARGS__) \
    FAST_PATH(gated_##name, closed_loop_rows, true, __VA_ARGS__)
#define SMALL(name, n, m, p)                                                              \
    DENSE(name, VECTORS(n), n, m, p)                                                      \
    FUNCTION Size single_##name(const Plan *restrict plan, const Job *restrict job,       \
                                Size first, Size count) {                                 \
        return single_rows(plan, job, first, count, n, m, p);                             \
    }                                                                                     \
    FUNCTION bool lanes_##name(const Plan *plan, const Job *job, const Streams *streams,  \
                               Size count) {                                              \
        return n <= MOST_LANE_STATES && lane_rows(plan, job, *streams, count, n, m, p);   \
    }

/* Where a step takes a few cycles, a loop over the outputs and the inputs would cost as much. So
 * the smallest models and the usual trackers have their number of outputs compiled in too. */
#define FIXED_SIZES(F) F(1, 1) F(2, 1) F(2, 2) F(3, 1) F(3, 2) F(4, 1) F(4, 2) F(6, 3) F(9, 3)
#define SMALL_SIZES(F) \
    F(1) F(2) F(3) F(4) F(5) F(6) F(7) F(8) F(9) F(10) F(11) F(12) F(13) F(14) F(15) F(16)
#define FIXED_LOOPS(n, m) SMALL(n##_##m, n, m, 0)
#define SMALL_LOOPS(n) SMALL(n, n, plan->m, plan->p)
FIXED_SIZES(FIXED_LOOPS)
SMALL_SIZES(SMALL_LOOPS)
DENSE(tall, 0, plan->n, plan->m, plan->p)
FAST_PATH(plain_sparse, sparse_rows, false)
FAST_PATH(gated_sparse, sparse_rows, true)

#define ENTRY(name, n) \
    {plain_##name, gated_##name, single_##name, n <= MOST_LANE_STATES ? lanes_##name : NULL},
#define FIXED_ENTRY(n, m) [n][m] = ENTRY(n##_##m, n)
#define SMALL_ENTRY(n) [n][0] = ENTRY(n, n)

INLINE const Loops *choose_loops(const Plan *plan) {
    static const Loops sparse = {plain_sparse, gated_sparse, NULL, NULL};
    static const Loops tall = {plain_tall, gated_tall, NULL, NULL};
    /* By states and outputs, where 0 outputs stands for any number, and for any inputs. */
    static const Loops small[MOST_SMALL_STATES + 1][4] = {FIXED_SIZES(FIXED_ENTRY)
                                                              SMALL_SIZES(SMALL_ENTRY)};
    if (is_sparse(plan)) return &sparse;
    if (plan->n > MOST_SMALL_STATES) return &tall;
    const Loops *by_outputs = small[plan->n];
    const bool has_fixed_size = !plan->p && plan->m <= 3 && by_outputs[plan->m].plain;
    return &by_outputs[has_fixed_size ? plan->m : 0];
}
