/* What would make an estimate wrong in silence. ../guard.py is the same, and gives the reasons. */
#pragma once

#include "gains.h"

#define LARGEST 1e301
#define VAST_GROWTH 1e6
#define AGREEMENT 1e-8

INLINE bool overflows(const Plan *plan, const Row *row, const Choice *choice,
                      const Scratch *scratch) {
    const Size n = plan->n;
    if (!all_within(row->x, n, DBL_MAX)) return true;
    if (choice->is_provided && !all_finite(scratch->next_memory, memory_size(plan))) return true;
    if (row->is_ordinary) return false;
    affine(row->spare, n, at(&plan->dynamics, row->time), row->u, plan->p, row->x, n);
    return !all_within(row->x, n, LARGEST) || !all_within(row->spare, n, LARGEST);
}

INLINE bool is_lost_in_rounding(const Plan *plan, const Row *row, const Choice *choice) {
    for (Size i = 0; i < plan->n; i++) {
        const double size = fabs(row->x_pred[i]);
        if (DBL_EPSILON * size <= plan->rounding_floor[i]) continue;
        const double std = choice->gain.std[i];
        const double allowed = std > plan->rounding_floor[i] ? std : plan->rounding_floor[i];
        const bool is_coarse = DBL_EPSILON * size > allowed;
        if (!is_coarse || size <= 4 * fabs(row->x[i])) continue;
        const double nis = whitened_square(choice->gain.whitener, row->innovation, plan->m);
        const double change = fabs(row->x_pred[i] - row->x[i]);
        if (nis > 0 && change > VAST_GROWTH * sqrt(nis) * allowed) return true;
    }
    return false;
}

/* Whether output j has no noise, and the gain takes no notice of it. */
INLINE bool is_known_exactly(const Plan *plan, const Row *row, const Gain *gain, Size j) {
    if (gain->whitener[j * plan->m + j] != 0 || at(&plan->R_diagonal, row->time)[j] != 0)
        return false;
    for (Size i = 0; i < plan->n; i++)
        if (gain->K[i * plan->m + j] != 0) return false;
    return true;
}

/* Entry i of |offset| + |M_u| |u| + |M_x| |x|, from the columns of an affine map. */
INLINE double size_of_terms(const Plan *plan, const double *M, Size height, Size i, const double *u,
                            const double *x) {
    double sum = fabs(M[i]);
    for (Size k = 0; k < plan->p; k++) sum += fabs(M[(1 + k) * height + i] * u[k]);
    for (Size k = 0; k < plan->n; k++) sum += fabs(M[(1 + plan->p + k) * height + i] * x[k]);
    return sum;
}

FUNCTION bool disagrees(const Plan *plan, const State *state, Row row, Size j, double *y_fit) {
    const double *dynamics = at(&plan->dynamics, row.time);
    const double *measurement = at(&plan->measurement, row.time);
    for (Size i = 0; i < plan->n; i++)
        row.spare[i] = fabs(row.x[i]) +
                       size_of_terms(plan, dynamics, padded(plan->n), i, row.driving_u, state->x);
    const double terms = size_of_terms(plan, measurement, padded(plan->m), j, row.u, row.spare);
    affine(y_fit, plan->m, measurement, row.u, plan->p, row.x, plan->n);
    return fabs(row.y[j] - y_fit[j]) > AGREEMENT * terms;
}

/* Why the job should stop at this row, whose estimate has been worked out but not yet kept. */
INLINE Stop guard(const Plan *plan, const Job *job, const State *state, const Row *row,
                  const Choice *choice, const Scratch *scratch) {
    if (overflows(plan, row, choice, scratch)) return TOO_LARGE;
    if (choice->drifts && job->stop_at >> GAP & 1) return GAP;
    if (!choice->used || choice->P_index == P_UNKNOWN) return DONE;
    if (is_lost_in_rounding(plan, row, choice)) return IMPRECISE;
    if (!(job->stop_at >> CONTRADICTION & 1)) return DONE;
    for (Size j = 0; j < plan->m; j++)
        if (row->seen[j] && is_known_exactly(plan, row, &choice->gain, j) &&
            disagrees(plan, state, *row, j, scratch->y_pred))
            return CONTRADICTION;
    return DONE;
}
