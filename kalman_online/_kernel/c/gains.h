/* Where a row's gain comes from, and the gate. ../gains.py is the same in NumPy. */
#pragma once

#include "table.h"

typedef struct {
    Gain gain;
    const double *e; /* what K multiplies */
    double nis;      /* NaN for a row without samples, and if no one needs it */
    Size used;       /* how many samples correct the state */
    int64_t P_index, pattern, entry;
    bool is_provided, rejoins;
    bool is_outlier, is_rejected;
    bool drifts;
} Choice;

/* Give each missing innovation its mean, given the others, so that K e = K S[:,o] S[o,o]⁻¹ e[o].
 * Returns the nis of the others. */
FUNCTION double complete(const Plan *plan, const double *stored, const bool *seen,
                         const double *innovation, double *S, double *rest, double *log_norm) {
    const Size m = plan->m;
    double nis = 0;
    copy(S, stored, m * m);
    copy(rest, innovation, m);
    *log_norm = 0;
    for (Size i = 0; i < m; i++) {
        const double variance = S[i * m + i];
        const bool is_informative = variance > 1e-14 * stored[i * m + i];
        if (!seen[i] || !is_informative) continue;
        nis += rest[i] * rest[i] / variance;
        *log_norm -= log((plan->is_complex ? PI : 2 * PI) * variance) / 2;
        for (Size j = 0; j < m; j++) {
            if (j <= i && seen[j]) continue;
            const double share = S[j * m + i] / variance;
            rest[j] -= share * rest[i];
            for (Size k = 0; k < m; k++) S[j * m + k] -= share * S[i * m + k];
        }
    }
    for (Size i = 0; i < m; i++) rest[i] = seen[i] ? innovation[i] : -rest[i];
    return nis;
}

INLINE void ask_provider(const Plan *plan, const Job *job, const State *state, const Row *row,
                         const bool *seen, const Scratch *scratch, Choice *choice) {
    const Request request = {state->steps, row->time, state->node, seen,
                             .memory = state->adrift ? row->memory : NULL,
                             .wants_output_std = job->details.P_index != NULL};
    Gain gain = {0};
    choice->rejoins = plan->provider->provide(plan->provider, &request, &gain,
                                              scratch->next_memory, scratch->provider);
    choice->gain = gain;
    choice->is_provided = true;
}

/* The node's gain for the samples that are present, or else the one for a complete row. */
INLINE void take_stored(const Plan *plan, Size node, const Row *row, Choice *choice) {
    const Size n = plan->n, m = plan->m;
    if (row->present == row->planned) {
        choice->entry = node;
    } else if (plan->graph.patterns) {
        choice->pattern = missing_pattern(plan, row->seen);
        if (row->present && has_gain(plan, choice->pattern, row->seen))
            choice->entry = choice->pattern * plan->nodes + node;
    }
    const Size i = choice->entry < 0 ? node : choice->entry;
    choice->gain = (Gain){.K = plan->K + i * n * m,
                          .whitener = plan->whitener + i * m * m,
                          .std = plan->std_filt + i * n,
                          .log_norm = plan->log_norm[i]};
}

INLINE Choice choose_gain(const Plan *plan, const Job *job, const State *state, const Row *row,
                          const Scratch *scratch) {
    const Size m = plan->m, node = state->node;
    const bool is_complete = row->present == row->planned;
    const bool is_on_plan =
        is_complete && row->is_planned && !state->adrift && !is_past_end(plan, state);
    Choice choice = {.e = row->innovation, .nis = NAN, .used = row->present, .entry = -1};

    if (plan->provider && !is_on_plan)
        ask_provider(plan, job, state, row, row->seen, scratch, &choice);
    else
        take_stored(plan, node, row, &choice);
    if (!row->present) return choice;

    if (choice.entry < 0 && !choice.is_provided) {
        double log_norm;
        choice.nis = complete(plan, plan->S + node * m * m, row->seen, row->innovation, scratch->S,
                              scratch->completed, &log_norm);
        choice.gain.log_norm = log_norm;
        choice.e = scratch->completed;
    } else if (job->details.nis || plan->gate < INFINITY) {
        choice.nis = whitened_square(choice.gain.whitener, row->innovation, m);
    }
    return choice;
}

/* Treat an outlier as missing. After too many in a row, they are accepted until a sample fits. */
INLINE void apply_gate(const Plan *plan, const Job *job, const State *state, const Row *row,
                       const Scratch *scratch, Choice *choice) {
    choice->is_outlier = row->present && fails_gate(plan, choice->nis);
    choice->is_rejected = choice->is_outlier && state->rejections < plan->max_rejections;
    if (!choice->is_rejected) return;
    choice->used = 0;
    if (plan->provider) {
        memset(scratch->none_seen, 0, plan->m);
        ask_provider(plan, job, state, row, scratch->none_seen, scratch, choice);
    }
}

/* Say which covariance belongs to the estimate, now that the samples to be used are known. */
INLINE void choose_covariance(const Plan *plan, const State *state, const Row *row,
                              Choice *choice) {
    const Size node = state->node;
    if (choice->is_provided) {
        choice->P_index = P_PROVIDED;
        return;
    }
    choice->P_index = 2 * choice->entry;
    if (choice->used < row->planned) {
        const bool has_table = plan->graph.patterns;
        if (has_table && !choice->used) {
            choice->pattern = plan->graph.patterns - 1;
            choice->P_index = 2 * node + 1;
            choice->gain.std = plan->std_pred + node * plan->n;
        }
        const bool is_stored = choice->P_index >= 0;
        choice->drifts = !(has_table && is_stored && covers(plan, state, choice->pattern));
    }
    if (choice->drifts || state->adrift) choice->P_index = P_UNKNOWN;
}
