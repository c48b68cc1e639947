/* The closed-loop form for several streams at once, one in each lane of a vector.
 *
 * One stream of a small model mostly waits for its own last step. Several keep the processor busy.
 * Each lane adds its terms in the order of closed_loop.h, and so has the same bits. */
#pragma once

#include "closed_loop.h"

#define MOST_LANE_STATES (3 * LANES + 1) /* with more, one stream keeps the processor as busy */

/* LANES streams that have the same counters, and so stand at the same row of the schedule. */
typedef struct {
    State *state;       /* of the first */
    Size state_stride;  /* in doubles, from one stream's state to the next; 0 if they share one */
    Size first, stride; /* likewise for their rows of the job */
} Streams;

/* Write the estimates of `count` rows of each stream, which must be known to be usual. Streams with
 * states of their own move on. False, with no state changed, if a row needs the general step. */
typedef bool LanePath(const Plan *, const Job *, const Streams *, Size count);

/* Whether nothing is NaN, or so large that the sum of the squares overflows. */
INLINE bool all_moderate(const double *v, Size count) {
    Vec squares = splat(0);
    Size i = 0;
    for (; i + 4 * LANES <= count; i += 4 * LANES) { /* four that need not wait for each other */
        Vec part = splat(0);
        for (Size k = 0; k < 4; k++) {
            const Vec values = load(v + i + k * LANES);
            part = multiply_add(values, values, part);
        }
        squares = vec_add(squares, part);
    }
    for (; i + LANES <= count; i += LANES)
        squares = multiply_add(load(v + i), load(v + i), squares);
    return total(squares) + inner(v + i, v + i, count - i) <= DBL_MAX;
}

INLINE bool are_usual(const Plan *plan, const Job *job, Size first, Size count) {
    const Size m = plan->m, p = plan->p;
    if (p && !all_moderate(job->U + first * p, count * p)) return false;
    return all_moderate(job->Y + first * m, count * m);
}

/* sum += column × weight */
INLINE void add_column(Vec *sum, Size n, const double *column, Vec weight) {
    UNROLL(16)
    for (Size i = 0; i < n; i++) sum[i] = multiply_add(splat(column[i]), weight, sum[i]);
}

/* sum += M v, for each stream's own v. Returns the column after M. */
INLINE const double *add_data(Vec *sum, Size n, const double *M, const double *v, Size stride,
                              Size columns) {
    for (Size j = 0; j < columns; j++, M += padded(n)) add_column(sum, n, M, gather(v + j, stride));
    return M;
}

INLINE void scatter_estimates(double *to, Size stride, const Vec *x, Size n) {
    UNROLL(8)
    for (Size i = 0; i + 1 < n; i += 2) scatter_pairs(to + i, stride, x[i], x[i + 1]);
    if (n % 2) scatter(to + n - 1, stride, x[n - 1]);
}

/* An estimate that has overflowed never comes back, so it is enough to look at the last. */
INLINE bool has_overflowed(const Vec *x, Size n) {
    Vec zeros = splat(0); /* 0 × v is 0, or NaN for what is not finite */
    UNROLL(16)
    for (Size i = 0; i < n; i++) zeros = multiply_add(splat(0), x[i], zeros);
    return total(zeros) != 0;
}

/* `record_steps` for each stream. `u` is the first one's. */
INLINE void record_lanes(const Plan *plan, Streams streams, Size steps, const Vec *x, Size n,
                         const double *u, Size p) {
    State *first = streams.state;
    count_planned_steps(plan, first, steps);
    for (Size lane = 0; lane < LANES; lane++) {
        State *state = (State *)((double *)first + lane * streams.state_stride);
        /* One by one, since a copy of the whole would wait for the stores above. */
        state->steps = first->steps;
        state->node = first->node;
        state->phase = first->phase;
        state->adrift = first->adrift;
        state->latest = first->latest;
        memset(state->outages, 0, sizeof state->outages);
        copy(state->x + n, u + lane * streams.stride * p, p);
    }
    scatter_estimates(first->x, streams.state_stride, x, n);
}

/* A LanePath, for a constant n. */
INLINE bool lane_rows(const Plan *plan, const Job *job, Streams streams, Size count, Size n, Size m,
                      Size p) {
    const Size height = padded(n), size = height * (1 + m + 2 * p + n), stride = streams.stride;
    const double *Y = job->Y + streams.first * m;
    const double *U = job->U + streams.first * p;
    const double *last_u = streams.state->x + n;
    Size last_u_stride = streams.state_stride;
    double *X = job->X + streams.first * n;
    Vec x[MOST_LANE_STATES], sum[MOST_LANE_STATES];
    for (Size i = 0; i < n; i++) x[i] = gather(streams.state->x + i, streams.state_stride);

    Size row = streams.state->node, t = 0;
    while (t < count && has_fast_form(plan, row)) {
        const Stretch stretch = next_stretch(plan, streams.state, row, t, count, size);
        const double *first_column = stretch.M;
        for (; t < stretch.end; t++, row += stretch.moves, first_column += stretch.moves * size) {
            const double *M = first_column;
            UNROLL(16)
            for (Size i = 0; i < n; i++) sum[i] = splat(M[i]);
            M = add_data(sum, n, M + height, Y + t * m, stride * m, m);
            M = add_data(sum, n, M, last_u, last_u_stride, p);
            M = add_data(sum, n, M, U + t * p, stride * p, p);
            UNROLL(16)
            for (Size j = 0; j < n; j++) add_column(sum, n, M + j * height, x[j]);
            UNROLL(16)
            for (Size i = 0; i < n; i++) x[i] = sum[i];
            scatter_estimates(X + t * n, stride * n, x, n);
            last_u = U + t * p;
            last_u_stride = stride * p;
        }
        if (row == plan->rows) row -= plan->cycle;
    }
    if (t < count || has_overflowed(x, n)) return false;
    if (streams.state_stride) record_lanes(plan, streams, count, x, n, last_u, p);
    return true;
}
