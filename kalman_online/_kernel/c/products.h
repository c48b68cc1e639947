/* Products with stored matrices. They are kept column by column, padded, so the sums need no
 * shuffling. The terms are added in the same order at every size, which is why a stream gives the
 * same bits however it is cut. */
#pragma once

#include <float.h>

#include "common.h"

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
    bool is_scalar; /* x and the result are one number each, padded */
} Terms;

/* The first column of M, plus the products of the other columns with the terms, in order. */
INLINE void sum_tile(double *result, Size vectors, const double *M, Size height, Terms terms) {
    Vec sum[TILE];
    for (Size i = 0; i < vectors; i++) sum[i] = load(M + i * LANES);
    M = add_product(sum, vectors, M + height, height, terms.y, terms.m);
    if (terms.p) {
        M = add_product(sum, vectors, M, height, terms.last_u, terms.p);
        M = add_product(sum, vectors, M, height, terms.u, terms.p);
    }
    /* x comes last, as it alone has to wait. A scalar need not even be spread. */
    if (terms.is_scalar) sum[0] = multiply_add(load(M), load(terms.x), sum[0]);
    else add_product(sum, vectors, M, height, terms.x, terms.n);
    for (Size i = 0; i < vectors; i++) store(result + i * LANES, sum[i]);
}

/* The same for two states. Stored one by one, they stay in registers for the next step. */
INLINE void sum_pair(double *result, const double *M, Terms terms) {
    double sum[LANES];
    sum_tile(sum, 1, M, padded(2), terms);
    result[0] = sum[0];
    result[1] = sum[1];
}

/* The same at any height: whole tiles, then what is left. */
FUNCTION void sum_any_height(double *result, const double *M, Size height, const Terms *terms) {
    Size top = 0;
    for (; top + TILE * LANES <= height; top += TILE * LANES)
        sum_tile(result + top, TILE, M + top, height, *terms);
#define REST(vectors) \
    case vectors: sum_tile(result + top, vectors, M + top, height, *terms); break
    switch ((height - top) / LANES) {
        REST(1); REST(2); REST(3); REST(4); REST(5); REST(6); REST(7);
    }
#undef REST
}

/* result = offset + M_u u + M_x x, from the columns [offset, M_u, M_x]. */
INLINE void affine(double *result, Size size, const double *M, const double *u, Size p,
                   const double *x, Size n) {
    const Terms terms = {.y = u, .m = p, .x = x, .n = n};
    const bool is_one_known_tile = IS_CONSTANT(size) && size <= TILE * LANES;
    if (size <= LANES) sum_tile(result, 1, M, padded(size), terms);
    else if (is_one_known_tile) sum_tile(result, VECTORS(size), M, padded(size), terms);
    else sum_any_height(result, M, padded(size), &terms);
}

/* The normalised innovation squared, nis = |W e|² = eᴴ S⁻¹ e. */
INLINE double whitened_square(const double *whitener, const double *e, Size m) {
    double sum = 0;
    for (Size i = 0; i < m; i++) {
        double white = inner(whitener + i * m, e, m);
        sum += white * white;
    }
    return sum;
}

/* Whether no magnitude passes the limit, and nothing is NaN. It costs what isfinite() does. */
INLINE bool all_within(const double *v, Size count, double limit) {
    for (Size i = 0; i < count; i++)
        if (!(fabs(v[i]) <= limit)) return false;
    return true;
}

INLINE bool all_finite(const double *v, Size count) {
    const Size whole = count & -LANES;
    Vec zeros = splat(0); /* 0 × v is 0, or NaN for what is not finite */
    Size i = 0;
    for (; i + 4 * LANES <= whole; i += 4 * LANES) { /* four that need not wait for each other */
        Vec part = splat(0);
        for (Size k = 0; k < 4; k++) part = multiply_add(splat(0), load(v + i + k * LANES), part);
        zeros = vec_add(zeros, part);
    }
    for (; i < whole; i += LANES) zeros = multiply_add(splat(0), load(v + i), zeros);
    return (!whole || total(zeros) == 0) && all_within(v + whole, count - whole, DBL_MAX);
}
