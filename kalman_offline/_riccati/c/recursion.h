/* The recursion's data. ../records.py describes each field; nothing here knows of Python.
 *
 * A factor is stored as columns of n numbers: n finite ones, then d diffuse ones, and if there are
 * any of those, one more whose first number says whether a bound has replaced the diffuse prior.
 * Once nothing is diffuse, up to `slack` further finite columns may take the place of those. A
 * filter's memory has room for either, and ends with the number of further columns. */
#pragma once

#include "provider.h"

typedef struct {
    const double *inverse, *per_gain, *process_noise, *negligible; /* all NULL without a bound */
    double trigger, forgotten;
} Bound;

/* For each four rows of a matrix, how many columns are not zero in them, and then which: n + 1
 * numbers in all. NULL for a matrix that is taken as dense. */
typedef const int32_t *Pattern;

typedef struct {
    Size n, m, q, d, slack;
    Stack A, G_chol_Q, C, chol_R; /* as padded columns */
    Pattern A_pattern, C_pattern;
    const bool *observed;
    Size observed_length;
    int starts_predicted, is_singular;
    double log_base;
    Bound bound;
} System;

/* The rows of a schedule. */
typedef struct {
    Size first, count;
    double *chol_P; /* in: before the first row; out: after the last */
    Stack gains;    /* no data for optimal gains */
    double *K, *whitener, *log_norm;
    double *P_pred, *P_filt, *S, *factors; /* NULL if not wanted */
} Design;

/* A pass over recorded data. */
typedef struct {
    Size count;
    const double *Y;
    Stack drive;
    const int64_t *entry; /* NULL if the step is the time index */
    const double *chol_P, *mean;
    int mean_is_predicted;
    Size budget; /* how many numbers the smoother may keep of the forward pass */
    bool (*is_interrupted)(void);
    double *white, *X, *std, *P, *output_std; /* NULL if not wanted, */
    double *K, *whitener, *innovation;        /* and so are these */
    double log_norm, nis;                     /* the rest are the totals */
    Size certain, swamped_row, updates;
} Sweep;

/* The backward pass that gives the score. */
typedef struct {
    Size count, pair_count;
    const double *K, *whitener, *white;
    const int64_t *time_index, *pairs;
    bool (*is_interrupted)(void);
    double *terms, *first;
} Score;

typedef struct {
    GainProvider provider;
    System system;
    Size rows, cycle;
    const double *factors, *scale, *log_norm;
} Replanner;

static inline Size factor_size(const System *s) { return s->n * (s->n + s->d + (s->d > 0)); }

static inline Size memory_size(const System *s) {
    const Size wide = s->n * (s->n + s->slack);
    return (wide > factor_size(s) ? wide : factor_size(s)) + (s->slack > 0);
}

/* The most variables that the smoother follows at a time. */
static inline Size most_variables(const System *s) { return s->n + s->d + s->slack; }

/* In doubles; `lay_out` in step.h divides it. */
static inline Size work_size(const System *s) {
    const Size height = padded(s->m) + padded(s->n) + padded(most_variables(s));
    const Size columns = 2 * s->m + 2 * s->n + s->q + 2 * s->d + s->slack;
    const Size spare = s->m + s->n + s->d + s->slack;
    return ALIGNMENT_ROOM + (columns + spare + 3) * height + padded(columns);
}

/* The gain, the whitener, and the deviations of the states and twice of the outputs. */
static inline Size gain_size(const System *s) {
    return s->n * s->m + s->m * s->m + s->n + 2 * s->m;
}

typedef enum { FINISHED, OUT_OF_MEMORY, INTERRUPTED } Outcome;

typedef struct {
    Outcome (*design)(const System *, Design *);
    Outcome (*sweep)(const System *, Sweep *);
    Outcome (*score)(const System *, const Score *);
    bool (*provide)(const GainProvider *, const Request *, Gain *, double *memory, double *scratch);
} Loops;

extern const Loops loops_baseline, loops_avx2;
