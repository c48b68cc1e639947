/* Linear algebra on matrices that are stored as padded columns, `height` numbers apart. */
#pragma once

#include "common.h"

typedef struct {
    double *data;
    Size height;
} Columns;

INLINE double *column(Columns M, Size j) { return M.data + j * M.height; }
INLINE Columns from_row(Columns M, Size i) { return (Columns){M.data + i, M.height}; }
INLINE Columns from_column(Columns M, Size j) { return (Columns){column(M, j), M.height}; }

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

INLINE void multiply_columns(Columns to, Columns M, Weights V, Size rows, Size terms, Size count) {
    for (Size i = 0; i < rows; i += LANES) {
        Vec sum[4] = {{0}};
        for (Size k = 0; k < terms; k++)
            for (Size j = 0; j < count; j++)
                sum[j] = multiply_add(load(column(M, k) + i),
                                      splat(V.data[k * V.down + j * V.across]), sum[j]);
        for (Size j = 0; j < count; j++) store(column(to, j) + i, sum[j]);
    }
}

/* to = M V, where M is rows × terms and V is terms × count. */
INLINE void multiply(Columns to, Columns M, Weights V, Size rows, Size terms, Size count) {
    Size j = 0;
    for (; j + 4 <= count; j += 4)
        multiply_columns(from_column(to, j), M, weights_from(V, j), rows, terms, 4);
    for (; j < count; j++)
        multiply_columns(from_column(to, j), M, weights_from(V, j), rows, terms, 1);
}

INLINE void multiply_vector(double *to, Columns M, const double *v, Size rows, Size terms) {
    multiply_columns((Columns){to, 0}, M, (Weights){v, 1, 0}, rows, terms, 1);
}

INLINE void copy_columns(Columns to, Columns from, Size rows, Size count) {
    for (Size j = 0; j < count; j++) copy(column(to, j), column(from, j), rows);
}

INLINE double row_product(Columns M, Size i, Size j, Size count) {
    double sum = 0;
    for (Size k = 0; k < count; k++) sum += column(M, k)[i] * column(M, k)[j];
    return sum;
}

INLINE double row_norm(Columns M, Size i, Size count) { return sqrt(row_product(M, i, i, count)); }

INLINE bool row_is_zero(Columns M, Size i, Size count) {
    for (Size k = 0; k < count; k++)
        if (column(M, k)[i]) return false;
    return true;
}

/* The lanes after `lane`, and zeros. */
INLINE Vec below(Vec v, Size lane) {
    static const double keep[] = {0, 0, 0, 0, 1, 1, 1, 1};
    return lane < 0 ? v : vec_multiply(v, load(keep + 3 - lane));
}

/* Copy row i to `row`. Returns its squared norm, and the place of its largest entry. */
INLINE double take_row(Columns M, Size count, Size i, double *row, Size *pivot) {
    double sum = 0, largest = -1;
    *pivot = 0;
    for (Size j = 0; j < count; j++) {
        row[j] = column(M, j)[i];
        double square = row[j] * row[j];
        *pivot = square > largest ? j : *pivot;
        largest = square > largest ? square : largest;
        sum += square;
    }
    return sum;
}

#define TILE 3 /* vectors of rows that a reflection takes at a time */

/* Add `weight` times row[j] to each column j, in so many vectors of rows from the top. */
INLINE void add_rows(Columns M, Size count, Size vectors, const Vec *weight, const double *row) {
#pragma GCC unroll 2
    for (Size j = 0; j < count; j++) {
        const Vec entry = splat(row[j]);
        for (Size v = 0; v < vectors; v++) {
            double *to = column(M, j) + v * LANES;
            store(to, multiply_add(weight[v], entry, load(to)));
        }
    }
}

typedef struct {
    const double *row; /* without its pivot, whose place the last entry has taken */
    Size pivot, rest;
    double lead, norm, inverse, scale;
} Reflection;

/* Reflect so many vectors of rows from the top. Of these, the first up to `own` are done with. */
INLINE void reflect_rows(Columns M, Size vectors, Size own, bool subtracts, const Reflection *h,
                         double *result) {
    Vec pivot[TILE], taken[TILE] = {{0}}, dot[TILE], odd[TILE] = {{0}};
    for (Size v = 0, r = 0; v < vectors; v++, r += LANES) {
        pivot[v] = load(column(M, h->pivot) + r);
        store(column(M, h->pivot) + r, load(column(M, h->rest) + r));
        if (subtracts) {
            taken[v] = below(pivot[v], own - r) / splat(-h->lead);
            pivot[v] = multiply_add(taken[v], splat(h->lead), pivot[v]);
        }
        dot[v] = pivot[v] * splat(h->lead);
    }
    if (subtracts) add_rows(M, h->rest, vectors, taken, h->row);
#pragma GCC unroll 2
    for (Size j = 0; j < h->rest; j++) /* two sums in turn, so that neither waits */
        for (Size v = 0; v < vectors; v++) {
            const Vec sum = multiply_add(load(column(M, j) + v * LANES), splat(h->row[j]), odd[v]);
            odd[v] = dot[v];
            dot[v] = sum;
        }
    for (Size v = 0, r = 0; v < vectors; v++, r += LANES) {
        dot[v] += odd[v];
        const Vec share = below(dot[v] * splat(h->inverse), own - r);
        store(result + r, multiply_add(taken[v], splat(-h->norm), share));
        dot[v] =
            multiply_add(pivot[v], splat(copysign(h->norm, h->lead)), dot[v]) * splat(h->scale);
    }
    add_rows(M, h->rest, vectors, dot, h->row);
}

/* Reflect the columns so that one holds all of row i, and move that one out, to `result`: its rows
 * from i + 1 up to `end`. Returns the row's norm, or 0, with no change, if its square is no more
 * than `negligible`. ../reflections.py explains the pivot, and `subtracts`. */
INLINE double reflect(Columns M, Size *count, Size i, Size end, double negligible, bool subtracts,
                      double *row, double *result) {
    Size pivot;
    const double square = take_row(M, *count, i, row, &pivot);
    if (square <= negligible) return 0;
    const double norm = sqrt(square);
    const double lead = row[pivot];
    const double scale = -1 / (square + norm * fabs(lead));
    *count -= 1;
    const Reflection h = {row, pivot, *count, lead, norm, 1 / norm, scale};
    row[pivot] = row[h.rest];

    Size r = (i + 1) / LANES * LANES;
    for (; r + (TILE - 1) * LANES < end; r += TILE * LANES)
        reflect_rows(from_row(M, r), TILE, i - r, subtracts, &h, result + r);
    if (r + LANES < end) reflect_rows(from_row(M, r), 2, i - r, subtracts, &h, result + r);
    else if (r < end) reflect_rows(from_row(M, r), 1, i - r, subtracts, &h, result + r);
    return norm;
}

/* Take `factor` × share[r] times row i from each row r, from i + 1 up to `end`. */
INLINE void eliminate(Columns M, Size count, Size i, Size end, const double *share, double factor) {
    for (Size j = 0; j < count; j++) {
        const Vec weight = splat(-factor * column(M, j)[i]);
        for (Size r = (i + 1) / LANES * LANES; r < end; r += LANES)
            store(column(M, j) + r, multiply_add(load(share + r), weight, load(column(M, j) + r)));
    }
}
