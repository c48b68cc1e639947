/* The diffuse columns of a factor. ../diffuse.py is the same in NumPy, and explains it. */
#pragma once

#include "products.h"

#define CANCELLED 1e-11 /* these two as in ../reflections.py */
#define TINY 1e-145
#define UNSEEN 1e-13
#define FELT 0.01
#define TOLD 10
#define VAST 1e30

/* Some rows of a factor. */
typedef struct {
    Columns finite, diffuse;
    Size rows, width, d;
    bool is_bounded;
    const double *negligible; /* for each row, if it is bounded */
} Factor;

INLINE const double *negligible_in_states(const System *s) {
    return s->bound.negligible ? s->bound.negligible + s->m : NULL;
}

/* A stored factor with so many further columns, as recursion.h describes it. */
INLINE Factor unpack(const System *s, const double *packed, Size extra) {
    const Size n = s->n;
    const Columns finite = {(double *)packed, n};
    const Columns diffuse = from_column(finite, n);
    Size d = extra || is_zero(diffuse.data, n * s->d) ? 0 : s->d;
    while (d && is_zero(column(diffuse, d - 1), n)) d--;
    const bool is_bounded = d && s->bound.inverse && *column(diffuse, s->d);
    return (Factor){finite, diffuse, n, n + extra, d, is_bounded, negligible_in_states(s)};
}

INLINE double unless_cancelled(double sum, double rounding) {
    return fabs(sum) < rounding || fabs(sum) < TINY ? 0 : sum;
}

INLINE double exact_sum(double a, double b) {
    return unless_cancelled(a + b, CANCELLED * (fabs(a) + fabs(b)));
}

/* Row i of M, times v. */
INLINE double exact_dot(Matrix M, Size i, const double *v, double cancelled) {
    const Pattern used = M.pattern ? pattern_at(M, i) : NULL;
    const Size count = used ? used[0] : M.terms;
    double sum = 0, terms = 0;
    for (Size e = 0; e < count; e++) {
        const Size k = used ? used[e + 1] : e;
        const double term = column(M.columns, k)[i] * v[k];
        sum += term;
        terms += fabs(term);
    }
    return unless_cancelled(sum, cancelled * terms);
}

/* to = M D for `count` diffuse columns D. Until they are bounded, what cancels becomes zero. */
FUNCTION void multiply_diffuse(Columns to, Matrix M, Columns D, Size count, bool is_bounded,
                               double cancelled) {
    if (is_bounded) {
        multiply(to, M, plain(D), count);
        return;
    }
    for (Size j = 0; j < count; j++) {
        const double *v = column(D, j);
        Size first = 0, end = M.terms; /* many a column is zero, or one state's alone */
        while (first < end && !v[first]) first++;
        while (first < end && !v[end - 1]) end--;
        const bool is_short = !M.pattern || end - first < 8;
        const Matrix part = dense(from_column(M.columns, first), M.rows, end - first);
        for (Size i = 0; i < M.rows; i++)
            column(to, j)[i] = is_short ? exact_dot(part, i, v + first, cancelled)
                                        : exact_dot(M, i, v, cancelled);
    }
}

INLINE bool depends_on_prior(const Factor *f, Size i, double share) {
    if (!f->is_bounded) return !row_is_zero(f->diffuse, i, f->d);
    const double deviation = fmax(row_norm(f->finite, i, f->width), f->negligible[i]);
    return row_norm(f->diffuse, i, f->d) > share * deviation;
}

INLINE bool any_depends_on_prior(const Factor *f, double share) {
    for (Size i = 0; i < f->rows; i++)
        if (depends_on_prior(f, i, share)) return true;
    return false;
}

INLINE void write_deviations(double *std, const Factor *f) {
    for (Size top = 0; top < f->rows; top += LANES) {
        Vec sum = splat(0);
        for (Size j = 0; j < f->width; j++) {
            const Vec entries = load(column(f->finite, j) + top);
            sum = multiply_add(entries, entries, sum);
        }
        double variances[LANES];
        store(variances, sum);
        for (Size i = top; i < f->rows && i < top + LANES; i++) std[i] = sqrt(variances[i - top]);
    }
    for (Size i = 0; f->d && i < f->rows; i++)
        if (depends_on_prior(f, i, FELT)) std[i] = INFINITY;
}

/* √diag(C P Cᵀ). `spare` has room for C times the factor. */
FUNCTION void write_output_deviations(double *std, const System *s, Matrix C, const Factor *f,
                                      double *spare) {
    const Columns finite = {spare, padded(s->m)};
    const Columns diffuse = from_column(finite, f->width);
    multiply(finite, C, plain(f->finite), f->width);
    if (f->d) multiply_diffuse(diffuse, C, f->diffuse, f->d, f->is_bounded, CANCELLED);
    const Factor outputs = {
        finite, diffuse, s->m, f->width, f->d, f->is_bounded, s->bound.negligible};
    write_deviations(std, &outputs);
    if (!f->is_bounded) return;
    for (Size i = 0; i < s->m; i++) {
        const double bounded_std = row_norm(finite, i, f->width);
        if (bounded_std <= TOLD * outputs.negligible[i]) std[i] = bounded_std;
    }
}

/* F Fᵀ, with each diffuse variance as inf, in a row and column of zeros. */
FUNCTION void write_covariance(double *P, const Factor *f, double *spare) {
    const Size size = f->rows;
    const Columns product = {spare, padded(size)};
    multiply(product, dense(f->finite, size, f->width), transposed(f->finite), size);
    for (Size j = 0; j < size; j++) copy(P + j * size, column(product, j), size);
    for (Size i = 0; f->d && i < size; i++) {
        if (!depends_on_prior(f, i, FELT)) continue;
        for (Size j = 0; j < size; j++) P[i * size + j] = P[j * size + i] = 0;
        P[i * size + i] = INFINITY;
    }
}

/* Scale diffuse column j to the bound in the state where it is largest, and take that state out of
 * the other columns. The states start at row `top`. Returns the size that it had, or 0. */
FUNCTION double bound_column(Columns D, Size d, Size j, Size top, Size n, const double *inverse) {
    double *own = column(D, j);
    Size pivot = top;
    double size = 0;
    for (Size i = 0; i < n; i++) {
        if (fabs(own[top + i]) * inverse[i] <= size) continue;
        size = fabs(own[top + i]) * inverse[i];
        pivot = top + i;
    }
    for (Size r = 0; r < D.height; r++) own[r] = size ? own[r] / size : own[r] * VAST;
    for (Size k = 0; size && k < d; k++) {
        double *other = column(D, k);
        const double multiple = other[pivot] / own[pivot];
        if (k == j || !multiple) continue;
        for (Size r = 0; r < D.height; r++) other[r] = exact_sum(other[r], -multiple * own[r]);
    }
    return size;
}
