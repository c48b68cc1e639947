/* The recursion's data. ../system.py describes each field; nothing here knows of Python.
 * A root is n + d columns of n numbers: n finite ones, then d diffuse ones. */
#pragma once

#include "provider.h"

typedef struct {
    Size n, m, q, d;
    Stack A, noise, C, sensor; /* as padded columns */
    const bool *observed;
    Size observed_length;
    int starts_predicted, is_singular;
    double log_base;
} System;

typedef struct {
    Size first, count;
    double *root; /* in: before the first row; out: after the last */
    Stack gains;  /* no data for optimal gains */
    double *K, *P_pred, *P_filt, *S, *whitener, *log_norm, *roots; /* roots may be NULL */
} Design;

typedef struct {
    Size count;
    const double *Y;
    Stack drive;
    const double *root, *mean;
    int mean_is_predicted;
    double *white, *X, *P; /* NULL if not wanted */
    double log_norm, nis;  /* out: summed over the steps */
} Sweep;

typedef struct {
    GainProvider provider;
    System system;
    Size rows, cycle;
    const double *roots, *scale, *log_norm;
} Replanner;

/* In doubles; `lay_out` in step.h divides it. */
static inline Size work_size(const System *s) {
    Size height = padded(s->m) + padded(s->n) + padded(s->n + s->d);
    Size columns = 2 * s->m + 2 * s->n + s->q + s->d;
    return ALIGNMENT_ROOM + (columns + s->m + s->n + s->d + 3) * height + padded(columns);
}

typedef struct {
    bool (*design)(const System *, Design *); /* these two are false when memory runs out */
    bool (*sweep)(const System *, Sweep *);
    bool (*provide)(const GainProvider *, const Request *, Gain *, double *memory, double *scratch);
} Loops;

extern const Loops loops_baseline, loops_avx2;
