/* The state update for any row: lost, partial, rejected or replanned.
 * ../reference.py is the same in NumPy, and the easier one to read first. */
#pragma once

#include "cruise.h"

#define NEVER ((int64_t)1 << 61)

typedef struct {
    double *x_pred, *y_pred, *innovation, *completed, *S, *memory, *provider;
    bool *seen;
} Scratch;

INLINE Scratch carve(const Plan *plan, double *free) {
    Size n = padded(plan->n), m = padded(plan->m);
    Scratch s;
    free += 3 * n + m; /* the fast path's */
    s.x_pred = free, free += n;
    s.y_pred = free, free += m;
    s.innovation = free, free += m;
    s.completed = free, free += m;
    s.seen = (bool *)free, free += m;
    s.S = free, free += plan->m * m;
    s.memory = free, s.provider = free + memory_size(plan);
    return s;
}

/* Give each missing innovation its mean, given the others, so that K e = K S[:,o] S[o,o]⁻¹ e[o].
 * Returns the nis of the others. */
FUNCTION double complete(const Plan *plan, const double *stored, const Scratch *s,
                         double *log_norm) {
    Size m = plan->m;
    double *S = s->S, *rest = s->completed, nis = 0;
    copy(S, stored, m * m);
    copy(rest, s->innovation, m);
    *log_norm = 0;
    for (Size i = 0; i < m; i++) {
        double variance = S[i * m + i];
        if (!s->seen[i] || !(variance > 1e-14 * stored[i * m + i])) continue;
        nis += rest[i] * rest[i] / variance;
        *log_norm -= log((plan->is_complex ? M_PI : 2 * M_PI) * variance) / 2;
        for (Size j = 0; j < m; j++) {
            if (j <= i && s->seen[j]) continue;
            double share = S[j * m + i] / variance;
            rest[j] -= share * rest[i];
            for (Size k = 0; k < m; k++) S[j * m + k] -= share * S[i * m + k];
        }
    }
    for (Size i = 0; i < m; i++) rest[i] = s->seen[i] ? s->innovation[i] : -rest[i];
    return nis;
}

/* Each lost sample lengthens the wait, up to a bound that covers any polynomial growth. */
INLINE int64_t longer_adrift(const Plan *plan, int64_t adrift) {
    if (!plan->settling) return NEVER;
    if (adrift < plan->settling) return plan->settling;
    return adrift / 4 < plan->settling ? adrift + 1 : adrift;
}

INLINE bool may_cruise(const Plan *plan, const State *state) {
    return plan->folds_from <= state->node && state->node < plan->rows &&
           !(plan->provider && state->adrift);
}

FUNCTION Stop careful_step(const Plan *plan, const Job *job, State *state, Size t, Cruise *alone,
                           double *scratch) {
    const Scratch carved = carve(plan, scratch), *s = &carved;
    const Size n = plan->n, m = plan->m, p = plan->p, node = state->node;
    const double *y = job->Y + t * m, *u = job->U + t * p;
    double *last_u = state->x + n, *memory = last_u + p, *x = job->X + t * n;
    const GainProvider *provider = plan->provider;

    const bool past_end = !plan->cycle && node == plan->rows;
    if (past_end && (!provider || state->steps == plan->horizon)) return ENDED;
    if (!all_finite(u, p)) return BAD_INPUT;
    const bool *observed = plan->observed + wrap(state->phase, plan->observed_length) * m;
    Size planned = 0, present = 0;
    for (Size j = 0; j < m; j++) {
        if (isinf(y[j])) return BAD_SAMPLE;
        s->seen[j] = observed[j] && !isnan(y[j]) && !isnan(y[j ^ plan->is_complex]);
        planned += observed[j], present += s->seen[j];
    }

    /* Predict. */
    const int64_t slice = job->slices ? job->slices[t] : state->phase;
    const double *driving = plan->input_lag ? last_u : u;
    if (plan->starts_predicted && !state->steps) copy(s->x_pred, state->x, n);
    else affine(s->x_pred, n, at(&plan->dynamics, slice), driving, p, state->x, n);
    affine(s->y_pred, m, at(&plan->measurement, slice), u, p, s->x_pred, n);
    for (Size j = 0; j < m; j++) s->innovation[j] = s->seen[j] ? y[j] - s->y_pred[j] : 0;

    /* Find the gain. */
    Request request = {state->steps, slice, node, s->seen, state->adrift ? memory : NULL};
    bool replans = provider && (state->adrift || present < planned || past_end ||
                                (job->slices && slice));
    bool rejoins = false;
    const double *e = s->innovation;
    Gain gain;
    if (replans) rejoins = provider->provide(provider, &request, &gain, s->memory, s->provider);
    else gain = (Gain){plan->K + node * n * m, plan->whitener + node * m * m,
                       plan->std_filt + node * n, plan->log_norm[node]};
    double nis = NAN;
    if (present && present < planned && !replans) {
        nis = complete(plan, plan->S + node * m * m, s, &gain.log_norm);
        e = s->completed;
    } else if (present && (job->details.nis || plan->gate < INFINITY)) {
        nis = whitened_square(gain.whitener, e, m);
    }

    /* After too many rejections in a row, the gate stays open until a sample passes it. */
    const bool is_outlier = nis > plan->gate * plan->gate;
    const bool rejects = is_outlier && state->rejections < plan->max_rejections;
    const Size used = rejects ? 0 : present;
    if (rejects && provider) {
        memset(s->seen, 0, m);
        rejoins = provider->provide(provider, &request, &gain, s->memory, s->provider);
        replans = true;
    }

    const bool is_lost = planned && !used;
    const bool follows_table = is_lost && plan->after_lost && plan->after_lost[node] >= 0;
    const bool drifts = used < planned && !replans && !follows_table;
    if (drifts && job->stop_at_gap) return GAP;
    const bool is_unsure = !replans && (drifts || state->adrift);

    if (job->details.status) {
        const Details *d = &job->details;
        const double *std = follows_table ? plan->std_pred + node * n : gain.std;
        copy(d->x_pred + t * n, s->x_pred, n);
        for (Size j = 0; j < m; j++) {
            bool arrived = observed[j] && !isnan(y[j]) && !isnan(y[j ^ plan->is_complex]);
            d->innovation[t * m + j] = arrived ? s->innovation[j] : NAN;
        }
        for (Size i = 0; i < n; i++) d->std[t * n + i] = is_unsure ? NAN : std[i];
        d->nis[t] = nis;
        d->loglik[t] = used ? gain.log_norm - (plan->is_complex ? nis : nis / 2) : 0;
        d->status[t] = (present == planned ? 0 : present ? PARTIAL : MISSING) |
                       (rejects ? REJECTED : 0) |
                       (replans || is_unsure || is_lost || node >= plan->rows ? OFF_PLAN : 0);
    }
    if (present && plan->gate < INFINITY)
        state->rejections = is_outlier ? state->rejections + rejects : 0;

    /* Correct: as the fast path does if it would have taken this row, so that the bits agree. */
    if (used == planned && !replans && may_cruise(plan, state)) {
        alone(plan, job, state, t, 1, scratch);
        return DONE;
    }
    for (Size i = 0; i < n; i++)
        state->x[i] = x[i] = s->x_pred[i] + (used ? inner(gain.K + i * m, e, m) : 0);
    copy(last_u, u, p);

    const int64_t adrift = state->adrift;
    count_steps(plan, state, 1);
    if (drifts) state->adrift = longer_adrift(plan, adrift);
    if (replans) state->adrift = !rejoins, copy(memory, s->memory, provider->memory_size);
    if (plan->after_seen)
        state->node = follows_table ? plan->after_lost[node]
                      : is_lost     ? node
                                    : plan->after_seen[node];
    else if (!past_end)
        state->node = node + 1 < plan->rows ? node + 1 : plan->rows - plan->cycle;
    return DONE;
}

INLINE bool are_abreast(const Plan *plan, State *first) {
    for (Size s = 0; s < ABREAST; s++) {
        const State *state = state_of(plan, first, s);
        if (!may_cruise(plan, state) || state->node != first->node || state->steps != first->steps)
            return false;
    }
    return true;
}

INLINE Stop advance(const Plan *plan, Job *job, double *scratch) {
    const bool is_plain = !job->details.status && !job->slices && plan->gate == INFINITY;
    const bool may_watch = !job->slices && plan->is_all_observed;
    const Cruises *cruises = choose_cruises(plan);
    const Size span = job->span;
    Size t = job->done, series = t ? t / span : 0;
    Stop stop = DONE;

    scratch = aligned(scratch);
    const unsigned before = flush_subnormals();
    for (; t < job->rows && !stop; series++) {
        State *state = state_of(plan, job->states, job->which ? job->which[t] : series);
        const Size end = job->which ? t + 1 : (series + 1) * span;
        if (is_plain && !job->which && t + ABREAST * span <= job->rows && cruises->abreast &&
            t + span == end && series % ABREAST == 0 && are_abreast(plan, state) &&
            cruises->abreast(plan, job, state, t, span, scratch)) {
            t += ABREAST * span, series += ABREAST - 1;
            continue;
        }
        while (t < end) {
            if (may_cruise(plan, state)) {
                if (is_plain) t += cruises->alone(plan, job, state, t, end - t, scratch);
                else if (may_watch && state->steps && !state->adrift && !state->rejections)
                    t += cruises->watching(plan, job, state, t, end - t, scratch);
            }
            if (t == end || (stop = careful_step(plan, job, state, t, cruises->alone, scratch)))
                break;
            t++;
        }
    }
    restore_subnormals(before);
    job->done = t;
    return stop;
}
