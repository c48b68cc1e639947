/* The fast path. While every planned sample arrives, a step is one product with a stored matrix:
 *
 *     x(n) = c + K y(n) + H u(n-1) + J u(n) + F x(n-1)
 *
 * Matrices are stored column by column, padded, so the sums need no shuffling. The terms are added
 * in the same order at every size, which is why a stream gives the same bits however it is cut. */
#pragma once

#include "kernel.h"
#include "vector.h"

#define TILE 8    /* vectors of the result that stay in registers */
#define ABREAST 4 /* series that advance together */

/* sum += M v, for `vectors` vectors of each column. Returns the column after M. */
INLINE const double *add_product(Vec *sum, Size vectors, const double *M, Size height,
                                 const double *v, Size columns) {
    for (Size j = 0; j < columns; j++, M += height) {
        Vec weight = splat(v[j]);
        for (Size i = 0; i < vectors; i++)
            sum[i] = multiply_add(load(M + i * LANES), weight, sum[i]);
    }
    return M;
}

typedef struct {
    const double *y, *last_u, *u, *x;
    Size m, p, n;
} Terms;

INLINE void fold_tile(double *result, Size vectors, const double *M, Size height, Terms terms) {
    Vec sum[TILE];
    for (Size i = 0; i < vectors; i++) sum[i] = load(M + i * LANES);
    M = add_product(sum, vectors, M + height, height, terms.y, terms.m);
    if (terms.p) {
        M = add_product(sum, vectors, M, height, terms.last_u, terms.p);
        M = add_product(sum, vectors, M, height, terms.u, terms.p);
    }
    /* x comes last, as it alone has to wait. One state need not even wait to be spread. */
    if (__builtin_constant_p(terms.n) && terms.n == 1)
        sum[0] = multiply_add(load(M), load(terms.x), sum[0]);
    else add_product(sum, vectors, M, height, terms.x, terms.n);
    for (Size i = 0; i < vectors; i++) store(result + i * LANES, sum[i]);
}

/* The same at any height: whole tiles, then what is left. */
FUNCTION void fold_any(double *result, const double *M, Size height, const Terms *terms) {
    Size top = 0;
    for (; top + TILE * LANES <= height; top += TILE * LANES)
        fold_tile(result + top, TILE, M + top, height, *terms);
#define REST(vectors) \
    case vectors: fold_tile(result + top, vectors, M + top, height, *terms); break
    switch ((height - top) / LANES) {
        REST(1); REST(2); REST(3); REST(4); REST(5); REST(6); REST(7);
    }
#undef REST
}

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

/* The rows of a call. Of several series, each has the next state and the next `count` rows. */
typedef struct {
    State *state;
    const double *Y, *U;
    double *X;
    Size count;
} Leg;

INLINE State *state_of(const Plan *plan, State *first, Size series) {
    return (State *)((char *)first + series * state_bytes(plan));
}

/* Sizes that are constants here become unrolled loops; `vectors` is 0 for a tall model. One series
 * waits for its own last step most of the time, so `abreast` of them share the processor. */
INLINE Size cruise_sized(const Plan *plan, const Leg *leg, double *scratch, Size abreast,
                         Size vectors, Size n, Size m, Size p) {
    const Size height = padded(n), size = height * (1 + m + 2 * p + n), count = leg->count;
    const Size rows = plan->rows, restart = rows - plan->cycle;
    const double *folded = plan->folded, *Y = leg->Y, *U = leg->U;
    double near[ABREAST * TILE * LANES], *filled = scratch + 2 * height, *X = leg->X;
    double *x = vectors ? near : scratch, *next = vectors ? near : scratch + height;
    const double *last_u[ABREAST];
    Size row = leg->state->node, t = 0;
    const double *M = folded + (leg->state->steps ? row : rows) * size;

    for (Size s = 0; s < abreast; s++) {
        const State *state = state_of(plan, leg->state, s);
        if (n == 1) store(x + s * height, (Vec){state->x[0]});
        else copy(x + s * height, state->x, n);
        last_u[s] = state->x + n;
    }
    for (; t < count && row < rows; t++, M = folded + row * size) {
#pragma GCC unroll 4
        for (Size s = 0; s < abreast; s++) {
            const Size place = s * count + t;
            Terms terms = {Y + place * m, last_u[s], U + place * p, x + s * height, m, p, n};
            if (!all_finite(terms.u, p)) goto stop;
            if (__builtin_expect(!all_finite(terms.y, m), 0)) {
                if (!fill_unplanned(plan, row, terms.y, filled)) goto stop;
                terms.y = filled;
            }
            if (vectors) fold_tile(next + s * height, vectors, M, height, terms);
            else fold_any(next, M, height, &terms);
            copy(X + place * n, next + s * height, n), last_u[s] = terms.u;
        }
        double *spare = x;
        x = next, next = spare;
        if (++row == rows) row = restart;
    }
stop:
    if (abreast > 1 && t < count) return 0;
    for (Size s = 0; s < abreast; s++) {
        State *state = state_of(plan, leg->state, s);
        copy(state->x, x + s * height, n), copy(state->x + n, last_u[s], p);
        state->node = row;
        count_steps(plan, state, t);
    }
    return t;
}

/* Take rows until one needs more care, and return how many were taken. ABREAST series, which must
 * stand at one node, take all their rows or none. */
typedef Size Cruise(const Plan *, const Leg *, double *scratch);

typedef struct {
    Cruise *alone, *abreast;
} Cruises;

#define CRUISE(name, ...)                                                   \
    FUNCTION Size name(const Plan *plan, const Leg *leg, double *scratch) { \
        return cruise_sized(plan, leg, scratch, __VA_ARGS__);               \
    }
#define BOTH(name, n, m, p)                                 \
    CRUISE(alone_##name, 1, (n + LANES - 1) / LANES, n, m, p) \
    CRUISE(abreast_##name, ABREAST, (n + LANES - 1) / LANES, n, m, p)
#define FIXED_SIZES(F) F(1, 1) F(2, 1) F(2, 2) F(3, 1) F(3, 2) F(4, 1) F(4, 2)
#define SMALL_SIZES(F) \
    F(1) F(2) F(3) F(4) F(5) F(6) F(7) F(8) F(9) F(10) F(11) F(12) F(13) F(14) F(15) F(16)

#define FIXED(n, m) BOTH(n##_##m, n, m, 0)
#define SMALL(n) BOTH(n, n, plan->m, plan->p)
FIXED_SIZES(FIXED)
SMALL_SIZES(SMALL)
CRUISE(alone_tall, 1, 0, plan->n, plan->m, plan->p)

INLINE Cruises choose_cruises(const Plan *plan) {
#define FIXED_ENTRY(n, m) [n][m] = {alone_##n##_##m, abreast_##n##_##m},
#define SMALL_ENTRY(n) [n][0] = {alone_##n, abreast_##n},
    static const Cruises table[17][3] = {FIXED_SIZES(FIXED_ENTRY) SMALL_SIZES(SMALL_ENTRY)};
    if (plan->n > 16) return (Cruises){alone_tall, NULL};
    const bool is_fixed = !plan->p && plan->m <= 2 && table[plan->n][plan->m].alone;
    return table[plan->n][is_fixed ? plan->m : 0];
}
