/* The forward pass over recorded data: a full Kalman filter. See `sweep` in ../reference.py. */
#pragma once

#include <float.h>
#include <stdlib.h>

#include "step.h"

/* What the smoother keeps of a step. Steps at a fixed point of the recursion share one link.
 *
 * With k = n + d variables, the store holds k columns, each with the states' rows above the
 * augmented ones, and then `width` columns of the augmented rows alone. */
typedef struct {
    Size start;
    int32_t width;
    bool has_diffuse, is_bounded;
} Link;

typedef struct {
    Link *links;    /* one a step */
    double *shifts; /* one a step: minus what its innovation tells of the last step's variables */
    double *store;
    Size used, room;
} Trail;

INLINE bool keep_link(const System *s, const Work *w, Trail *trail, Link *link) {
    const Size k = s->n + w->d, height = padded(s->n) + padded(k);
    *link = (Link){trail->used, (int32_t)w->width, w->d > 0, w->is_bounded};
    trail->used += k * height + w->width * padded(k);
    if (trail->used > trail->room) {
        trail->room = 2 * trail->used;
        double *grown = realloc(trail->store, sizeof(double) * trail->room);
        if (!grown) return false;
        trail->store = grown;
    }
    const Columns columns = {trail->store + link->start, height};
    const Columns rest = {column(columns, k), padded(k)};
    copy_columns(columns, from_row(w->next, w->states), height, k); /* and the diffuse beside it */
    copy_columns(rest, from_row(w->finite, w->augmented), padded(k), w->width);
    return true;
}

/* Whether a step has changed a triangular factor by no more than its own rounding. */
INLINE bool is_fixed_point(Columns before, Columns after, Size n) {
    for (Size i = 0; i < n; i++)
        if (!(fabs(column(after, i)[i] - column(before, i)[i]) <= 1e-13 * column(after, i)[i]))
            return false;
    for (Size i = 0; i < n; i++) {
        const double rounding = 2e-15 * row_norm(after, i, n);
        for (Size j = 0; j < n; j++)
            if (!(fabs(column(after, j)[i] - column(before, j)[i]) <= rounding)) return false;
    }
    return true;
}

INLINE int64_t time_index_of(const Sweep *job, Size t) { return job->entry ? job->entry[t] + 1 : t; }

/* Whether it is time to hear Ctrl-C, and it has come. `period` is a power of two. */
INLINE bool is_interrupted(const Sweep *job, Size t, Size period) {
    return (t & (period - 1)) == period - 1 && job->is_interrupted();
}

/* Steps in about a tenth of a second. */
INLINE Size steps_between_checks(const System *s) {
    const double size = s->n + s->m + 4;
    Size period = 1;
    while (period * size * size * size < 2e8) period *= 2;
    return period;
}

/* Whether a long gap has let the prediction of output i grow so vast that rounding it outweighs the
 * sample's noise. */
FUNCTION bool is_swamped(const System *s, const Work *w, Size i, double y_pred) {
    const Columns C = matrix_at(&s->C, w->time_index, s->m);
    const Columns G_chol_Q = matrix_at(&s->G_chol_Q, w->time_index, s->n);
    double variance = row_product(matrix_at(&s->chol_R, w->time_index, s->m), i, i, s->m);
    for (Size k = 0; k < s->q; k++) {
        const double process = exact_dot(C, i, column(G_chol_Q, k), s->n, 0);
        variance += process * process;
    }
    const double noise = sqrt(variance);
    const bool follows_gap = noise > 0 && w->deviation[i] > 1e6 * noise;
    return follows_gap && DBL_EPSILON * fabs(y_pred) > 0.01 * noise;
}

typedef struct {
    double *before, *after; /* stored factors */
    double *x, *x_pred, *innovation;
    double *taken; /* the gain columns times the innovation */
    bool *seen;
    double *free;
    Work work;
    Link link;
    bool is_fixed;      /* the covariance no longer changes */
    bool prior_decides; /* a bounded prior still widens the prediction */
} Filter;

INLINE Size filter_size(const System *s) {
    const Size vectors = 3 * padded(s->n) + 3 * padded(s->m) + padded(s->n + s->d);
    return 2 * factor_size(s) + vectors + work_size(s);
}

INLINE void start_filter(const System *s, const Sweep *job, Filter *f, double *space) {
    f->before = space;
    f->after = f->before + factor_size(s);
    f->x = f->after + factor_size(s);
    f->x_pred = f->x + padded(s->n);
    f->innovation = f->x_pred + padded(s->n);
    f->taken = f->innovation + padded(s->m);
    f->seen = (bool *)(f->taken + padded(s->m) + padded(s->n) + padded(s->n + s->d));
    f->free = (double *)f->seen + padded(s->m);
    f->is_fixed = false;
    copy(f->before, job->chol_P, factor_size(s));
    copy(f->x, job->mean, s->n);
}

/* Note which outputs step t has. The covariance leaves a fixed point if they or the matrices differ
 * from the last step's. */
INLINE void find_samples(const System *s, const Sweep *job, Filter *f, Size t) {
    const bool *observed = s->observed + wrap(t, s->observed_length) * s->m;
    for (Size j = 0; j < s->m; j++) {
        const bool has_arrived = observed[j] && !isnan(job->Y[t * s->m + j]);
        f->is_fixed &= has_arrived == f->seen[j];
        f->seen[j] = has_arrived;
    }
    if (job->entry && t) f->is_fixed &= job->entry[t] == job->entry[t - 1];
}

INLINE void update_covariance(const System *s, const Sweep *job, Filter *f, Size t) {
    const Size n = s->n;
    Work *w = &f->work;
    predict(s, w, f->free, t, time_index_of(job, t), f->before, job->X);
    const Factor outputs = predicted_outputs(s, w);
    const bool is_prior_felt = !w->is_bounded || any_depends_on_prior(&outputs, FELT);
    correct(s, w, f->seen, NULL, f->after);
    f->prior_decides = w->is_bounded && is_prior_felt;

    const bool is_constant = s->A.length == 1 && s->G_chol_Q.length == 1 && s->C.length == 1 &&
                             s->chol_R.length == 1;
    const size_t diffuse_bytes = sizeof(double) * (factor_size(s) - n * n);
    f->is_fixed = (is_constant || job->entry) && t &&
                  is_fixed_point((Columns){f->before, n}, (Columns){f->after, n}, n) &&
                  !memcmp(f->before + n * n, f->after + n * n, diffuse_bytes);
    double *spare = f->before;
    f->before = f->after;
    f->after = spare;
}

/* x(n|n) = x(n|n-1) + K e. Returns false, with no change, if rounding would swamp a sample. */
INLINE bool update_mean(const System *s, const Sweep *job, Filter *f, Size t) {
    const Size n = s->n, m = s->m;
    const Work *w = &f->work;
    const double *y = job->Y + t * m;
    if (t || !job->mean_is_predicted) {
        const double *drive = at(&job->drive, t);
        multiply_vector(f->x_pred, matrix_at(&s->A, w->time_index, n), f->x, n, n);
        for (Size i = 0; i < n; i++) f->x_pred[i] += drive[i];
    } else {
        copy(f->x_pred, f->x, n);
    }
    multiply_vector(f->innovation, matrix_at(&s->C, w->time_index, m), f->x_pred, m, n);
    for (Size j = 0; j < m; j++) {
        const double y_pred = f->innovation[j];
        const bool cancels = f->seen[j] && fabs(y_pred) > 1e3 * fabs(y[j]);
        if (cancels && !f->is_fixed && is_swamped(s, w, j, y_pred)) return false;
        f->innovation[j] = f->seen[j] ? y[j] - y_pred : 0;
    }
    multiply_vector(f->taken, w->gain, f->innovation, w->end, m);
    for (Size i = 0; i < n; i++) f->x[i] = f->x_pred[i] - f->taken[w->states + i];
    return true;
}

INLINE void add_to_totals(const System *s, Sweep *job, const Filter *f, Size t) {
    const Work *w = &f->work;
    double nis = 0;
    for (Size j = 0; j < s->m; j++) {
        const double white = w->deviation[j] ? f->taken[j] / w->deviation[j] : NAN;
        if (w->deviation[j]) nis += white * white;
        if (job->white) job->white[t * s->m + j] = f->prior_decides ? NAN : white;
    }
    job->log_norm += w->log_norm;
    job->nis += nis;
    job->certain += w->certain;
}

/* If the job wants smoothed states, leave the filtered ones in their place, and a trail. */
FUNCTION Outcome filter(const System *s, Sweep *job, Trail *trail, double *space) {
    const Size n = s->n, period = steps_between_checks(s);
    Filter f;
    start_filter(s, job, &f, space);
    for (Size t = 0; t < job->count; t++) {
        if (is_interrupted(job, t, period)) return INTERRUPTED;
        find_samples(s, job, &f, t);
        if (!f.is_fixed) {
            update_covariance(s, job, &f, t);
            if (job->X && !keep_link(s, &f.work, trail, &f.link)) return OUT_OF_MEMORY;
        }
        if (!update_mean(s, job, &f, t)) {
            job->swamped_row = t;
            break;
        }
        add_to_totals(s, job, &f, t);
        if (job->X) {
            trail->links[t] = f.link;
            copy(job->X + t * n, f.x, n);
            copy(trail->shifts + t * (n + s->d), f.taken + f.work.augmented, n + f.work.d);
        }
    }
    return FINISHED;
}
