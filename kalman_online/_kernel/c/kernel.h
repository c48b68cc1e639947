/* The kernel's data. ../plan.py describes each field; nothing here knows of Python. */
#pragma once

#include "provider.h"

typedef struct {
    Size n, m, p;
    Size rows, cycle, folds_from;
    int64_t horizon, period, settling;
    int input_lag, starts_predicted, is_complex;
    Stack dynamics, measurement;
    const bool *observed;
    Size observed_length;
    bool is_all_observed;
    const double *folded;
    const double *K, *S, *whitener, *log_norm, *std_pred, *std_filt;
    const int64_t *after_seen, *after_lost; /* NULL without a recovery table */
    const GainProvider *provider;               /* NULL with stored gains */
    double gate;
    int64_t max_rejections;
} Plan;

typedef struct {
    int64_t steps, node, phase, adrift, rejections;
    double x[]; /* then the last u, then the provider's memory */
} State;

typedef struct {
    double *x_pred, *innovation, *std, *nis, *loglik;
    uint8_t *status;
} Details;

typedef struct {
    State *states;
    Size rows, span;       /* each state takes `span` rows in turn ... */
    const int64_t *which;  /* ... unless this names the state of each row */
    const int64_t *slices; /* if set, each row's slice of the dynamics; only 0 is on the plan */
    const double *Y, *U;
    double *X;
    Details details; /* all NULL if not wanted */
    bool stop_at_gap;
    Size done; /* in: the first row to take; out: the first row not taken */
} Job;

typedef enum { DONE, GAP, ENDED, BAD_SAMPLE, BAD_INPUT } Stop;
enum { MISSING = 1, PARTIAL = 2, REJECTED = 4, OFF_PLAN = 8 };

static inline Size memory_size(const Plan *plan) {
    return plan->provider ? plan->provider->memory_size : 0;
}

static inline Size state_bytes(const Plan *plan) {
    return sizeof(State) + sizeof(double) * (plan->n + plan->p + memory_size(plan));
}

/* In doubles; `carve` in update.h divides it. */
static inline Size scratch_size(const Plan *plan) {
    Size provider = plan->provider ? plan->provider->scratch_size : 0;
    Size own = 4 * padded(plan->n) + (5 + plan->m) * padded(plan->m);
    return ALIGNMENT_ROOM + own + memory_size(plan) + provider;
}

/* A row at which a job stops leaves its state as it was. */
typedef Stop Kernel(const Plan *, Job *, double *scratch);
Kernel advance_baseline, advance_avx2;
