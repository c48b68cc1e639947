/* The recursion without data: a schedule's rows, and the gains of a filter that has left it. */
#pragma once

#include <stdlib.h>

#include "step.h"

#define REJOINED 1e-11 /* as in ../../_estimation/replan.py */

/* The covariance of `size` rows from `top`, which have `count` finite columns. */
FUNCTION void write_covariance(double *P, const Work *w, Columns M, Size count, Size top,
                               Size size) {
    const Columns rows = from_row(M, top), product = {w->spare, padded(size)};
    multiply(product, rows, transposed(rows), size, count, size);
    for (Size j = 0; j < size; j++) copy(P + j * size, column(product, j), size);
    for (Size i = 0; i < size; i++)
        if (!row_is_zero(w->diffuse, top + i, w->d)) mark_diffuse(P, size, i);
}

FUNCTION bool design(const System *s, Design *job) {
    const Size n = s->n, m = s->m, root_size = n * (n + s->d);
    double *space = malloc(sizeof(double) * work_size(s));
    if (!space) return false;
    const unsigned before = flush_subnormals();
    for (Size t = 0, step = job->first; t < job->count; t++, step++) {
        Work w;
        predict(s, &w, space, step, step, job->root, false);
        write_covariance(job->P_pred + t * n * n, &w, w.finite, n + s->q, w.states, n);
        write_covariance(job->S + t * m * m, &w, w.finite, w.width, 0, m);
        correct(s, &w, s->observed + wrap(step, s->observed_length) * m,
                job->gains.data ? at(&job->gains, step) : NULL, job->root);
        write_covariance(job->P_filt + t * n * n, &w, w.root, n, w.states, n);
        read_gain(s, &w, job->K + t * n * m, job->whitener + t * m * m);
        job->log_norm[t] = w.log_norm;
        if (job->roots) copy(job->roots + t * root_size, job->root, root_size);
    }
    restore_subnormals(before);
    free(space);
    return true;
}

INLINE bool has_rejoined(const Replanner *r, Size row, const double *root, double log_norm) {
    const System *s = &r->system;
    const Size n = s->n;
    if (row == r->rows || !(fabs(log_norm - r->log_norm[row]) <= REJOINED * s->m)) return false;
    const double *planned = r->roots + (row + 1) * n * (n + s->d), *scale = r->scale + row * n;
    for (Size i = 0; i < n; i++)
        for (Size j = 0; j <= i; j++) {
            const double ours = row_product((Columns){(double *)root, n}, i, j, n);
            const double theirs = row_product((Columns){(double *)planned, n}, i, j, n);
            if (!(fabs(ours - theirs) <= REJOINED * scale[i] * scale[j])) return false;
        }
    return !is_diffuse(s, root) && !is_diffuse(s, planned);
}

FUNCTION bool provide(const GainProvider *self, const Request *request, Gain *gain, double *memory,
                     double *scratch) {
    const Replanner *r = (const Replanner *)self;
    const System *s = &r->system;
    const Size n = s->n, m = s->m, row = request->row;
    double *K = scratch, *whitener = K + n * m, *std = whitener + m * m;
    const Size previous = row == r->rows - r->cycle && request->steps > row ? r->rows : row;
    const double *root =
        request->memory ? request->memory : r->roots + previous * self->memory_size;
    Work w;
    predict(s, &w, std + n, request->steps, request->slice, root, false);
    correct(s, &w, request->seen, NULL, memory);
    read_gain(s, &w, K, whitener);
    for (Size j = 0, i = w.states; j < n; j++, i++)
        std[j] = row_is_zero(w.diffuse, i, w.d) ? sqrt(row_product(w.root, i, i, j + 1)) : INFINITY;
    *gain = (Gain){K, whitener, std, w.log_norm};
    return has_rejoined(r, row, memory, w.log_norm);
}
