/* The kernel's data. ../plan.py and ../job.py describe each field; nothing here knows of Python.
 * ../__init__.py lists the files in the order in which to read them. */
#pragma once

#include "provider.h"

#define MAX_SENSORS 4
#define MARGIN 4 /* zeros before and after a padded vector, which a sparse run may reach into */

typedef struct {
    int64_t patterns; /* 0 without a recovery table */
    int64_t longest_outage;
    const int64_t *sensor_bit, *successors;
    const bool *is_covered;
} Graph;

typedef struct {
    int64_t row, column, length, is_diagonal;
} Run;

typedef struct {
    const Run *runs;
    Size count;
    Stack values;
    Stack dense; /* the columns of the offset and the inputs */
} Sparse;

typedef struct {
    Sparse A, C;
    const double *K;
} SparseForm;

typedef struct {
    Size n, m, p;
    Size rows, cycle;
    int64_t horizon, period, settling;
    int input_lag, starts_predicted, is_complex, has_feedthrough;
    Stack dynamics, measurement, R_diagonal;
    const bool *observed;
    Size observed_length;
    bool is_all_observed;
    const double *closed_loop; /* NULL if ... */
    SparseForm sparse;         /* ... this serves instead */
    const int64_t *fast_until;
    const double *rounding_floor;
    Size nodes;
    const double *S, *std_pred;
    const int64_t *start_wait;
    const double *K, *whitener, *log_norm, *std_filt;
    Graph graph;
    const GainProvider *provider; /* NULL with stored gains */
    double gate;
    int64_t max_rejections;
} Plan;

typedef struct {
    int64_t steps, node, phase, adrift, rejections, latest, stage;
    uint16_t outages[MAX_SENSORS];
    double x[]; /* and then the last u */
} State;

typedef struct {
    double *x_pred, *innovation, *std, *nis, *loglik;
    uint8_t *status;
    int64_t *P_index; /* this and the next two are NULL unless outputs' deviations are wanted */
    double *output_std_pred, *output_std_filt;
} Details;

typedef enum { STEP, PREDICT, UPDATE, UPDATE_WITHOUT_INPUT } Action;

typedef struct {
    State *states;
    double *memory; /* the provider's, for each state */
    Action action;
    Size rows, span;        /* each state takes `span` rows in turn ... */
    const int64_t *which;   /* ... unless this names the state of each row */
    const int64_t *times;   /* NULL if each row's time index is its state's phase */
    const bool *is_planned; /* set if `times` is */
    const double *Y, *U;
    double *X;
    Details details; /* all NULL if not wanted */
    int stop_at;     /* bit GAP and bit CONTRADICTION, if the job is to stop at them */
    Size done;       /* in: the first row to take; out: the first row not taken */
} Job;

typedef enum {
    DONE, PAUSED, GAP, CONTRADICTION,
    ENDED, OUT_OF_TURN, BAD_SAMPLE, BAD_INPUT, TOO_LARGE, IMPRECISE
} Stop;
enum { MISSING = 1, PARTIAL = 2, REJECTED = 4, OFF_PLAN = 8 };
enum { COMPLETE, PREDICTED, INPUT_OWED };
enum { P_UNKNOWN = -1, P_PROVIDED = -2 };

#define NEVER ((int64_t)1 << 61)
#define ORDINARY 1e200 /* as in ../job.py */

static inline bool is_sparse(const Plan *plan) { return !plan->closed_loop; }

static inline Size memory_size(const Plan *plan) {
    return plan->provider ? plan->provider->memory_size : 0;
}

static inline Size state_bytes(const Plan *plan) {
    return sizeof(State) + sizeof(double) * (plan->n + plan->p);
}

static inline State *state_of(const Plan *plan, State *first, Size index) {
    return (State *)((char *)first + index * state_bytes(plan));
}

/* In doubles; `divide_scratch` in row.h divides it. */
static inline Size step_scratch_size(const Plan *plan) {
    const Size provider = plan->provider ? plan->provider->scratch_size : 0;
    const Size own = 4 * padded(plan->n) + (7 + plan->m) * padded(plan->m) + 4 * MARGIN;
    return own + memory_size(plan) + provider;
}

/* After that comes room for a copy of a state for each of up to four lanes. */
static inline Size scratch_size(const Plan *plan) {
    return ALIGNMENT_ROOM + step_scratch_size(plan) + 4 * state_bytes(plan) / sizeof(double);
}

/* A row at which a job stops leaves its state as it was. */
typedef Stop Kernel(const Plan *, Job *, double *scratch);
Kernel advance_baseline, advance_avx2;
