/* Products of matrices. They skip the zeros that they know of, which changes no result. */
#pragma once

#include "columns.h"
#include "recursion.h"

#define WIDE 8 /* columns of a product that are summed at a time */

/* A left-hand factor. */
typedef struct {
    Columns columns;
    Size rows, terms;
    Pattern pattern;
} Matrix;

INLINE Matrix dense(Columns M, Size rows, Size terms) { return (Matrix){M, rows, terms, NULL}; }

/* The part of a pattern that describes row i. */
INLINE Pattern pattern_at(Matrix M, Size i) { return M.pattern + i / 4 * (M.terms + 1); }

/* A right-hand factor, read one number at a time, and so with any strides. */
typedef struct {
    const double *data;
    Size down, across;
} Weights;

INLINE Weights plain(Columns M) { return (Weights){M.data, 1, M.height}; }
INLINE Weights transposed(Columns M) { return (Weights){M.data, M.height, 1}; }

INLINE Weights weights_from(Weights V, Size j) {
    return (Weights){V.data + j * V.across, V.down, V.across};
}

/* How many rows at the top of so many columns are zero, as they are in a triangular factor. */
INLINE Size leading_zeros(Weights V, Size terms, Size count) {
    for (Size k = 0; k < terms; k++)
        for (Size j = 0; j < count; j++)
            if (V.data[k * V.down + j * V.across] != 0) return k;
    return terms;
}

INLINE void add_term(Vec *sum, const double *left, Weights V, Size k, Size count) {
    const Vec entries = load(left);
    for (Size j = 0; j < count; j++)
        sum[j] = multiply_add(entries, splat(V.data[k * V.down + j * V.across]), sum[j]);
}

INLINE void multiply_columns(Columns to, Matrix M, Weights V, Size count, bool adds) {
    const bool is_worth_a_search = !M.pattern && count > 1 && M.rows > 12;
    const Size first = is_worth_a_search ? leading_zeros(V, M.terms, count) : 0;
    for (Size i = 0; i < M.rows; i += LANES) {
        Vec sum[WIDE];
        for (Size j = 0; j < count; j++) sum[j] = adds ? load(column(to, j) + i) : splat(0);
        if (M.pattern) {
            const Pattern used = pattern_at(M, i);
            for (Size e = 1; e <= used[0]; e++)
                add_term(sum, column(M.columns, used[e]) + i, V, used[e], count);
        } else {
            for (Size k = first; k < M.terms; k++)
                add_term(sum, column(M.columns, k) + i, V, k, count);
        }
        for (Size j = 0; j < count; j++) store(column(to, j) + i, sum[j]);
    }
}

INLINE void multiply_or_add(Columns to, Matrix M, Weights V, Size count, bool adds) {
    Size j = 0;
    for (; j + WIDE <= count; j += WIDE)
        multiply_columns(from_column(to, j), M, weights_from(V, j), WIDE, adds);
    for (; j + 4 <= count; j += 4)
        multiply_columns(from_column(to, j), M, weights_from(V, j), 4, adds);
    for (; j < count; j++) multiply_columns(from_column(to, j), M, weights_from(V, j), 1, adds);
}

/* to = M V, where V has `count` columns. */
INLINE void multiply(Columns to, Matrix M, Weights V, Size count) {
    multiply_or_add(to, M, V, count, false);
}

/* to += M V */
INLINE void add_product(Columns to, Matrix M, Weights V, Size count) {
    multiply_or_add(to, M, V, count, true);
}

INLINE void multiply_vector(double *to, Matrix M, const double *v) {
    multiply((Columns){to, 0}, M, (Weights){v, 1, 0}, 1);
}

/* The system's matrices at a time index. */
INLINE Columns columns_at(const Stack *stack, int64_t time_index, Size rows) {
    return (Columns){(double *)at(stack, time_index), padded(rows)};
}

INLINE Matrix A_at(const System *s, int64_t time_index) {
    return (Matrix){columns_at(&s->A, time_index, s->n), s->n, s->n, s->A_pattern};
}

INLINE Matrix C_at(const System *s, int64_t time_index) {
    return (Matrix){columns_at(&s->C, time_index, s->m), s->m, s->n, s->C_pattern};
}

INLINE Matrix G_chol_Q_at(const System *s, int64_t time_index) {
    return dense(columns_at(&s->G_chol_Q, time_index, s->n), s->n, s->q);
}

INLINE Columns chol_R_at(const System *s, int64_t time_index) {
    return columns_at(&s->chol_R, time_index, s->m);
}
