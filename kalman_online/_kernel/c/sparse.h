/* The fast path of a model whose A and C are mostly zeros. F = (I - K C) A is dense all the same,
 * so this keeps to the innovation form. ../sparse.py describes the layout. */
#pragma once

#include "fast_path.h"

/* Copy v into `room`, with its padding and margins, and return where it starts. */
INLINE double *with_margins(double *room, const double *v, Size size) {
    memset(room, 0, (padded(size) + 2 * MARGIN) * sizeof(double));
    copy(room + MARGIN, v, size);
    return room + MARGIN;
}

/* result[i] += values[i] x[i] */
INLINE void add_diagonal(double *result, const double *values, const double *x, Size length) {
    UNROLL(2)
    for (Size i = 0; i < length; i += LANES)
        store(result + i, multiply_add(load(values + i), load(x + i), load(result + i)));
}

/* result[row] += Σ values[i] x[i] */
INLINE void add_row(double *result, Size row, const double *values, const double *x, Size length) {
    Vec sum = splat(0), other = splat(0); /* in turn, so that neither waits for each term */
    UNROLL(2)
    for (Size i = 0; i < length; i += LANES) {
        const Vec longer = multiply_add(load(values + i), load(x + i), other);
        other = sum;
        sum = longer;
    }
    /* As a whole vector, since reading one just after a part of it was written stalls. */
    static const double units[] = {0, 0, 0, 1, 0, 0, 0};
    const Size lane = row & (LANES - 1);
    double *to = result + row - lane;
    store(to, multiply_add(splat(total(vec_add(sum, other))), load(units + 3 - lane), load(to)));
}

/* result = offset + M_u u + M_x x, where x has margins. */
INLINE void sparse_affine(double *result, Size size, const Sparse *M, int64_t time,
                          const double *u, Size p, const double *x) {
    if (p) affine(result, size, at(&M->dense, time), u, p, x, 0);
    else copy(result, at(&M->dense, time), padded(size));
    const double *values = at(&M->values, time);
    for (const Run *run = M->runs; run < M->runs + M->count; run++) {
        if (run->is_diagonal) add_diagonal(result + run->row, values, x + run->column, run->length);
        else add_row(result, run->row, values, x + run->column, run->length);
        values += run->length;
    }
}

/* x = x_pred + K e, from K's padded columns. */
INLINE void add_correction(double *x, const double *x_pred, Size n, const double *K,
                           const double *e, Size m) {
    const Size height = padded(n);
    for (Size j = 0; j < m; j++, K += height, x_pred = x) {
        const Vec weight = splat(e[j]);
        UNROLL(2)
        for (Size i = 0; i < height; i += LANES)
            store(x + i, multiply_add(load(K + i), weight, load(x_pred + i)));
    }
}

/* A FastPath. */
INLINE Size sparse_rows(const Plan *plan, const Job *job, State *state, Size first, Size count,
                        double *scratch, bool is_gated) {
    const Size n = plan->n, m = plan->m, p = plan->p, height = padded(n);
    const SparseForm *form = &plan->sparse;
    double *x = with_margins(scratch, state->x, n);
    double *x_pred = with_margins(x + height, state->x, n);
    double *e = x_pred + height + MARGIN;
    double *filled = e + padded(m);
    const double *last_u = state->x + n;

    Size row = state->node, t = first;
    for (; t < first + count && has_fast_form(plan, row); t++, row = row_after(plan, row, 1)) {
        const double *y = job->Y + t * m;
        const double *u = job->U + t * p;
        if (!all_within(u, p, ORDINARY)) break;
        if (UNLIKELY(!all_within(y, m, ORDINARY))) {
            if (is_gated || !fill_unplanned(plan, row, y, filled)) break;
            y = filled;
        }
        const double *driving_u = plan->input_lag ? last_u : u;
        const bool is_predicted = plan->starts_predicted && !state->steps && t == first;
        if (!is_predicted) sparse_affine(x_pred, n, &form->A, row, driving_u, p, x);
        sparse_affine(e, m, &form->C, row, u, p, x_pred);
        for (Size j = 0; j < m; j++) e[j] = y[j] - e[j];
        if (is_gated && !passes_gate(plan, &job->details, t, row, x_pred, n, e, m)) break;
        add_correction(x, x_pred, n, form->K + row * m * height, e, m);
        if (!all_finite(x, height)) break;
        copy(job->X + t * n, x, n);
        last_u = u;
    }
    if (t > first) record_rows(plan, job, state, t - first, t - 1);
    return t - first;
}
