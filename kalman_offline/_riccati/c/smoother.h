/* The backward pass over recorded data. `_smooth` in ../reference.py is the same, and explains it. */
#pragma once

#include "filter.h"

/* What all the data tells of one step's variables, and room to carry that back. */
typedef struct {
    double *mean, *moved;
    Columns spread, last_spread; /* a factor of their covariance, and the one of the step after */
    Columns undetermined;        /* how they depend on the diffuse ones that no sample tells */
    Columns product, diffuse;    /* a link times `spread`, and times `undetermined` */
    double *row, *spare;
    bool is_bounded; /* at this step or a later one */
    bool is_fixed;   /* the covariance no longer changes */
} Smoother;

INLINE Size most_columns(const System *s) { return 2 * (s->n + s->d) + s->q + s->m; }

INLINE Size smoother_size(const System *s) {
    const Size k = s->n + s->d, height = padded(s->n) + padded(k);
    const Size spare = (k + s->d) * (padded(s->n) + padded(s->m));
    return ALIGNMENT_ROOM + (2 * k + 2 * s->d + most_columns(s) + 2) * height +
           padded(most_columns(s)) + spare;
}

INLINE void start_smoother(const System *s, Smoother *b, double *space) {
    const Size n = s->n, k = n + s->d;
    memset(space, 0, sizeof(double) * smoother_size(s));
    b->spread = (Columns){aligned(space), padded(n) + padded(k)};
    b->last_spread = from_column(b->spread, k);
    b->undetermined = from_column(b->last_spread, k);
    b->diffuse = from_column(b->undetermined, s->d);
    b->product = from_column(b->diffuse, s->d);
    b->mean = column(b->product, most_columns(s));
    b->moved = b->mean + b->spread.height;
    b->row = b->moved + b->spread.height;
    b->spare = b->row + padded(most_columns(s));
    b->is_bounded = b->is_fixed = false;
    for (Size i = 0; i < n; i++) column(b->spread, i)[i] = 1;
    for (Size i = 0; i < s->d; i++) column(b->undetermined, i)[n + i] = 1;
}

/* Add to x(n|n) what the later samples tell, and carry the variables' mean one step back. */
INLINE void smooth_mean(const System *s, Smoother *b, Columns link, Size k, const double *shift,
                        double *x) {
    const Size augmented = padded(s->n);
    multiply_vector(b->moved, link, b->mean, augmented + k, k);
    for (Size i = 0; i < s->n; i++) x[i] += b->moved[i];
    for (Size i = 0; i < k; i++) b->mean[i] = b->moved[augmented + i] - shift[i];
}

/* Write the covariance of step t, and carry the variables' factor one step back. */
FUNCTION void smooth_covariance(const System *s, const Sweep *job, Smoother *b, Columns link,
                                Link kept, Size t) {
    const Size n = s->n, d = kept.has_diffuse ? s->d : 0, k = n + d, augmented = padded(n);
    b->is_bounded |= kept.is_bounded;
    multiply(b->product, link, plain(b->spread), augmented + k, k, k);
    if (d) {
        multiply_diffuse(b->diffuse, link, b->undetermined, augmented + k, k, d, kept.is_bounded,
                         CANCELLED);
        copy_columns(b->undetermined, from_row(b->diffuse, augmented), k, d);
    }

    const Factor smoothed = {b->product, b->diffuse, n, k, d, b->is_bounded, negligible_in_states(s)};
    if (job->std) write_deviations(job->std + t * n, &smoothed);
    if (job->P) write_covariance(job->P + t * n * n, &smoothed, b->spare);
    if (job->output_std) {
        const Columns C = matrix_at(&s->C, time_index_of(job, t), s->m);
        write_output_deviations(job->output_std + t * s->m, s, C, &smoothed, b->spare);
    }

    const Columns columns = from_row(b->product, augmented);
    const Columns next = b->last_spread;
    Size width = k + kept.width;
    copy_columns(from_column(columns, k), (Columns){column(link, k), padded(k)}, padded(k), kept.width);
    memset(next.data, 0, sizeof(double) * k * next.height);
    for (Size j = 0; j < k; j++) {
        double *to = column(next, j);
        to[j] = reflect(columns, &width, j, k, TINY * TINY, false, b->row, to);
    }
    b->is_fixed = !d && is_fixed_point(b->spread, next, n);
    b->last_spread = b->spread;
    b->spread = next;
}

INLINE void repeat_row(double *rows, Size t, Size size) {
    if (rows) copy(rows + t * size, rows + (t + 1) * size, size);
}

FUNCTION Outcome smooth(const System *s, Sweep *job, const Trail *trail, double *space) {
    const Size n = s->n, period = steps_between_checks(s);
    const bool wants_covariance = job->std || job->P || job->output_std;
    Smoother b;
    start_smoother(s, &b, space);
    for (Size t = job->count - 1; t >= 0; t--) {
        if (is_interrupted(job, t, period)) return INTERRUPTED;
        const Link kept = trail->links[t];
        const Size k = kept.has_diffuse ? n + s->d : n;
        const Columns link = {trail->store + kept.start, padded(n) + padded(k)};
        smooth_mean(s, &b, link, k, trail->shifts + t * (n + s->d), job->X + t * n);
        if (b.is_fixed && kept.start == trail->links[t + 1].start) {
            repeat_row(job->std, t, n);
            repeat_row(job->P, t, n * n);
            repeat_row(job->output_std, t, s->m);
        } else if (wants_covariance) {
            smooth_covariance(s, job, &b, link, kept, t);
        }
    }
    return FINISHED;
}

FUNCTION Outcome sweep(const System *s, Sweep *job) {
    const Size rows = job->X ? job->count : 0;
    double *space = calloc(filter_size(s) + (rows ? smoother_size(s) : 0), sizeof(double));
    Trail trail = {.links = malloc(sizeof(Link) * rows + 1),
                   .shifts = malloc(sizeof(double) * (s->n + s->d) * rows + 1)};
    const unsigned before = flush_subnormals();
    Outcome outcome = OUT_OF_MEMORY;
    if (space && trail.links && trail.shifts) outcome = filter(s, job, &trail, space);
    if (outcome == FINISHED && rows && job->swamped_row < 0) outcome = smooth(s, job, &trail, space);
    restore_subnormals(before);
    free(space);
    free(trail.links);
    free(trail.shifts);
    free(trail.store);
    return outcome;
}
