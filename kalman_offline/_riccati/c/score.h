/* The disturbance smoother's backward pass. `backward` in ../score.py is the same, and explains it.
 *
 * The system is the dual one, whose A is Aᵀ and whose noise is Cᵀ. One array holds all that is
 * carried back: its first column is r above u, and the others are Z above U. */
#pragma once

#include "filter.h"

typedef struct {
    Columns now, next, K;
    Size outputs; /* the row at which u and U start */
    Size width;
    double *row;
} Disturbances;

/* Z gains a column for each output and step, and is made triangular when it has run out of room. */
INLINE Size disturbance_columns(const System *s) { return 1 + s->n + s->n / 2 + 2 * s->m; }

INLINE double padded_inner(const double *a, const double *b, Size count) {
    Vec sum = splat(0);
    for (Size i = 0; i < count; i += LANES) sum = multiply_add(load(a + i), load(b + i), sum);
    return total(sum);
}

/* [u U] = [Wᵀ W e - Kᵀ r, -Kᵀ Z, Wᵀ], and then [r Z] += Cᵀ [u U] */
INLINE void take_in_sample(const System *s, const Score *job, Disturbances *b, Size t) {
    const Size n = s->n, m = s->m;
    const double *K = job->K + t * n * m, *W = job->whitener + t * m * m;
    const Columns U = from_row(b->now, b->outputs);
    for (Size i = 0; i < m; i++) {
        for (Size k = 0; k < n; k++) column(b->K, i)[k] = K[k * m + i];
        for (Size j = 0; j < b->width; j++)
            column(U, j)[i] = -padded_inner(column(b->K, i), column(b->now, j), n);
    }
    clear(column(b->now, b->width), column(b->now, b->width + m));
    for (Size k = 0; k < m; k++, b->width++)
        for (Size i = 0; i < m; i++) {
            column(U, 0)[i] += W[k * m + i] * job->white[t * m + k];
            column(U, b->width)[i] = W[k * m + i];
        }
    add_product(b->now, G_chol_Q_at(s, job->time_index[t]), plain(U), b->width);
}

INLINE void write_terms(const System *s, const Score *job, const Disturbances *b, Size t) {
    const double *mean = column(b->now, 0);
    const Columns factor = from_column(b->now, 1);
    for (Size p = 0; p < job->pair_count; p++) {
        const Size offset = job->pairs[2 * p] < s->n ? 0 : b->outputs - s->n;
        const Size i = job->pairs[2 * p] + offset, j = job->pairs[2 * p + 1] + offset;
        const double covariance = row_product(factor, i, j, b->width - 1);
        job->terms[t * job->pair_count + p] = mean[i] * mean[j] - covariance;
    }
}

INLINE void take_next(Disturbances *b) {
    const Columns spare = b->now;
    b->now = b->next;
    b->next = spare;
}

FUNCTION void triangularize_disturbances(Disturbances *b, Size n) {
    Size left = b->width - 1;
    clear(b->next.data, column(b->next, 1 + n));
    copy(b->next.data, b->now.data, n);
    for (Size j = 0; j < n; j++) {
        double *to = column(b->next, 1 + j);
        to[j] = reflect(from_column(b->now, 1), &left, j, n, TINY * TINY, false, b->row, to);
    }
    b->width = 1 + n;
    take_next(b);
}

INLINE Outcome carry_back(const System *s, const Score *job, Disturbances *b) {
    const Size period = steps_between_checks(s);
    for (Size t = job->count - 1; t >= 0; t--) {
        if (t % period == period - 1 && job->is_interrupted()) return INTERRUPTED;
        take_in_sample(s, job, b, t);
        write_terms(s, job, b, t);
        if (!t || b->width + s->m > disturbance_columns(s)) triangularize_disturbances(b, s->n);
        if (!t) break;
        multiply(b->next, A_at(s, job->time_index[t]), plain(b->now), b->width);
        take_next(b);
    }
    copy_columns((Columns){job->first, s->n}, b->now, s->n, 1 + s->n);
    return FINISHED;
}

FUNCTION Outcome score(const System *s, const Score *job) {
    const Size height = padded(s->n) + padded(s->m), columns = disturbance_columns(s);
    const Size size = ALIGNMENT_ROOM + (2 * columns + s->m) * height + padded(columns);
    double *space = calloc(size, sizeof(double));
    if (!space) return OUT_OF_MEMORY;
    Disturbances b = {.now = {aligned(space), height}, .outputs = padded(s->n), .width = 1};
    b.next = from_column(b.now, columns);
    b.K = from_column(b.next, columns);
    b.row = column(b.K, s->m);

    const unsigned before = flush_subnormals();
    const Outcome outcome = carry_back(s, job, &b);
    restore_subnormals(before);
    free(space);
    return outcome;
}
