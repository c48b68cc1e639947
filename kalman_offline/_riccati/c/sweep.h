/* The recursion with data: a full filter forwards, and the smoother backwards. See ../reference.py. */
#pragma once

#include <stdlib.h>

#include "step.h"

/* What the smoother keeps of a step: the root above the riders' part of it, then the covariance of
 * the riders' remainder. Steps at a fixed point of the recursion share one link. */
typedef struct {
    Size start, d;
} Link;

typedef struct {
    Link *links;    /* one a step */
    double *shifts; /* one a step: what its innovation tells of the riders */
    double *store;
    Size used, room;
} Trail;

INLINE Size link_size(Size n, Size k) { return k * (padded(n) + 2 * padded(k)); }

INLINE bool keep_link(const System *s, const Work *w, Trail *trail, Link *link) {
    const Size k = s->n + w->d, height = padded(s->n) + padded(k);
    *link = (Link){trail->used, w->d};
    if ((trail->used += link_size(s->n, k)) > trail->room) {
        double *grown = realloc(trail->store, sizeof(double) * (trail->room = 2 * trail->used));
        if (!grown) return false;
        trail->store = grown;
    }
    double *to = trail->store + link->start;
    for (Size j = 0; j < k; j++) copy(to + j * height, column(w->root, j) + w->states, height);
    const Columns rest = from_row(w->finite, w->riders);
    multiply((Columns){to + k * height, padded(k)}, rest, transposed(rest), k, w->width, k);
    return true;
}

/* Whether a step has changed the root by no more than its own rounding. */
INLINE bool is_fixed_point(const System *s, Columns before, Columns after) {
    const Size n = s->n;
    for (Size i = 0; i < n; i++)
        if (!(fabs(column(after, i)[i] - column(before, i)[i]) <= 1e-13 * column(after, i)[i]))
            return false;
    for (Size i = 0; i < n; i++) {
        const double rounding = 2e-15 * sqrt(row_product(after, i, i, n));
        for (Size j = 0; j < n + s->d; j++)
            if (!(fabs(column(after, j)[i] - column(before, j)[i]) <= (j < n ? rounding : 0)))
                return false;
    }
    return true;
}

FUNCTION bool forwards(const System *s, Sweep *job, Trail *trail, double *space) {
    const Size n = s->n, m = s->m, k = n + s->d;
    const bool is_constant = s->A.length * s->noise.length * s->C.length * s->sensor.length == 1;
    double *root = space, *next = root + n * k, *x = next + n * k, *x_pred = x + padded(n);
    double *e = x_pred + padded(n), *mixed = e + padded(m);
    bool *seen = (bool *)(mixed + padded(m) + padded(n) + padded(k)), is_fixed = false;
    Work w;
    Link link;
    copy(root, job->root, n * k), copy(x, job->mean, n);
    for (Size t = 0; t < job->count; t++) {
        const double *y = job->Y + t * m, *drive = at(&job->drive, t);
        const bool *observed = s->observed + wrap(t, s->observed_length) * m;
        for (Size j = 0; j < m; j++) {
            const bool arrived = observed[j] && !isnan(y[j]);
            is_fixed &= arrived == seen[j], seen[j] = arrived;
        }
        if (!is_fixed) {
            predict(s, &w, (double *)seen + m, t, t, root, trail);
            correct(s, &w, seen, NULL, next);
            if (trail && !keep_link(s, &w, trail, &link)) return false;
            is_fixed =
                is_constant && t && is_fixed_point(s, (Columns){root, n}, (Columns){next, n});
            double *spare = root;
            root = next, next = spare;
        }

        if (t || !job->mean_is_predicted) {
            multiply((Columns){x_pred}, slice_of(&s->A, t, n), (Weights){x, 1}, n, n, 1);
            for (Size i = 0; i < n; i++) x_pred[i] += drive[i];
        } else {
            copy(x_pred, x, n);
        }
        multiply((Columns){e}, slice_of(&s->C, t, m), (Weights){x_pred, 1}, m, n, 1);
        for (Size j = 0; j < m; j++) e[j] = seen[j] ? y[j] - e[j] : 0;
        multiply((Columns){mixed}, w.mix, (Weights){e, 1}, w.end, m, 1);
        for (Size i = 0; i < n; i++) x[i] = x_pred[i] - mixed[w.states + i];
        double nis = 0;
        for (Size j = 0; j < m; j++) {
            const double white = w.deviation[j] ? mixed[j] / w.deviation[j] : NAN;
            nis += w.deviation[j] ? white * white : 0;
            if (job->white) job->white[t * m + j] = white;
        }
        job->log_norm += w.log_norm, job->nis += nis;
        if (trail) {
            trail->links[t] = link;
            copy(job->X + t * n, x, n), copy(trail->shifts + t * k, mixed + w.riders, n + w.d);
        }
    }
    return true;
}

/* Mark the states that depend on a diffuse variable which no sample tells, and carry `unknown`,
 * the projector onto those variables, one step back. */
FUNCTION void carry_unknown(const System *s, Columns link, Columns unknown, Columns spare,
                            double *P) {
    const Size n = s->n, d = s->d;
    const Columns L = from_column(link, n), T = from_row(L, padded(n) + n);
    for (Size i = 0; i < n; i++) {
        double sum = 0, terms = 0;
        for (Size a = 0; a < d; a++)
            for (Size b = 0; b < d; b++) {
                const double term = column(L, a)[i] * column(unknown, a)[b] * column(L, b)[i];
                sum += term, terms += fabs(term);
            }
        if (unless_cancelled(sum, terms)) mark_diffuse(P, n, i);
    }
    for (Size a = 0; a < d; a++)
        for (Size b = 0; b < d; b++)
            column(spare, b)[a] = exact_product(T, b, column(unknown, a), d);
    for (Size a = 0; a < d; a++)
        for (Size b = 0; b < d; b++)
            column(unknown, a)[b] = exact_product(T, b, column(spare, a), d);
}

FUNCTION void backwards(const System *s, Sweep *job, const Trail *trail, double *space) {
    const Size n = s->n, most = n + s->d, riders = padded(n), height = riders + padded(most);
    const Columns covariance = {aligned(space), height}, product = from_column(covariance, most);
    const Columns square = from_column(product, most), unknown = from_column(square, n);
    double *mean = column(unknown, s->d), *moved = mean + height;
    memset(space, 0, sizeof(double) * (moved - space));
    for (Size i = 0; i < n; i++) column(covariance, i)[i] = 1;
    for (Size i = 0; i < s->d; i++) column(unknown, i)[i] = 1;
    for (Size t = job->count - 1; t >= 0; t--) {
        const Size k = n + trail->links[t].d;
        const Columns link = {trail->store + trail->links[t].start, riders + padded(k)};
        const double *rest = column(link, k), *shift = trail->shifts + t * most;
        double *x = job->X + t * n, *P = job->P + t * n * n;

        multiply((Columns){moved}, link, (Weights){mean, 1}, riders + k, k, 1);
        for (Size i = 0; i < n; i++) x[i] += moved[i];
        for (Size i = 0; i < k; i++) mean[i] = moved[riders + i] - shift[i];

        multiply(product, link, plain(covariance), riders + k, k, k);
        multiply(square, product, transposed(link), n, k, n);
        for (Size j = 0; j < n; j++)
            for (Size i = j; i < n; i++) P[i * n + j] = P[j * n + i] = column(square, j)[i];
        multiply(covariance, from_row(product, riders), transposed(from_row(link, riders)), k, k,
                 k);
        for (Size j = 0; j < k; j++)
            for (Size i = 0; i < k; i += LANES)
                store(column(covariance, j) + i,
                      load(column(covariance, j) + i) + load(rest + j * padded(k) + i));
        if (k > n) carry_unknown(s, link, unknown, product, P);
    }
}

FUNCTION bool sweep(const System *s, Sweep *job) {
    const Size k = s->n + s->d, rows = job->X ? job->count : 0;
    double *space =
        calloc(work_size(s) + (3 * k + 8) * (2 * padded(k) + padded(s->m)), sizeof(double));
    Trail trail = {malloc(sizeof(Link) * rows + 1), malloc(sizeof(double) * k * rows + 1)};
    const unsigned before = flush_subnormals();
    const bool fits = space && trail.links && trail.shifts &&
                      forwards(s, job, rows ? &trail : NULL, space);
    if (fits && rows) backwards(s, job, &trail, space);
    restore_subnormals(before);
    free(space), free(trail.links), free(trail.shifts), free(trail.store);
    return fits;
}
