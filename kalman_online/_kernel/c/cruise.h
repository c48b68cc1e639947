/* The fast path. While every planned sample arrives, a step is one product with a stored matrix:
 *
 *     x(n) = c + K y(n) + H u(n-1) + J u(n) + F x(n-1) */
#pragma once

#include "kernel.h"
#include "products.h"

#define ABREAST 4 /* series that advance together */

INLINE bool all_finite(const double *v, Size count) {
    for (Size i = 0; i < count; i++)
        if (!isfinite(v[i])) return false;
    return true;
}

/* Copy y with zeros for the outputs that this step does not have. False if any other is lacking. */
INLINE bool fill_unplanned(const Plan *plan, int64_t row, const double *y, double *filled) {
    const bool *observed = plan->observed + wrap(row, plan->observed_length) * plan->m;
    for (Size j = 0; j < plan->m; j++) {
        if (isinf(y[j]) || (observed[j] && isnan(y[j]))) return false;
        filled[j] = observed[j] ? y[j] : 0;
    }
    return true;
}

INLINE void count_steps(const Plan *plan, State *state, int64_t steps) {
    state->steps += steps;
    state->phase = plan->period ? wrap(state->phase + steps, plan->period) : state->steps;
    state->adrift = state->adrift > steps ? state->adrift - steps : 0;
}

INLINE State *state_of(const Plan *plan, State *first, Size series) {
    return (State *)((char *)first + series * state_bytes(plan));
}

/* Hold a whole row against the gate, and write its details if they are wanted. */
INLINE bool passes(const Plan *plan, const Details *d, Size t, Size row, Terms terms,
                   double *free) {
    const Size n = terms.n, m = terms.m;
    double *x_pred = free, *e = free + padded(n);
    const double *driving = plan->input_lag ? terms.last_u : terms.u;
    affine(x_pred, n, at(&plan->dynamics, row), driving, terms.p, terms.x, n);
    affine(e, m, at(&plan->measurement, row), terms.u, terms.p, x_pred, n);
    for (Size j = 0; j < m; j++) e[j] = terms.y[j] - e[j];
    const double nis = whitened_square(plan->whitener + row * m * m, e, m);
    if (nis > plan->gate * plan->gate) return false;
    if (d->status) {
        copy(d->x_pred + t * n, x_pred, n), copy(d->std + t * n, plan->std_filt + row * n, n);
        for (Size j = 0; j < m; j++) d->innovation[t * m + j] = e[j];
        d->nis[t] = nis, d->status[t] = 0;
        d->loglik[t] = plan->log_norm[row] - (plan->is_complex ? nis : nis / 2);
    }
    return true;
}

/* Take up to `count` rows from `first` on, until one needs more care. Returns how many. */
typedef Size Cruise(const Plan *, const Job *, State *, Size first, Size count, double *scratch);

/* Arguments that are constants become unrolled loops; `vectors` is 0 for a tall model.
 *
 * One series mostly waits for its own last step, so `abreast` of them, which stand at one node,
 * can share the processor. They take all their rows or none. */
INLINE Size cruise(const Plan *plan, const Job *job, State *state, Size first, Size count,
                   double *scratch, Size abreast, bool watches, Size vectors, Size n, Size m,
                   Size p) {
    const Size height = padded(n), size = height * (1 + m + 2 * p + n), rows = plan->rows;
    const double *Y = job->Y + first * m, *U = job->U + first * p, *last_u[ABREAST];
    double near[ABREAST * TILE * LANES], *free = scratch + 2 * height, *X = job->X + first * n;
    double *x = vectors ? near : scratch, *next = vectors ? near : scratch + height;
    Size row = state->node, t = 0;
    for (Size s = 0; s < abreast; s++) {
        const double *from = state_of(plan, state, s)->x;
        if (n == 1) store(x + s * height, (Vec){from[0]});
        else copy(x + s * height, from, n);
        last_u[s] = from + n;
    }

    /* In stretches: the first step, the rest of the rows or a cycle, or the steady state. */
    while (t < count && row < rows) {
        const bool is_first = !state->steps && !t, moves = plan->cycle != 1 || row < rows - 1;
        const Size end = is_first ? 1 : moves && t + rows - row < count ? t + rows - row : count;
        const double *M = plan->folded + (is_first ? rows : row) * size;
        for (; t < end; t++, row += moves, M += moves * size) {
#pragma GCC unroll 4
            for (Size s = 0; s < abreast; s++) {
                const Size place = s * count + t;
                Terms terms = {Y + place * m, last_u[s], U + place * p, x + s * height,
                               m, p, n, .is_scalar = vectors && n == 1};
                if (!all_finite(terms.u, p)) goto stop;
                if (__builtin_expect(!all_finite(terms.y, m), 0)) {
                    if (watches || !fill_unplanned(plan, row, terms.y, free)) goto stop;
                    terms.y = free;
                }
                if (watches && !passes(plan, &job->details, first + t, row, terms, free)) goto stop;
                if (vectors) fold_tile(next + s * height, vectors, M, height, terms);
                else fold_any(next, M, height, &terms);
                copy(X + place * n, next + s * height, n), last_u[s] = terms.u;
            }
            double *spare = x;
            x = next, next = spare;
        }
        if (row == rows) row -= plan->cycle;
    }
stop:
    if (abreast > 1 && t < count) return 0;
    for (Size s = 0; s < abreast; s++) {
        State *each = state_of(plan, state, s);
        copy(each->x, x + s * height, n), copy(each->x + n, last_u[s], p);
        each->node = row;
        count_steps(plan, each, t);
    }
    return t;
}

typedef struct {
    Cruise *alone, *watching, *abreast;
} Cruises;

#define CRUISE(name, ...)                                                                      \
    FUNCTION Size name(const Plan *plan, const Job *job, State *state, Size first, Size count, \
                       double *scratch) {                                                      \
        return cruise(plan, job, state, first, count, scratch, __VA_ARGS__);                   \
    }
#define SINGLE(name, ...) \
    CRUISE(alone_##name, 1, false, __VA_ARGS__) CRUISE(watching_##name, 1, true, __VA_ARGS__)

/* Only the smallest models gain by going abreast: the others keep the processor busy alone. */
#define FIXED_SIZES(F) F(1, 1) F(2, 1) F(2, 2) F(3, 1) F(3, 2) F(4, 1) F(4, 2)
#define SMALL_SIZES(F) \
    F(1) F(2) F(3) F(4) F(5) F(6) F(7) F(8) F(9) F(10) F(11) F(12) F(13) F(14) F(15) F(16)
#define FIXED(n, m)                      \
    SINGLE(n##_##m, VECTORS(n), n, m, 0) \
    CRUISE(abreast_##n##_##m, ABREAST, false, VECTORS(n), n, m, 0)
#define SMALL(n) SINGLE(n, VECTORS(n), n, plan->m, plan->p)
FIXED_SIZES(FIXED)
SMALL_SIZES(SMALL)
SINGLE(tall, 0, plan->n, plan->m, plan->p)

INLINE const Cruises *choose_cruises(const Plan *plan) {
#define FIXED_ENTRY(n, m) [n][m] = {alone_##n##_##m, watching_##n##_##m, abreast_##n##_##m},
#define SMALL_ENTRY(n) [n][0] = {alone_##n, watching_##n},
    static const Cruises table[17][3] = {
        [0][0] = {alone_tall, watching_tall}, FIXED_SIZES(FIXED_ENTRY) SMALL_SIZES(SMALL_ENTRY)};
    const Cruises *sized = table[plan->n <= 16 ? plan->n : 0];
    return !plan->p && plan->m <= 2 && sized[plan->m].alone ? &sized[plan->m] : sized;
}
