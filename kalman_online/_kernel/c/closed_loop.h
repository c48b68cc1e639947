/* The fast path of a dense model. A step is one product with a stored matrix, the filter's
 * closed-loop form, in which F = (I - K C) A:
 *
 *     x(n) = c + K y(n) + H u(n-1) + J u(n) + F x(n-1)
 *
 * ../closed_loop.py is the same in NumPy. */
#pragma once

#include "fast_path.h"

/* Rows whose matrices [c K H J F] follow one another in memory, or are one and the same. */
typedef struct {
    const double *M; /* the first row's */
    bool moves;
    Size end;
} Stretch;

/* The stretch from the job's row t on, which takes this row of the schedule. The first step has a
 * matrix of its own, since it may not predict. */
INLINE Stretch next_stretch(const Plan *plan, const State *state, Size row, Size t, Size count,
                            Size size) {
    const bool moves = plan->cycle != 1 || row < plan->rows - 1;
    if (!state->steps && !t) return (Stretch){plan->closed_loop + plan->rows * size, moves, 1};
    const Size end = moves ? smaller(count, t + plan->fast_until[row] - row) : count;
    return (Stretch){plan->closed_loop + row * size, moves, end};
}

/* The gate and the details need the innovation, which the closed-loop form goes without. */
INLINE bool innovation_passes(const Plan *plan, const Details *details, Size t, Size row,
                              Terms terms, double *scratch) {
    const Size n = terms.n, m = terms.m;
    double *x_pred = scratch;
    double *e = scratch + padded(n);
    const double *driving_u = plan->input_lag ? terms.last_u : terms.u;
    affine(x_pred, n, at(&plan->dynamics, row), driving_u, terms.p, terms.x, n);
    affine(e, m, at(&plan->measurement, row), terms.u, terms.p, x_pred, n);
    for (Size j = 0; j < m; j++) e[j] = terms.y[j] - e[j];
    return passes_gate(plan, details, t, row, x_pred, n, e, m);
}

/* A FastPath. Sizes that are constants give unrolled loops; `vectors` is 0 for a tall model. */
INLINE Size closed_loop_rows(const Plan *plan, const Job *job, State *state, Size first, Size count,
                             double *scratch, bool is_gated, Size vectors, Size n, Size m, Size p) {
    const Size height = padded(n), size = height * (1 + m + 2 * p + n);
    const double *Y = job->Y + first * m;
    const double *U = job->U + first * p;
    const double *last_u = state->x + n;
    double *X = job->X + first * n;
    double *spare = scratch + 2 * height;
    double registers[TILE * LANES];
    double *x = vectors ? registers : scratch;
    double *next = vectors ? registers : scratch + height;
    const bool is_scalar = vectors && n == 1;
    if (is_scalar) store(x, splat(state->x[0]));
    else copy(x, state->x, n);

    Size row = state->node, t = 0;
    while (t < count && has_fast_form(plan, row)) {
        const Stretch stretch = next_stretch(plan, state, row, t, count, size);
        const double *M = stretch.M;
        for (; t < stretch.end; t++, row += stretch.moves, M += stretch.moves * size) {
            Terms terms = {Y + t * m, last_u, U + t * p, x, m, p, n, .is_scalar = is_scalar};
            if (!all_within(terms.u, p, ORDINARY)) goto stop;
            if (UNLIKELY(!all_within(terms.y, m, ORDINARY))) {
                if (is_gated || !fill_unplanned(plan, row, terms.y, spare)) goto stop;
                terms.y = spare;
            }
            if (is_gated && !innovation_passes(plan, &job->details, first + t, row, terms, spare))
                goto stop;
            if (vectors && n == 2) sum_pair(next, M, terms);
            else if (vectors) sum_tile(next, vectors, M, height, terms);
            else sum_any_height(next, M, height, &terms);
            copy(X + t * n, next, n);
            last_u = terms.u;
            double *previous = x;
            x = next;
            next = previous;
        }
        if (row == plan->rows) row -= plan->cycle;
    }
stop:
    /* An estimate that has overflowed never comes back, so it is enough to look from the end. */
    while (t && !all_finite(X + (t - 1) * n, n)) t--;
    if (t) record_steps(plan, state, t, X + (t - 1) * n, n, U + (t - 1) * p, p);
    return t;
}

/* Take up to `count` rows from `first` on, each for a state of its own, and return how many. */
typedef Size SinglePath(const Plan *, const Job *, Size first, Size count);

INLINE Size state_index(const Job *job, Size t) { return job->which ? job->which[t] : t; }

/* A SinglePath, for a constant n. Without stretches to set up, a row takes half the time. */
INLINE Size single_rows(const Plan *restrict plan, const Job *restrict job, Size first, Size count,
                        Size n, Size m, Size p) {
    const Size height = padded(n), size = height * (1 + m + 2 * p + n);
    Size t = first;
    for (; t < first + count; t++) {
        State *state = state_of(plan, job->states, state_index(job, t));
        const Terms terms = {job->Y + t * m, state->x + n, job->U + t * p, state->x, m, p, n};
        if (!may_go_fast(plan, state)) break;
        if (!all_within(terms.y, m, ORDINARY) || !all_within(terms.u, p, ORDINARY)) break;
        const double *M = plan->closed_loop + (state->steps ? state->node : plan->rows) * size;
        double x[TILE * LANES];
        sum_tile(x, VECTORS(n), M, height, terms);
        if (!all_within(x, n, DBL_MAX)) break;
        copy(job->X + t * n, x, n);
        record_steps(plan, state, 1, x, n, terms.u, p);
    }
    return t - first;
}
