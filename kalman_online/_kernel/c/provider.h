/* The protocol by which someone else supplies the gains of a filter that has left its plan.
 * It mirrors GainProvider in ../../_core/provider.py, and travels in a capsule. */
#pragma once

#include "common.h"

#define PROVIDER_CAPSULE "kalman_online.GainProvider"

typedef struct {
    const double *K;        /* n × m */
    const double *whitener; /* m × m */
    const double *std;      /* n */
    double log_norm;
    /* m each: √diag(C P Cᴴ), without R. They may be NULL unless the request wants them. */
    const double *output_std_pred, *output_std_filt;
} Gain;

typedef struct {
    int64_t steps;        /* taken before this one */
    int64_t slice;        /* of the model's time axes */
    int64_t row;          /* of the schedule, had the filter kept to it */
    const bool *seen;     /* m */
    const double *memory; /* what the last call left, or NULL if the filter was on its plan */
    bool wants_output_std;
} Request;

typedef struct GainProvider {
    Size n, m, memory_size, scratch_size;
    /* Sets the gain, which may point into scratch, and the next memory. Returns whether the filter
     * is back on its plan after this step. Needs no GIL, and may run in several threads at once. */
    bool (*provide)(const struct GainProvider *, const Request *, Gain *, double *memory,
                   double *scratch);
} GainProvider;
