/* The recursion without data: a schedule's rows. `design` in ../reference.py is the same. */
#pragma once

#include <stdlib.h>

#include "step.h"

INLINE void design_row(const System *s, Design *job, Size t, double *space) {
    const Size n = s->n, m = s->m, steps = job->first + t;
    Work w;
    const Factor before = unpack(s, job->chol_P, 0);
    predict(s, &w, space, steps, steps, &before, 0);
    const Factor predicted = predicted_states(s, &w);
    const Factor outputs = predicted_outputs(s, &w);
    if (job->P_pred) write_covariance(job->P_pred + t * n * n, &predicted, w.spare);
    if (job->S) write_covariance(job->S + t * m * m, &outputs, w.spare);

    const bool *observed = s->observed + wrap(steps, s->observed_length) * m;
    const double *given = job->gains.data ? at(&job->gains, steps) : NULL;
    correct(s, &w, observed, given);
    keep_factor(s, &w, job->chol_P, false);
    const Factor filtered = filtered_states(s, &w);
    if (job->P_filt) write_covariance(job->P_filt + t * n * n, &filtered, w.spare);
    read_gain(s, &w, job->K + t * n * m, job->whitener + t * m * m);
    job->log_norm[t] = w.log_norm;
    if (job->factors) copy(job->factors + t * factor_size(s), job->chol_P, factor_size(s));
}

FUNCTION Outcome design(const System *s, Design *job) {
    double *space = malloc(sizeof(double) * work_size(s));
    if (!space) return OUT_OF_MEMORY;
    const unsigned before = flush_subnormals();
    for (Size t = 0; t < job->count; t++) design_row(s, job, t, space);
    restore_subnormals(before);
    free(space);
    return FINISHED;
}
