/* The forward pass over recorded data: a full Kalman filter. See `sweep` in ../reference.py. */
#pragma once

#include <float.h>

#include "trail.h"

INLINE bool has_same_diagonal(Columns before, Columns after, Size n) {
    for (Size i = 0; i < n; i++)
        if (!(fabs(column(after, i)[i] - column(before, i)[i]) <= 1e-13 * column(after, i)[i]))
            return false;
    return true;
}

/* Whether a step has changed a triangular factor by no more than its own rounding. */
INLINE bool is_fixed_point(Columns before, Columns after, Size n) {
    if (!has_same_diagonal(before, after, n)) return false;
    for (Size i = 0; i < n; i++) {
        const double rounding = 2e-15 * row_norm(after, i, n);
        for (Size j = 0; j < n; j++)
            if (!(fabs(column(after, j)[i] - column(before, j)[i]) <= rounding)) return false;
    }
    return true;
}

INLINE int64_t time_index_of(const Sweep *job, Size t) {
    return job->entry ? job->entry[t] + 1 : t;
}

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
    const Matrix C = C_at(s, w->time_index);
    const Columns G_chol_Q = G_chol_Q_at(s, w->time_index).columns;
    double variance = row_product(chol_R_at(s, w->time_index), i, i, s->m);
    for (Size k = 0; k < s->q; k++) {
        const double process = exact_dot(C, i, column(G_chol_Q, k), 0);
        variance += process * process;
    }
    const double noise = sqrt(variance);
    const bool follows_gap = noise > 0 && w->deviation[i] > 1e6 * noise;
    return follows_gap && DBL_EPSILON * fabs(y_pred) > 0.01 * noise;
}

typedef struct {
    double *before, *after; /* stored factors */
    Size extra;             /* further columns of `before` */
    Size interior;          /* steps for which the factor has stayed wide */
    Columns first;          /* the triangular factor before those steps */
    Columns carried;        /* the augmented rows after them */
    double *x, *x_pred, *innovation;
    double *taken; /* the gain columns times the innovation */
    double *shift; /* its augmented rows, summed over a link */
    bool *seen;
    double *free;
    Work work;
    Link link;
    bool is_settling;   /* the covariance hardly changes, so look for a fixed point at each step */
    bool is_fixed;      /* it no longer changes */
    bool prior_decides; /* a bounded prior still widens the prediction */
} Filter;

INLINE Size filter_size(const System *s) {
    const Size variables = padded(most_variables(s));
    const Size vectors = 3 * padded(s->n) + 3 * padded(s->m) + 2 * variables;
    const Size wide = s->slack ? s->n * padded(s->n) + (s->n + s->slack) * variables : 0;
    return 2 * memory_size(s) + wide + vectors + work_size(s);
}

INLINE void lay_out_filter(const System *s, Filter *f, double *space) {
    const Size variables = padded(most_variables(s));
    *f = (Filter){.before = space};
    f->after = f->before + memory_size(s);
    f->first = (Columns){f->after + memory_size(s), padded(s->n)};
    f->carried = (Columns){column(f->first, s->slack ? s->n : 0), variables};
    f->x = column(f->carried, s->slack ? s->n + s->slack : 0);
    f->x_pred = f->x + padded(s->n);
    f->innovation = f->x_pred + padded(s->n);
    f->taken = f->innovation + padded(s->m);
    f->shift = f->taken + padded(s->m) + padded(s->n) + variables;
    f->seen = (bool *)(f->shift + variables);
    f->free = (double *)f->seen + padded(s->m);
}

/* A mark is all that the filter needs to go on from step t: t, is_settling, x, and the factor. */
INLINE Size mark_size(const System *s) { return 2 + s->n + factor_size(s); }

INLINE bool leave_mark(const System *s, const Filter *f, Size t, Trail *trail) {
    double *mark = extend(&trail->marks, mark_size(s));
    if (!mark) return false;
    mark[0] = (double)t;
    mark[1] = f->is_settling;
    copy(mark + 2, f->x, s->n);
    copy(mark + 2 + s->n, f->before, factor_size(s));
    trail->store.used = 0;
    return true;
}

INLINE void return_to_mark(const System *s, Filter *f, const double *mark, Trail *trail) {
    f->is_settling = mark[1] != 0;
    f->is_fixed = false;
    copy(f->x, mark + 2, s->n);
    copy(f->before, mark + 2 + s->n, factor_size(s));
    trail->store.used = 0;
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

/* Fill the augmented rows: the variables of the last triangular factor, and the noises since. */
INLINE void augment(const System *s, Filter *f, bool stays_wide) {
    const Size n = s->n;
    const Columns finite = from_row(f->work.finite, f->work.augmented);
    const Columns diffuse = from_row(f->work.diffuse, f->work.augmented);
    const Size rows = n + f->interior * s->q;
    if (f->interior) {
        copy_columns(finite, f->carried, rows, n + f->extra);
    } else {
        for (Size j = 0; j < n; j++) column(finite, j)[j] = 1;
        for (Size j = 0; j < f->work.d; j++) column(diffuse, j)[n + j] = 1;
    }
    for (Size j = 0; stays_wide && j < s->q; j++) column(finite, n + f->extra + j)[rows + j] = 1;
}

/* The pre-array of step t. Returns whether its factor is to stay wide. */
INLINE bool predict_covariance(const System *s, const Sweep *job, Filter *f, Size t) {
    const Factor before = unpack(s, f->before, f->extra);
    const bool is_end = t == 0 || t == job->count - 1; /* where the smoother needs a link */
    const bool stays_wide = has_room(s, &before) && !f->is_settling && !is_end;
    const Size variables = s->n + before.d + (f->interior + stays_wide) * s->q;
    predict(s, &f->work, f->free, t, time_index_of(job, t), &before, job->X ? variables : 0);
    if (job->X) augment(s, f, stays_wide);
    return stays_wide;
}

/* After a step that ends on a triangular factor, note how much the covariance still changes. */
INLINE void look_for_fixed_point(const System *s, const Sweep *job, Filter *f, Size t) {
    const Size n = s->n;
    const bool is_constant = s->A.length == 1 && s->G_chol_Q.length == 1 && s->C.length == 1 &&
                             s->chol_R.length == 1;
    const Columns before = f->interior ? f->first : (Columns){f->before, n};
    const Columns after = {f->after, n};
    const size_t diffuse_bytes = sizeof(double) * (factor_size(s) - n * n);
    f->is_settling = (is_constant || job->entry) && t && has_same_diagonal(before, after, n);
    f->is_fixed = f->is_settling && !f->interior && is_fixed_point(before, after, n) &&
                  !memcmp(f->before + n * n, f->after + n * n, diffuse_bytes);
}

/* Returns false if the memory runs out. */
INLINE bool update_covariance(const System *s, const Sweep *job, Filter *f, Size t, Trail *trail) {
    const Size n = s->n;
    Work *w = &f->work;
    const bool stays_wide = predict_covariance(s, job, f, t);
    const Factor outputs = predicted_outputs(s, w);
    const bool is_prior_felt = !w->is_bounded || any_depends_on_prior(&outputs, FELT);
    correct(s, w, f->seen, NULL);
    f->prior_decides = w->is_bounded && is_prior_felt;
    f->extra = keep_factor(s, w, f->after, stays_wide);

    if (w->is_triangular) {
        look_for_fixed_point(s, job, f, t);
        if (job->X && !keep_link(s, w, f->interior, f->first, trail, &f->link)) return false;
        f->interior = 0;
    } else {
        if (!f->interior) copy_columns(f->first, (Columns){f->before, n}, n, n);
        if (job->X) {
            const Columns augmented = from_row(w->finite, w->augmented);
            copy_columns(f->carried, augmented, w->end - w->augmented, w->width);
        }
        f->interior++;
    }
    double *spare = f->before;
    f->before = f->after;
    f->after = spare;
    return true;
}

/* x(n|n) = x(n|n-1) + K e. Returns false, with no change, if rounding would swamp a sample. */
INLINE bool update_mean(const System *s, const Sweep *job, Filter *f, Size t) {
    const Size n = s->n, m = s->m;
    const Work *w = &f->work;
    const double *y = job->Y + t * m;
    if (t || !job->mean_is_predicted) {
        const double *drive = at(&job->drive, t);
        multiply_vector(f->x_pred, A_at(s, w->time_index), f->x);
        for (Size i = 0; i < n; i++) f->x_pred[i] += drive[i];
    } else {
        copy(f->x_pred, f->x, n);
    }
    multiply_vector(f->innovation, C_at(s, w->time_index), f->x_pred);
    for (Size j = 0; j < m; j++) {
        const double y_pred = f->innovation[j];
        const bool cancels = f->seen[j] && fabs(y_pred) > 1e3 * fabs(y[j]);
        if (cancels && !f->is_fixed && is_swamped(s, w, j, y_pred)) return false;
        f->innovation[j] = f->seen[j] ? y[j] - y_pred : 0;
    }
    multiply_vector(f->taken, dense(w->gain, w->end, m), f->innovation);
    for (Size i = 0; i < n; i++) f->x[i] = f->x_pred[i] - f->taken[w->states + i];
    return true;
}

INLINE void write_results(const System *s, Sweep *job, const Filter *f, Size t) {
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
    if (job->K) {
        read_gain(s, w, job->K + t * s->n * s->m, job->whitener + t * s->m * s->m);
        copy(job->innovation + t * s->m, f->innovation, s->m);
    }
}

/* Leave x(n|n) in the place of the smoothed state, and at the end of a link, its shift. */
INLINE void leave_trail(const System *s, const Sweep *job, Filter *f, Size t, Trail *trail) {
    const Work *w = &f->work;
    const Size rows = w->end - w->augmented;
    copy(job->X + t * s->n, f->x, s->n);
    for (Size i = 0; i < rows; i++) f->shift[i] += f->taken[w->augmented + i];
    if (!w->is_triangular) return;
    trail->links[t] = f->link;
    double *shift = trail->shifts + (t - f->link.interior) * (s->n + s->d);
    for (Size i = 0; i < rows; i++) {
        shift[i] = f->shift[i];
        f->shift[i] = 0;
    }
}

/* Filter from step `start` up to `stop`. If the job wants smoothed states, leave a trail. */
FUNCTION Outcome filter(const System *s, Sweep *job, Filter *f, Trail *trail, Size start,
                        Size stop) {
    const Size period = steps_between_checks(s);
    for (Size t = start; t < stop; t++) {
        if (is_interrupted(job, t, period)) return INTERRUPTED;
        find_samples(s, job, f, t);
        if (!f->is_fixed) {
            const bool is_store_full = job->X && trail->store.used > trail->budget;
            if (is_store_full && !leave_mark(s, f, t, trail)) return OUT_OF_MEMORY;
            if (!update_covariance(s, job, f, t, trail)) return OUT_OF_MEMORY;
            job->updates++;
        }
        if (!update_mean(s, job, f, t)) {
            job->swamped_row = t;
            break;
        }
        write_results(s, job, f, t);
        if (job->X) leave_trail(s, job, f, t, trail);
    }
    return FINISHED;
}
