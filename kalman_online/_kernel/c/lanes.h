/* The closed-loop form for several streams at once, one in each lane of a vector.
 *
 * One stream of a small model mostly waits for its own last step. Several keep the processor busy.
 * Each lane adds its terms in the order of closed_loop.h, and so has the same bits. */
#pragma once

#include "closed_loop.h"

#define MOST_LANE_STATES (3 * LANES + 1) /* with more, one stream keeps the processor as busy */

/* LANES streams that stand at the same row of the schedule. */
typedef struct {
    const State *state; /* of the first */
    Size state_stride;  /* in doubles, from one stream's state to the next one's */
    Size first, stride; /* likewise for their rows of the job */
} Streams;

/* Write up to `count` estimates of each stream, and return how many. No state changes, and the
 * caller must look for overflow. */
typedef Size LanePath(const Plan *, const Job *, Streams, Size count);

/* sum += column × weight */
INLINE void add_column(Vec *sum, Size n, const double *column, Vec weight) {
    UNROLL(16)
    for (Size i = 0; i < n; i++) sum[i] = multiply_add(splat(column[i]), weight, sum[i]);
}

/* sum += M v for the streams' own v, whose squares are summed too. Returns the column after M. */
INLINE const double *add_data(Vec *sum, Size n, const double *M, const double *v, Size stride,
                              Size columns, Vec *squares) {
    for (Size j = 0; j < columns; j++, M += padded(n)) {
        const Vec weight = gather(v + j, stride);
        add_column(sum, n, M, weight);
        *squares = multiply_add(weight, weight, *squares);
    }
    return M;
}

INLINE void scatter_estimates(double *to, Size stride, const Vec *x, Size n) {
    UNROLL(8)
    for (Size i = 0; i + 1 < n; i += 2) scatter_pairs(to + i, stride, x[i], x[i + 1]);
    if (n % 2) scatter(to + n - 1, stride, x[n - 1]);
}

/* A LanePath, for a constant n. */
INLINE Size lane_rows(const Plan *plan, const Job *job, Streams streams, Size count, Size n, Size m,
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
            Vec squares = splat(0);
            M = add_data(sum, n, M + height, Y + t * m, stride * m, m, &squares);
            M = add_data(sum, n, M, last_u, last_u_stride, p, &squares);
            M = add_data(sum, n, M, U + t * p, stride * p, p, &squares);
            const bool is_ordinary = total(squares) <= DBL_MAX;
            if (UNLIKELY(!is_ordinary)) return t;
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
    return t;
}
