/* The fast path. While every planned sample arrives, a step is one product with a stored matrix:
 *
 *     x(n) = c + K y(n) + H u(n-1) + J u(n) + F x(n-1)
 *
 * Matrices are stored column by column, padded, so the sums need no shuffling. The terms are added
 * in the same order at every size, which is why a stream gives the same bits however it is cut. */
#pragma once

#include "kernel.h"
#include "vector.h"

#define TILE 8 /* vectors of the result that stay in registers */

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
    add_product(sum, vectors, M, height, terms.x, terms.n); /* last, as it alone has to wait */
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

/* Sizes that are constants here become unrolled loops. `vectors` is 0 for a tall model. */
INLINE Size cruise_sized(const Plan *plan, State *state, const double *Y, const double *U,
                         double *X, Size count, double *scratch, Size vectors, Size n, Size m,
                         Size p) {
    const Size height = padded(n), size = height * (1 + m + 2 * p + n);
    const Size rows = plan->rows, restart = rows - plan->cycle;
    const double *folded = plan->folded;
    double near[TILE * LANES], *filled = scratch + 2 * height;
    double *x = vectors ? near : scratch, *next = vectors ? near : scratch + height;
    Terms terms = {.last_u = state->x + n, .m = m, .p = p, .n = n};
    Size row = state->node, t = 0;

    copy(x, state->x, n);
    for (; t < count && row < rows; t++) {
        terms.x = x, terms.y = Y + t * m, terms.u = U + t * p;
        if (!all_finite(terms.u, p)) break;
        if (__builtin_expect(!all_finite(terms.y, m), 0)) {
            if (!fill_unplanned(plan, row, terms.y, filled)) break;
            terms.y = filled;
        }
        if (vectors) fold_tile(next, vectors, folded + row * size, height, terms);
        else fold_any(next, folded + row * size, height, &terms);
        copy(X + t * n, next, n);
        double *spare = x;
        x = next, next = spare, terms.last_u = terms.u;
        if (++row == rows) row = restart;
    }
    copy(state->x, x, n);
    copy(state->x + n, terms.last_u, p);
    state->node = row;
    count_steps(plan, state, t);
    return t;
}

/* Take rows until one needs more care, and return how many were taken. */
typedef Size Cruise(const Plan *, State *, const double *Y, const double *U, double *X, Size count,
                    double *scratch);

#define VECTORS(n) (((n) + LANES - 1) / LANES)
#define CRUISE(name, vectors, n, m, p)                                                       \
    FUNCTION Size name(const Plan *plan, State *state, const double *Y, const double *U,     \
                       double *X, Size count, double *scratch) {                             \
        return cruise_sized(plan, state, Y, U, X, count, scratch, vectors, n, m, p);         \
    }
#define FIXED(n, m) CRUISE(cruise_##n##_##m, VECTORS(n), n, m, 0)
#define SMALL(n) CRUISE(cruise_##n, VECTORS(n), n, plan->m, plan->p)

FIXED(1, 1) FIXED(2, 1) FIXED(2, 2) FIXED(3, 1) FIXED(3, 2) FIXED(4, 1) FIXED(4, 2)
SMALL(1) SMALL(2) SMALL(3) SMALL(4) SMALL(5) SMALL(6) SMALL(7) SMALL(8)
SMALL(9) SMALL(10) SMALL(11) SMALL(12) SMALL(13) SMALL(14) SMALL(15) SMALL(16)
CRUISE(cruise_tall, 0, plan->n, plan->m, plan->p)

INLINE Cruise *choose_cruise(const Plan *plan) {
    static Cruise *const fixed[4][2] = {
        {cruise_1_1, cruise_1}, {cruise_2_1, cruise_2_2},
        {cruise_3_1, cruise_3_2}, {cruise_4_1, cruise_4_2},
    };
    static Cruise *const small[16] = {
        cruise_1, cruise_2, cruise_3, cruise_4, cruise_5, cruise_6, cruise_7, cruise_8,
        cruise_9, cruise_10, cruise_11, cruise_12, cruise_13, cruise_14, cruise_15, cruise_16,
    };
    if (plan->n <= 4 && plan->m <= 2 && !plan->p) return fixed[plan->n - 1][plan->m - 1];
    return plan->n <= 16 ? small[plan->n - 1] : cruise_tall;
}
