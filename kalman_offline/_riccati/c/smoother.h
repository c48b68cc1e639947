/* The backward pass over recorded data. `_smooth` in ../reference.py explains it. */
#pragma once

#include "filter.h"

/* What all the data tells of one factor's variables, and room to carry that back. */
typedef struct {
    double *mean, *moved;
    Columns spread, last_spread; /* a factor of their covariance, and the one of the link after */
    Columns undetermined;        /* how they depend on the diffuse ones that no sample tells */
    Size untold, d;              /* the number of those, and of the diffuse variables met so far */
    Columns product, diffuse;    /* a link times `spread`, and times `undetermined` */
    Columns interior[2];         /* the smoothed factors of two interior steps in turn */
    double *row, *spare;
    bool is_bounded; /* at this step or a later one */
    bool is_fixed;   /* the covariance no longer changes */
} Smoother;

INLINE Size most_columns(const System *s) { return 2 * (s->n + s->d) + s->q + s->m + s->slack; }

INLINE Size smoother_size(const System *s) {
    const Size k = s->n + s->d, height = padded(s->n) + padded(most_variables(s));
    const Size interior = 2 * most_columns(s) * padded(s->n);
    const Size spare = most_columns(s) * (padded(s->n) + padded(s->m));
    return ALIGNMENT_ROOM + (2 * k + 2 * s->d + most_columns(s) + 2) * height + interior +
           padded(most_columns(s)) + spare;
}

/* `space` holds zeros. */
INLINE void start_smoother(const System *s, Smoother *b, double *space) {
    const Size n = s->n, k = n + s->d;
    b->spread = (Columns){aligned(space), padded(n) + padded(most_variables(s))};
    b->last_spread = from_column(b->spread, k);
    b->undetermined = from_column(b->last_spread, k);
    b->diffuse = from_column(b->undetermined, s->d);
    b->product = from_column(b->diffuse, s->d);
    b->mean = column(b->product, most_columns(s));
    b->moved = b->mean + b->spread.height;
    b->interior[0] = (Columns){b->moved + b->spread.height, padded(n)};
    b->interior[1] = from_column(b->interior[0], most_columns(s));
    b->row = column(b->interior[1], most_columns(s));
    b->spare = b->row + padded(most_columns(s));
    b->untold = b->d = 0;
    b->is_bounded = b->is_fixed = false;
    for (Size i = 0; i < n; i++) column(b->spread, i)[i] = 1;
}

INLINE Matrix link_matrix(const System *s, const LinkView *link) {
    return dense(link->columns, padded(s->n) + link->augmented, link->k);
}

/* Add to x(n|n) what the later samples tell, and carry the variables' mean back over the link. */
INLINE void smooth_mean(const System *s, Smoother *b, const LinkView *link, const double *shift,
                        double *x) {
    multiply_vector(b->moved, link_matrix(s, link), b->mean);
    for (Size i = 0; i < s->n; i++) x[i] += b->moved[i];
    for (Size i = 0; i < link->augmented; i++) b->mean[i] = b->moved[padded(s->n) + i] - shift[i];
}

/* The interior steps follow from the state before them, at step `start`, and from their smoothed
 * noises: x(n) = A x(n-1) + B u + G w. See Durbin and Koopman (2012, section 4.6.2). */
FUNCTION void smooth_interior_means(const System *s, const Sweep *job, Smoother *b,
                                    const LinkView *link, Size start, Size count) {
    const Size n = s->n;
    double *x = b->spare, *next = x + padded(n);
    multiply_vector(x, dense(link->first, n, n), b->mean);
    for (Size i = 0; i < n; i++) x[i] += job->X[start * n + i];
    for (Size step = 0; step < count; step++) {
        const Size t = start + 1 + step;
        const Columns noises = {b->mean + n + step * s->q, 0};
        const double *drive = at(&job->drive, t);
        multiply_vector(next, A_at(s, time_index_of(job, t)), x);
        add_product((Columns){next, 0}, G_chol_Q_at(s, time_index_of(job, t)), plain(noises), 1);
        for (Size i = 0; i < n; i++) x[i] = next[i] + drive[i];
        copy(job->X + t * n, x, n);
    }
    memset(b->mean + n, 0, sizeof(double) * count * s->q); /* an earlier link may be diffuse */
}

FUNCTION void write_smoothed(const System *s, const Sweep *job, const Smoother *b,
                             const Factor *smoothed, Size t) {
    if (job->std) write_deviations(job->std + t * s->n, smoothed);
    if (job->P) write_covariance(job->P + t * s->n * s->n, smoothed, b->spare);
    if (job->output_std) {
        const Matrix C = C_at(s, time_index_of(job, t));
        write_output_deviations(job->output_std + t * s->m, s, C, smoothed, b->spare);
    }
}

/* The same for their errors, given a factor of the covariance of the link's first variables. */
FUNCTION void smooth_interior_covariances(const System *s, const Sweep *job, Smoother *b,
                                          const LinkView *link, Columns variables, Size width,
                                          Size start, Size count) {
    const Size n = s->n;
    multiply(b->interior[0], dense(link->first, n, n), plain(variables), width);
    for (Size step = 0; step < count; step++) {
        const Size t = start + 1 + step;
        const Columns before = b->interior[step % 2], after = b->interior[(step + 1) % 2];
        const Columns noises = from_row(variables, n + step * s->q);
        multiply(after, A_at(s, time_index_of(job, t)), plain(before), width);
        add_product(after, G_chol_Q_at(s, time_index_of(job, t)), plain(noises), width);
        const Factor smoothed = {.finite = after, .diffuse = after, .rows = n, .width = width};
        write_smoothed(s, job, b, &smoothed, t);
    }
}

/* A diffuse variable that the later steps no longer had is one that no sample tells. */
INLINE void carry_undetermined(const System *s, Smoother *b, const LinkView *link, Link kept) {
    for (; b->d < kept.d_after; b->d++) column(b->undetermined, b->untold++)[s->n + b->d] = 1;
    b->d = kept.d_before;
    b->is_bounded |= kept.is_bounded;
    if (!b->untold) return;
    multiply_diffuse(b->diffuse, link_matrix(s, link), b->undetermined, b->untold, kept.is_bounded,
                     CANCELLED);
    copy_columns(b->undetermined, from_row(b->diffuse, padded(s->n)), s->n + b->d, b->untold);
}

/* Write the covariances of the link that ends at step t, and carry the variables' factor back. */
FUNCTION void smooth_covariance(const System *s, const Sweep *job, Smoother *b,
                                const LinkView *link, Link kept, Size t) {
    const Size n = s->n, k = n + kept.d_before;
    multiply(b->product, link_matrix(s, link), plain(b->spread), link->k);
    carry_undetermined(s, b, link, kept);
    const Factor smoothed = {
        b->product, b->diffuse, n, link->k, b->untold, b->is_bounded, negligible_in_states(s)};
    write_smoothed(s, job, b, &smoothed, t);

    const Columns variables = from_row(b->product, padded(n));
    Size width = link->k + kept.width;
    copy_columns(from_column(variables, link->k), link->rest, link->rest.height, kept.width);
    if (kept.interior) {
        const Size start = t - kept.interior - 1;
        smooth_interior_covariances(s, job, b, link, variables, width, start, kept.interior);
    }

    const Columns next = b->last_spread;
    for (Size j = 0; j < k; j++) {
        double *to = column(next, j);
        memset(to, 0, sizeof(double) * padded(n + s->d));
        to[j] = reflect(variables, &width, j, k, TINY * TINY, false, b->row, to);
        for (Size i = k; i < padded(k); i++) to[i] = 0; /* these rows were noises */
    }
    b->is_fixed = k == n && is_fixed_point(b->spread, next, n);
    b->last_spread = b->spread;
    b->spread = next;
}

INLINE void repeat_row(double *rows, Size t, Size size) {
    if (rows) copy(rows + t * size, rows + (t + 1) * size, size);
}

/* Smooth the stretch whose links are in the store, from before step `stop` back to `start`. */
FUNCTION Outcome smooth(const System *s, Sweep *job, Smoother *b, const Trail *trail, Size start,
                        Size stop) {
    const Size n = s->n, period = steps_between_checks(s);
    const bool wants_covariance = job->std || job->P || job->output_std;
    b->is_fixed = false;
    for (Size t = stop - 1, done = 0; t >= start; t -= 1 + trail->links[t].interior, done++) {
        if (is_interrupted(job, done, period)) return INTERRUPTED;
        const Link kept = trail->links[t];
        const LinkView link = view_link(s, kept, trail->store.data + kept.start);
        const Size first = t - kept.interior;
        smooth_mean(s, b, &link, trail->shifts + first * (n + s->d), job->X + t * n);
        if (kept.interior) smooth_interior_means(s, job, b, &link, first - 1, kept.interior);
        if (b->is_fixed && !kept.interior && kept.start == trail->links[t + 1].start) {
            repeat_row(job->std, t, n);
            repeat_row(job->P, t, n * n);
            repeat_row(job->output_std, t, s->m);
        } else if (wants_covariance) {
            smooth_covariance(s, job, b, &link, kept, t);
            b->is_fixed &= !kept.interior;
        }
    }
    return FINISHED;
}

/* Smooth each stretch, from the last, whose links the filter has just left, back to the first. */
INLINE Outcome smooth_stretches(const System *s, Sweep *job, Filter *f, Trail *trail,
                                double *space) {
    Smoother b;
    start_smoother(s, &b, space);
    Sweep again = *job; /* so that the totals count each step once */
    Outcome outcome = FINISHED;
    for (Size stop = job->count; stop > 0 && outcome == FINISHED;) {
        trail->marks.used -= mark_size(s);
        const double *mark = trail->marks.data + trail->marks.used;
        const Size start = (Size)mark[0];
        if (stop < job->count) {
            return_to_mark(s, f, mark, trail);
            outcome = filter(s, &again, f, trail, start, stop);
        }
        if (outcome == FINISHED) outcome = smooth(s, job, &b, trail, start, stop);
        stop = start;
    }
    return outcome;
}

INLINE Size rows_to_smooth(const Sweep *job) { return job->X ? job->count : 0; }

INLINE Outcome filter_and_smooth(const System *s, Sweep *job, Trail *trail, double *space) {
    Filter f;
    lay_out_filter(s, &f, space);
    copy(f.before, job->chol_P, factor_size(s));
    copy(f.x, job->mean, s->n);
    const bool smooths = rows_to_smooth(job) > 0;
    if (smooths && !leave_mark(s, &f, 0, trail)) return OUT_OF_MEMORY;
    const Outcome outcome = filter(s, job, &f, trail, 0, job->count);
    if (outcome != FINISHED || !smooths || job->swamped_row >= 0) return outcome;
    return smooth_stretches(s, job, &f, trail, space + filter_size(s));
}

FUNCTION Outcome sweep(const System *s, Sweep *job) {
    const Size rows = rows_to_smooth(job);
    double *space = calloc(filter_size(s) + (rows ? smoother_size(s) : 0), sizeof(double));
    Trail trail = {.links = malloc(sizeof(Link) * rows + 1),
                   .shifts = malloc(sizeof(double) * (s->n + s->d) * rows + 1),
                   .budget = job->budget};
    const unsigned before = flush_subnormals();
    Outcome outcome = OUT_OF_MEMORY;
    if (space && trail.links && trail.shifts) outcome = filter_and_smooth(s, job, &trail, space);
    restore_subnormals(before);
    free(space);
    free(trail.links);
    free(trail.shifts);
    free(trail.store.data);
    free(trail.marks.data);
    return outcome;
}
