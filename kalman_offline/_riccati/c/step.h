/* One step of the square-root recursion. ../step.py is the same in NumPy, and explains it. */
#pragma once

#include "diffuse.h"
#include "reflections.h"

#define DEPENDENT 1e-12 /* with a singular R, a row this small relative to its terms is zero */

/* The pre-array. Its rows are the outputs, then the states, then any augmented rows. */
typedef struct {
    Columns gain, finite, next, diffuse; /* side by side; `next` takes the next factor */
    Size states, augmented, end;         /* the rows at which those start, and the last ends */
    Size width;                          /* the finite columns that are left */
    bool is_triangular;                  /* the states' factor has moved to `next` */
    Size d;                              /* the diffuse columns that are left */
    bool is_bounded;
    int64_t time_index;
    double *deviation; /* of each innovation given those before it; 0 if it is diffuse */
    double *terms;     /* with a singular R, each row's size if nothing in it cancelled */
    double *share, *row, *spare;
    double log_norm;
    Size certain; /* outputs that were seen, but known beforehand */
} Work;

INLINE void lay_out(const System *s, Work *w, double *free, const Factor *before, Size augmented) {
    const Size d = before->d;
    w->d = d;
    w->is_bounded = before->is_bounded;
    w->width = before->width + s->q + s->m;
    w->is_triangular = false;
    w->log_norm = 0;
    w->certain = 0;
    w->states = padded(s->m);
    w->augmented = w->states + padded(s->n);
    w->end = augmented ? w->augmented + augmented : w->states + s->n;

    const Size height = padded(w->end);
    w->gain = (Columns){aligned(free), height};
    w->finite = from_column(w->gain, s->m);
    w->next = from_column(w->finite, w->width + d); /* a bound adds a finite column for each */
    w->diffuse = from_column(w->next, s->n);
    w->deviation = column(w->diffuse, d);
    w->terms = w->deviation + height;
    w->share = w->terms + height;
    w->row = w->share + height;
    w->spare = w->row + padded(w->width + d);
    clear(w->gain.data, w->next.data);
    clear(w->diffuse.data, w->share);
}

/* The factors of S and of P(n|n-1), which hold until `correct`; and that of P(n|n), after it. */
INLINE Factor predicted_outputs(const System *s, const Work *w) {
    return (Factor){w->finite, w->diffuse, s->m, w->width, w->d, w->is_bounded,
                    s->bound.negligible};
}

INLINE Factor states_in(const System *s, const Work *w, Columns finite, Size width) {
    return (Factor){from_row(finite, w->states), from_row(w->diffuse, w->states), s->n, width,
                    w->d, w->is_bounded, negligible_in_states(s)};
}

INLINE Factor predicted_states(const System *s, const Work *w) {
    return states_in(s, w, w->finite, w->width - s->m);
}

INLINE Factor filtered_states(const System *s, const Work *w) {
    if (w->is_triangular) return states_in(s, w, w->next, s->n);
    return states_in(s, w, w->finite, w->width);
}

/* Whether a step can leave its factor wide, and so put off the work of making it triangular. */
INLINE bool has_room(const System *s, const Factor *before) {
    return !before->d && before->width + s->q + s->m <= s->n + s->slack;
}

/* How large each row would be if nothing in it cancelled. */
FUNCTION void find_terms(const System *s, Work *w, bool predicts, const Factor *before) {
    const Size n = s->n, m = s->m;
    const Columns A = A_at(s, w->time_index).columns;
    const Columns C = C_at(s, w->time_index).columns;
    double *of_states = w->terms + w->states;
    for (Size k = 0; k < n; k++) {
        const double deviation = row_norm(before->finite, k, before->width);
        for (Size i = 0; predicts && i < n; i++) of_states[i] += fabs(column(A, k)[i]) * deviation;
        of_states[k] += row_norm(w->finite, w->states + k, w->width - m);
    }
    for (Size i = 0; i < m; i++) {
        w->terms[i] = row_norm(chol_R_at(s, w->time_index), i, m);
        for (Size k = 0; k < n; k++) w->terms[i] += fabs(column(C, k)[i]) * of_states[k];
    }
}

/* Fill the states' rows of the pre-array, in `free`, from the factor of P(n-1|n-1). It has so many
 * augmented rows, which are left as zeros. Returns whether the step moves the state. */
INLINE bool predict_states(const System *s, Work *w, double *free, int64_t steps,
                           int64_t time_index, const Factor *before, Size augmented) {
    const Size n = s->n;
    lay_out(s, w, free, before, augmented);
    w->time_index = time_index;
    const Matrix A = A_at(s, w->time_index);
    const Columns F = from_row(w->finite, w->states);
    const Columns D = from_row(w->diffuse, w->states);

    /* P(n|n-1) = A P Aᵀ + G Q Gᵀ */
    const bool predicts = steps || !s->starts_predicted;
    if (predicts) {
        multiply(F, A, plain(before->finite), before->width);
        const Columns G_chol_Q = G_chol_Q_at(s, w->time_index).columns;
        copy_columns(from_column(F, before->width), G_chol_Q, padded(n), s->q);
        if (w->d) multiply_diffuse(D, A, before->diffuse, w->d, w->is_bounded, CANCELLED);
    } else {
        copy_columns(F, before->finite, n, n);
        copy_columns(D, before->diffuse, n, w->d);
    }
    return predicts;
}

/* S = C P(n|n-1) Cᵀ + R */
INLINE void predict_outputs(const System *s, Work *w) {
    const Size m = s->m;
    const Matrix C = C_at(s, w->time_index);
    const Columns F = from_row(w->finite, w->states);
    const Columns D = from_row(w->diffuse, w->states);
    const Size columns = w->width - m;
    multiply(w->finite, C, plain(F), columns);
    copy_columns(from_column(w->finite, columns), chol_R_at(s, w->time_index), padded(m), m);
    const double unseen = s->bound.inverse ? UNSEEN : CANCELLED;
    if (w->d) multiply_diffuse(w->diffuse, C, D, w->d, w->is_bounded, unseen);

    for (Size j = 0; j < m; j++) column(w->gain, j)[j] = 1;
}

FUNCTION void predict(const System *s, Work *w, double *free, int64_t steps, int64_t time_index,
                      const Factor *before, Size augmented) {
    const bool predicts = predict_states(s, w, free, steps, time_index, before, augmented);
    predict_outputs(s, w);
    if (s->is_singular) find_terms(s, w, predicts, before);
}

/* 1 / the bound on each state. It follows this row's C and R, as ../diffuse.py explains. */
INLINE void find_inverse_bound(const System *s, const Work *w, Size output, double *inverse) {
    const Columns C = C_at(s, w->time_index).columns;
    const double noise = hypot(row_norm(chol_R_at(s, w->time_index), output, s->m),
                               s->bound.process_noise[output]);
    copy(inverse, s->bound.inverse, s->n);
    for (Size j = 0; noise && j < s->n; j++)
        if (s->bound.per_gain[j])
            inverse[j] = s->bound.per_gain[j] * (fabs(column(C, j)[output]) / noise);
        else inverse[j] *= fmin(s->bound.negligible[output] / noise, 1);
}

/* Whether a C that varies shows just one diffuse variable in this row. */
INLINE bool is_lone_regressor(const System *s, const double *row, Size d) {
    Size seen = 0;
    for (Size j = 0; j < d; j++) seen += row[j] != 0;
    return s->C.length > 1 && seen == 1;
}

/* Whether taking these shares of output i would send some state too far. */
INLINE bool is_unsafe(const System *s, const Work *w, Size i, const double *inverse) {
    const double deviation = row_norm(w->finite, i, w->width);
    for (Size j = 0; j < s->n; j++) {
        const Size r = w->states + j;
        if (fabs(w->share[r]) * deviation * inverse[j] < s->bound.trigger) continue;
        double variance = 0;
        for (Size k = 0; k < w->width; k++) {
            const double left = column(w->finite, k)[r] - w->share[r] * column(w->finite, k)[i];
            variance += left * left;
        }
        if (sqrt(variance) * inverse[j] >= s->bound.trigger) return true;
    }
    return false;
}

/* Replace the diffuse prior by a finite one. */
FUNCTION void take_bound(const System *s, Work *w, double *inverse) {
    double *sizes = w->row;
    for (Size j = 0; j < s->n; j++) inverse[j] = fmax(inverse[j], s->bound.inverse[j]);
    for (Size j = 0; j < w->d; j++)
        sizes[j] = bound_column(w->diffuse, w->d, j, w->states, s->n, inverse);
    for (Size j = 0; j < w->d; j++) {
        if (!sizes[j]) continue;
        copy(column(w->finite, w->width++), column(w->diffuse, j), w->diffuse.height);
        w->log_norm -= log(sizes[j]);
    }
    w->is_bounded = true;
}

/* Let output i tell one diffuse variable, and return its deviation in that variable. Or, if it sees
 * that too faintly, bound them all, and return 0. */
FUNCTION double condition_diffuse(const System *s, Work *w, Size i, Size end) {
    Size pivot;
    const double square = take_row(w->diffuse, w->d, i, w->row, &pivot);
    double *products = w->spare, *inverse = products + w->gain.height;
    memset(w->share, 0, sizeof(double) * w->gain.height);
    for (Size r = i + 1; r < end; r++) {
        products[r] = exact_dot(dense(w->diffuse, end, w->d), r, w->row, CANCELLED);
        w->share[r] = products[r] / square;
    }
    if (s->bound.inverse && !is_lone_regressor(s, w->row, w->d)) {
        find_inverse_bound(s, w, i, inverse);
        if (is_unsafe(s, w, i, inverse)) {
            take_bound(s, w, inverse);
            return 0;
        }
    }

    const double norm = sqrt(square), lead = w->row[pivot];
    for (Size r = i + 1; r < end; r++) {
        const double along = products[r] + column(w->diffuse, pivot)[r] * copysign(norm, lead);
        const double weight = -along / (square + norm * fabs(lead));
        for (Size j = 0; j < w->d; j++) {
            if (!w->row[j]) continue;
            double *entry = column(w->diffuse, j) + r;
            *entry = exact_sum(*entry, weight * w->row[j]);
        }
    }
    w->d--; /* the last column takes the place of the one that has been told */
    copy(column(w->diffuse, pivot) + i + 1, column(w->diffuse, w->d) + i + 1, end - i - 1);
    eliminate(w->gain, s->m + w->width, i, end, w->share, 1); /* and the finite columns beside it */
    return norm;
}

/* Condition on output i, and return its deviation: 0 if the outputs before it tell all it does. */
INLINE double condition_finite(Work *w, Size i, Size end) {
    const double least = DEPENDENT * w->terms[i] + TINY;
    const double norm =
        reflect(w->finite, &w->width, i, end, least * least, true, w->row, w->share);
    if (!norm) return 0;
    w->deviation[i] = norm;
    eliminate(w->gain, i + 1, i, end, w->share, 1 / norm);
    if (w->is_bounded) eliminate(w->diffuse, w->d, i, end, w->share, 1 / norm);
    return norm;
}

/* x(n|n) = x(n|n-1) + K e for a given K, whatever it is: the Joseph form, as a factor. */
FUNCTION void apply_gain(const System *s, Work *w, const bool *seen, const double *K) {
    for (double *c = w->gain.data; c < w->deviation; c += w->gain.height) {
        if (c >= w->next.data && c < w->diffuse.data) continue;
        const bool is_diffuse = c >= w->diffuse.data;
        for (Size i = 0; i < s->n; i++) {
            double change = 0, *entry = c + w->states + i;
            for (Size k = 0; k < s->m; k++)
                if (seen[k]) change -= K[i * s->m + k] * c[k];
            *entry = is_diffuse ? exact_sum(*entry, change) : *entry + change;
        }
    }
}

/* Condition on each output that is seen, with the optimal gain or a given one. */
FUNCTION void correct(const System *s, Work *w, const bool *seen, const double *given) {
    const Size width = w->width, d = w->d;
    const Size end = given ? s->m : w->end;
    if (given) apply_gain(s, w, seen, given);
    for (Size i = 0; i < s->m; i++) {
        if (!seen[i]) continue;
        const bool sees_diffuse = !w->is_bounded && !row_is_zero(w->diffuse, i, w->d);
        double deviation = sees_diffuse ? condition_diffuse(s, w, i, end) : 0;
        if (!deviation) deviation = condition_finite(w, i, end);
        if (deviation) w->log_norm -= s->log_base / 2 + log(deviation);
        else w->certain++;
    }
    if (!given) return;
    w->width = width; /* the states' rows have kept all their columns */
    w->d = d;
}

/* With a singular R, make a row exactly zero if it is only the rounding of its terms. */
INLINE void forget_rounding(const Work *w, Columns M, Size r, Size count) {
    if (row_norm(M, r, count) > DEPENDENT * w->terms[r]) return;
    for (Size k = 0; k < count; k++) column(M, k)[r] = 0;
}

/* Gather the states' rows into the next factor, which is lower triangular. */
INLINE void triangularize_states(const System *s, Work *w) {
    clear(w->next.data, w->diffuse.data);
    for (Size j = 0; j < s->n; j++) {
        const Size r = w->states + j;
        double *to = column(w->next, j);
        to[r] = reflect(w->finite, &w->width, r, w->end, TINY * TINY, false, w->row, to);
        if (s->is_singular) forget_rounding(w, w->next, r, j + 1);
    }
    w->is_triangular = true;
}

/* Store the diffuse columns, unless a bound has taken their place and no longer matters. */
INLINE void pack_diffuse(const System *s, const Factor *f, double *packed) {
    const Columns to = {packed + s->n * s->n, s->n};
    memset(to.data, 0, sizeof(double) * s->n * (s->d + 1));
    if (!f->d || (f->is_bounded && !any_depends_on_prior(f, s->bound.forgotten))) return;
    copy_columns(to, f->diffuse, s->n, f->d);
    *column(to, s->d) = f->is_bounded;
}

/* Store the factor of P(n|n), and return the number of its further columns.
 *
 * A factor need not be triangular. Each step adds only a column for each noise, so with few noises
 * it may stay wide for many steps, each of which then costs n² rather than n³. */
FUNCTION Size keep_factor(const System *s, Work *w, double *packed, bool stays_wide) {
    const Size n = s->n;
    if (!stays_wide) triangularize_states(s, w);
    for (Size j = 0; s->is_singular && stays_wide && j < n; j++)
        forget_rounding(w, w->finite, w->states + j, w->width);
    const Factor after = filtered_states(s, w);
    copy_columns((Columns){packed, n}, after.finite, n, after.width);
    if (s->d && after.width == n) pack_diffuse(s, &after, packed);
    return after.width - n;
}

/* Both row by row, as the runtime takes them. */
INLINE void read_gain(const System *s, const Work *w, double *K, double *whitener) {
    const Size m = s->m;
    for (Size i = 0; i < s->n; i++)
        for (Size j = 0; j < m; j++) K[i * m + j] = 0 - column(w->gain, j)[w->states + i];
    for (Size i = 0; i < m; i++) {
        const double inverse = w->deviation[i] ? 1 / w->deviation[i] : 0;
        for (Size j = 0; j < m; j++) whitener[i * m + j] = 0 + column(w->gain, j)[i] * inverse;
    }
}
