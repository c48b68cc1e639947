/* The fast path. While every planned sample arrives, a step is one product with a stored matrix,
 * the filter's closed-loop form:
 *
 *     x(n) = c + K y(n) + H u(n-1) + J u(n) + F x(n-1)
 *
 * It never refuses a row. It stops before any that is unusual, and step.h decides. */
#pragma once

#include "kernel.h"
#include "products.h"

#define BATCH 4 /* series that advance together */

INLINE Size smaller(Size a, Size b) { return a < b ? a : b; }

INLINE bool has_fast_form(const Plan *plan, Size node) {
    return node < plan->rows && node < plan->fast_until[node];
}

INLINE bool may_go_fast(const Plan *plan, const State *state) {
    const bool is_replanning = plan->provider && state->adrift;
    return has_fast_form(plan, state->node) && !is_replanning && state->stage == COMPLETE;
}

/* The schedule's row so many steps after `row`. One past the last, if the schedule ends there. */
INLINE Size row_after(const Plan *plan, Size row, Size steps) {
    const Size excess = row + steps - plan->rows;
    if (excess < 0) return row + steps;
    if (!plan->cycle) return plan->rows;
    return plan->rows - plan->cycle + wrap(excess, plan->cycle);
}

INLINE void count_steps(const Plan *plan, State *state, int64_t steps) {
    state->steps += steps;
    state->phase = plan->period ? wrap(state->phase + steps, plan->period) : state->steps;
    state->adrift = state->adrift > steps ? state->adrift - steps : 0;
}

/* Copy y with zeros for the outputs that this step does not have. False if another is unusual. */
INLINE bool fill_unplanned(const Plan *plan, int64_t row, const double *y, double *filled) {
    const bool *observed = plan->observed + wrap(row, plan->observed_length) * plan->m;
    for (Size j = 0; j < plan->m; j++) {
        if (isinf(y[j]) || (observed[j] && !all_within(y + j, 1, ORDINARY))) return false;
        filled[j] = observed[j] ? y[j] : 0;
    }
    return true;
}

INLINE bool fails_gate(const Plan *plan, double nis) {
    return plan->gate < INFINITY && !(nis <= plan->gate * plan->gate);
}

INLINE double log_likelihood(const Plan *plan, double log_norm, double nis) {
    return log_norm - (plan->is_complex ? nis : nis / 2);
}

/* Hold a whole row against the gate, and write its details if they are wanted. */
INLINE bool passes_gate(const Plan *plan, const Details *details, Size t, Size row, Terms terms,
                        double *scratch) {
    const Size n = terms.n, m = terms.m;
    double *x_pred = scratch;
    double *e = scratch + padded(n);
    const double *driving_u = plan->input_lag ? terms.last_u : terms.u;
    affine(x_pred, n, at(&plan->dynamics, row), driving_u, terms.p, terms.x, n);
    affine(e, m, at(&plan->measurement, row), terms.u, terms.p, x_pred, n);
    for (Size j = 0; j < m; j++) e[j] = terms.y[j] - e[j];
    const double nis = whitened_square(plan->whitener + row * m * m, e, m);
    if (fails_gate(plan, nis)) return false;
    if (details->status) {
        copy(details->x_pred + t * n, x_pred, n);
        copy(details->std + t * n, plan->std_filt + row * n, n);
        for (Size j = 0; j < m; j++) details->innovation[t * m + j] = e[j];
        details->nis[t] = nis;
        details->loglik[t] = log_likelihood(plan, plan->log_norm[row], nis);
        details->status[t] = 0;
        if (details->P_index) details->P_index[t] = 2 * row;
    }
    return true;
}

/* Move a state on by so many planned steps, the last of which had this estimate and input. */
INLINE void record_steps(const Plan *plan, State *state, Size steps, const double *x, Size n,
                         const double *u, Size p) {
    Size last_row = state->node;
    const bool is_steady = plan->cycle == 1 && last_row == plan->rows - 1;
    if (!is_steady) {
        last_row = row_after(plan, last_row, steps - 1);
        state->node = row_after(plan, last_row, 1);
    }
    copy(state->x, x, n);
    copy(state->x + n, u, p);
    state->latest = state->adrift >= steps ? P_UNKNOWN : 2 * last_row;
    memset(state->outages, 0, sizeof state->outages);
    count_steps(plan, state, steps);
}

/* Take up to `count` rows from `first` on, until one needs more care. Returns how many. */
typedef Size FastPath(const Plan *, const Job *, State *, Size first, Size count, double *scratch);

/* Arguments that are constants become unrolled loops; `vectors` is 0 for a tall model.
 *
 * One series mostly waits for its own last step, so a `batch` of them, which stand at one node,
 * can share the processor. They take all their rows or none. */
INLINE Size fast_path(const Plan *plan, const Job *job, State *state, Size first, Size count,
                      double *scratch, Size batch, bool is_gated, Size vectors, Size n, Size m,
                      Size p) {
    const Size height = padded(n), size = height * (1 + m + 2 * p + n), rows = plan->rows;
    const double *Y = job->Y + first * m;
    const double *U = job->U + first * p;
    const double *last_u[BATCH];
    double *X = job->X + first * n;
    double *spare = scratch + 2 * height;
    double registers[BATCH * TILE * LANES];
    double *x = vectors ? registers : scratch;
    double *next = vectors ? registers : scratch + height;
    Size row = state->node, t = 0;
    for (Size s = 0; s < batch; s++) {
        const double *from = state_of(plan, state, s)->x;
        if (n == 1) store(x + s * height, splat(from[0]));
        else copy(x + s * height, from, n);
        last_u[s] = from + n;
    }

    /* In stretches: the first step, the rest of the rows or a cycle, or the steady state. */
    while (t < count && has_fast_form(plan, row)) {
        const bool is_first = !state->steps && !t;
        const bool moves = plan->cycle != 1 || row < rows - 1;
        const double *M = plan->closed_loop + (is_first ? rows : row) * size;
        Size end = count;
        if (is_first) end = 1;
        else if (moves) end = smaller(count, t + plan->fast_until[row] - row);
        for (; t < end; t++, row += moves, M += moves * size) {
            UNROLL(4)
            for (Size s = 0; s < batch; s++) {
                const Size place = s * count + t;
                Terms terms = {Y + place * m, last_u[s], U + place * p, x + s * height,
                               m, p, n, .is_scalar = vectors && n == 1};
                if (!all_within(terms.u, p, ORDINARY)) goto stop;
                if (UNLIKELY(!all_within(terms.y, m, ORDINARY))) {
                    if (is_gated || !fill_unplanned(plan, row, terms.y, spare)) goto stop;
                    terms.y = spare;
                }
                if (is_gated && !passes_gate(plan, &job->details, first + t, row, terms, spare))
                    goto stop;
                if (vectors && n == 2) sum_pair(next + s * height, M, terms);
                else if (vectors) sum_tile(next + s * height, vectors, M, height, terms);
                else sum_any_height(next, M, height, &terms);
                copy(X + place * n, next + s * height, n);
                last_u[s] = terms.u;
            }
            double *previous = x;
            x = next;
            next = previous;
        }
        if (row == rows) row -= plan->cycle;
    }
stop:
    /* An estimate that has overflowed never comes back, so it is enough to look from the end. */
    for (Size s = 0; s < batch; s++)
        while (t && !all_finite(X + (s * count + t - 1) * n, n)) t--;
    if (!t || (batch > 1 && t < count)) return 0;
    for (Size s = 0; s < batch; s++) {
        const Size last = s * count + t - 1;
        record_steps(plan, state_of(plan, state, s), t, X + last * n, n, U + last * p, p);
    }
    return t;
}

/* The loops for one size of model. `gated` also writes the details of a trace. */
typedef struct {
    FastPath *plain, *gated, *batched;
} FastPaths;

#define LOOP(name, ...)                                                                        \
    FUNCTION Size name(const Plan *plan, const Job *job, State *state, Size first, Size count, \
                       double *scratch) {                                                      \
        return fast_path(plan, job, state, first, count, scratch, __VA_ARGS__);                \
    }
#define SINGLE(name, ...) \
    LOOP(plain_##name, 1, false, __VA_ARGS__) LOOP(gated_##name, 1, true, __VA_ARGS__)

/* Only the smallest models gain by batches: the others keep the processor busy alone. */
#define FIXED_SIZES(F) F(1, 1) F(2, 1) F(2, 2) F(3, 1) F(3, 2) F(4, 1) F(4, 2)
#define SMALL_SIZES(F) \
    F(1) F(2) F(3) F(4) F(5) F(6) F(7) F(8) F(9) F(10) F(11) F(12) F(13) F(14) F(15) F(16)
#define FIXED(n, m)                      \
    SINGLE(n##_##m, VECTORS(n), n, m, 0) \
    LOOP(batched_##n##_##m, BATCH, false, VECTORS(n), n, m, 0)
#define SMALL(n) SINGLE(n, VECTORS(n), n, plan->m, plan->p)
FIXED_SIZES(FIXED)
SMALL_SIZES(SMALL)
SINGLE(tall, 0, plan->n, plan->m, plan->p)

INLINE const FastPaths *choose_fast_paths(const Plan *plan) {
#define FIXED_ENTRY(n, m) [n][m] = {plain_##n##_##m, gated_##n##_##m, batched_##n##_##m},
#define SMALL_ENTRY(n) [n][0] = {plain_##n, gated_##n},
    /* By states and outputs, where 0 stands for any number. */
    static const FastPaths table[17][3] = {
        [0][0] = {plain_tall, gated_tall}, FIXED_SIZES(FIXED_ENTRY) SMALL_SIZES(SMALL_ENTRY)};
    const FastPaths *by_outputs = table[plan->n <= 16 ? plan->n : 0];
    const bool has_fixed_size = !plan->p && plan->m <= 2 && by_outputs[plan->m].plain;
    return has_fixed_size ? &by_outputs[plan->m] : &by_outputs[0];
}
