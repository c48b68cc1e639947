/* One step of the square-root recursion. ../step.py is the same in NumPy, and explains it. */
#pragma once

#include "columns.h"
#include "recursion.h"

#define CANCELLED 1e-11 /* a diffuse sum this small beside its terms is zero */
#define DEPENDENT 1e-12 /* and so, with a singular R, is a row this small beside its terms */
#define UNDERFLOW 1e-145

/* The pre-array's rows are the outputs, from `states` the states, and from `riders` the riders. */
typedef struct {
    Columns mix, finite, root, diffuse; /* side by side */
    Size states, riders, end;
    Size width, d; /* the finite columns that are left, and the diffuse ones: all or none */
    double *deviation, *bound, *share, *row, *spare;
    double log_norm;
} Work;

INLINE bool is_diffuse(const System *s, const double *root) {
    return !row_is_zero((Columns){(double *)root + s->n * s->n, 1}, 0, s->n * s->d);
}

INLINE void lay_out(const System *s, Work *w, double *free, Size d, bool has_riders) {
    w->d = d, w->width = s->n + s->q + s->m, w->log_norm = 0;
    w->states = padded(s->m), w->riders = w->states + padded(s->n);
    w->end = has_riders ? w->riders + s->n + d : w->states + s->n;
    w->mix = (Columns){aligned(free), padded(w->end)};
    w->finite = from_column(w->mix, s->m);
    w->root = from_column(w->finite, w->width);
    w->diffuse = from_column(w->root, s->n);
    w->deviation = column(w->diffuse, d);
    w->bound = w->deviation + w->mix.height, w->share = w->bound + w->mix.height;
    w->row = w->share + w->mix.height, w->spare = w->row + padded(w->width + d);
    memset(w->mix.data, 0, sizeof(double) * (w->share - w->mix.data));
}

INLINE double unless_cancelled(double sum, double terms) {
    return fabs(sum) < CANCELLED * terms || fabs(sum) < UNDERFLOW ? 0 : sum;
}

INLINE double exact_sum(double a, double b) { return unless_cancelled(a + b, fabs(a) + fabs(b)); }

/* Row i of M, times v. */
INLINE double exact_product(Columns M, Size i, const double *v, Size count) {
    double sum = 0, terms = 0;
    for (Size k = 0; k < count; k++)
        sum += column(M, k)[i] * v[k], terms += fabs(column(M, k)[i] * v[k]);
    return unless_cancelled(sum, terms);
}

INLINE Columns slice_of(const Stack *stack, int64_t slice, Size rows) {
    return (Columns){(double *)at(stack, slice), padded(rows)};
}

/* How large each row would be if nothing in it cancelled. */
FUNCTION void find_bounds(const System *s, Work *w, int64_t slice, bool predicts, Columns root) {
    const Size n = s->n, m = s->m;
    const Columns A = slice_of(&s->A, slice, n), C = slice_of(&s->C, slice, m);
    double *of_states = w->bound + w->states;
    for (Size k = 0; k < n; k++) {
        const double before = sqrt(row_product(root, k, k, n));
        for (Size i = 0; predicts && i < n; i++) of_states[i] += fabs(column(A, k)[i]) * before;
        of_states[k] += sqrt(row_product(w->finite, w->states + k, w->states + k, n + s->q));
    }
    for (Size i = 0; i < m; i++) {
        w->bound[i] = sqrt(row_product(slice_of(&s->sensor, slice, m), i, i, m));
        for (Size k = 0; k < n; k++) w->bound[i] += fabs(column(C, k)[i]) * of_states[k];
    }
}

/* Fill the pre-array, in `free`. */
FUNCTION void predict(const System *s, Work *w, double *free, int64_t steps, int64_t slice,
                      const double *before, bool has_riders) {
    const Size n = s->n, m = s->m, q = s->q;
    const bool predicts = steps || !s->starts_predicted;
    lay_out(s, w, free, is_diffuse(s, before) ? s->d : 0, has_riders);
    const Columns A = slice_of(&s->A, slice, n), C = slice_of(&s->C, slice, m);
    const Columns root = {(double *)before, n}, X = from_row(w->finite, w->states);

    if (predicts) multiply(X, A, plain(root), n, n, n);
    else for (Size j = 0; j < n; j++) copy(column(X, j), column(root, j), n);
    for (Size j = 0; predicts && j < q; j++)
        copy(column(X, n + j), column(slice_of(&s->noise, slice, n), j), padded(n));
    multiply(w->finite, C, plain(X), m, n, n + q);
    for (Size j = 0; j < m; j++) {
        copy(column(w->finite, n + q + j), column(slice_of(&s->sensor, slice, m), j), padded(m));
        column(w->mix, j)[j] = 1;
    }
    for (Size j = 0; j < w->d; j++) {
        double *to = column(w->diffuse, j), *from = column(root, n + j);
        for (Size i = 0; i < n; i++)
            to[w->states + i] = predicts ? exact_product(A, i, from, n) : from[i];
        for (Size i = 0; i < m; i++) to[i] = exact_product(C, i, to + w->states, n);
    }
    for (Size j = 0; has_riders && j < n + w->d; j++)
        column(j < n ? w->finite : w->root, j)[w->riders + j] = 1;
    if (s->is_singular) find_bounds(s, w, slice, predicts, root);
}

/* Output i tells the value of one diffuse variable, and nothing else. Put that in every row. */
FUNCTION double resolve(const System *s, Work *w, Size i, Size end) {
    Size p;
    const double square = take_row(w->diffuse, w->d, i, w->row, &p), norm = sqrt(square);
    const double lead = w->row[p];
    memset(w->share, 0, sizeof(double) * w->mix.height);
    for (Size r = i + 1; r < end; r++) {
        const double dot = exact_product(w->diffuse, r, w->row, w->d);
        const double along = dot + column(w->diffuse, p)[r] * copysign(norm, lead);
        const double weight = -along / (square + norm * fabs(lead));
        for (Size j = 0; j < w->d; j++) {
            double *entry = column(w->diffuse, j) + r;
            *entry = j == p ? 0 : exact_sum(*entry, weight * w->row[j]);
        }
        w->share[r] = dot / square;
    }
    eliminate(w->mix, s->m + w->width, i, end, w->share, 1);
    return norm;
}

/* x(n|n) = x(n|n-1) + K e for a given K, whatever it is: the Joseph form, as a root. */
FUNCTION void apply_gain(const System *s, Work *w, const bool *seen, const double *K) {
    for (Size j = 0; j < s->m + w->width + s->n + w->d; j++) {
        double *c = column(w->mix, j);
        for (Size i = 0; i < s->n; i++) {
            double change = 0, *entry = c + w->states + i;
            for (Size k = 0; k < s->m; k++) change -= seen[k] ? K[i * s->m + k] * c[k] : 0;
            *entry = c < w->diffuse.data ? *entry + change : exact_sum(*entry, change);
        }
    }
}

/* Condition on each output that is seen, and gather the states' rows into the next root. */
FUNCTION void correct(const System *s, Work *w, const bool *seen, const double *given,
                      double *after) {
    const Size n = s->n, width = w->width, end = given ? s->m : w->end;
    if (given) apply_gain(s, w, seen, given);
    for (Size i = 0; i < s->m; i++) {
        if (!seen[i]) continue;
        const double least = DEPENDENT * w->bound[i] + UNDERFLOW;
        double norm;
        if (row_is_zero(w->diffuse, i, w->d)) {
            norm = reflect(w->finite, &w->width, i, end, least * least, true, w->row, w->share);
            if ((w->deviation[i] = norm)) eliminate(w->mix, i + 1, i, end, w->share, 1 / norm);
        } else {
            norm = resolve(s, w, i, end);
        }
        if (norm) w->log_norm -= s->log_base / 2 + log(norm);
    }
    if (given) w->width = width;
    for (Size j = 0, i = w->states; j < n; j++, i++) {
        double *to = column(w->root, j);
        to[i] = reflect(w->finite, &w->width, i, w->end, UNDERFLOW * UNDERFLOW, false, w->row, to);
        if (s->is_singular && sqrt(row_product(w->root, i, i, j + 1)) <= DEPENDENT * w->bound[i])
            for (Size k = 0; k <= j; k++) column(w->root, k)[i] = 0;
    }
    for (Size j = 0; j < n + w->d; j++) copy(after + j * n, column(w->root, j) + w->states, n);
    if (w->d < s->d) memset(after + n * n, 0, sizeof(double) * n * s->d);
}

/* Both row by row, as the runtime takes them. */
INLINE void read_gain(const System *s, const Work *w, double *K, double *whitener) {
    const Size m = s->m;
    for (Size i = 0; i < s->n; i++)
        for (Size j = 0; j < m; j++) K[i * m + j] = 0 - column(w->mix, j)[w->states + i];
    for (Size i = 0; i < m; i++) {
        const double inverse = w->deviation[i] ? 1 / w->deviation[i] : 0;
        for (Size j = 0; j < m; j++) whitener[i * m + j] = 0 + column(w->mix, j)[i] * inverse;
    }
}

INLINE void mark_diffuse(double *P, Size size, Size i) {
    for (Size j = 0; j < size; j++) P[i * size + j] = P[j * size + i] = 0;
    P[i * size + i] = INFINITY;
}
