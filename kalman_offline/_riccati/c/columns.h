/* Linear algebra on matrices that are stored as padded columns, `height` numbers apart. */
#pragma once

#include "vector.h"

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
    for (; count >= 4; count -= 4, to = from_column(to, 4), V.data += 4 * V.across)
        multiply_columns(to, M, V, rows, terms, 4);
    for (; count; count--, to = from_column(to, 1), V.data += V.across)
        multiply_columns(to, M, V, rows, terms, 1);
}

INLINE double row_product(Columns M, Size i, Size j, Size count) {
    double sum = 0;
    for (Size k = 0; k < count; k++) sum += column(M, k)[i] * column(M, k)[j];
    return sum;
}

INLINE bool row_is_zero(Columns M, Size i, Size count) {
    for (Size k = 0; k < count; k++)
        if (column(M, k)[i]) return false;
    return true;
}

/* The lanes after `lane`, and zeros. */
INLINE Vec below(Vec v, Size lane) {
    static const double keep[] = {0, 0, 0, 0, 1, 1, 1, 1};
    return lane < 0 ? v : v * load(keep + 3 - lane);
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

/* Add `weight` times row[j] to each column j, in the vector of rows that starts at r. */
INLINE void add_rows(Columns M, Size count, Size r, Vec weight, const double *row) {
    for (Size j = 0; j < count; j++)
        store(column(M, j) + r, multiply_add(weight, splat(row[j]), load(column(M, j) + r)));
}

/* Reflect the columns so that one holds all of row i, and move that one out, to `result`: its rows
 * from i + 1 up to `end`. Returns the row's norm, or 0, with no change, if its square is no more
 * than `negligible`. See _reflect in ../step.py for the pivot, and for `subtracts`. */
INLINE double reflect(Columns M, Size *count, Size i, Size end, double negligible, bool subtracts,
                      double *row, double *result) {
    Size p;
    const double square = take_row(M, *count, i, row, &p);
    if (square <= negligible) return 0;
    const Size rest = --*count;
    const double norm = sqrt(square), lead = row[p];
    const Vec signed_norm = splat(copysign(norm, lead)), inverse = splat(1 / norm);
    const Vec scale = splat(-1 / (square + norm * fabs(lead)));
    row[p] = row[rest];
    for (Size r = (i + 1) / LANES * LANES; r < end; r += LANES) {
        Vec pivot = load(column(M, p) + r), taken = {0};
        store(column(M, p) + r, load(column(M, rest) + r));
        if (subtracts) {
            taken = below(pivot, i - r) / splat(lead);
            pivot = multiply_add(-taken, splat(lead), pivot);
            add_rows(M, rest, r, -taken, row);
        }
        Vec dot = pivot * splat(lead), odd = {0};
        Size j = 0;
        for (; j + 1 < rest; j += 2) {
            dot = multiply_add(load(column(M, j) + r), splat(row[j]), dot);
            odd = multiply_add(load(column(M, j + 1) + r), splat(row[j + 1]), odd);
        }
        if (j < rest) odd = multiply_add(load(column(M, j) + r), splat(row[j]), odd);
        dot += odd;
        store(result + r, multiply_add(taken, splat(norm), below(dot * inverse, i - r)));
        add_rows(M, rest, r, multiply_add(pivot, signed_norm, dot) * scale, row);
    }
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
