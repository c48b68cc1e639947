/* Matrices that are stored as padded columns, `height` numbers apart. */
#pragma once

#include "common.h"

typedef struct {
    double *data;
    Size height;
} Columns;

INLINE double *column(Columns M, Size j) { return M.data + j * M.height; }
INLINE Columns from_row(Columns M, Size i) { return (Columns){M.data + i, M.height}; }
INLINE Columns from_column(Columns M, Size j) { return (Columns){column(M, j), M.height}; }

INLINE void clear(double *from, const double *to) { memset(from, 0, sizeof(double) * (to - from)); }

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

/* The first number is zero, and each has the bits of the one before. */
INLINE bool is_zero(const double *v, Size count) {
    return !count || (v[0] == 0 && !memcmp(v, v + 1, sizeof(double) * (count - 1)));
}
