/* Move a filter's state on by one row. ../state.py is the same in NumPy. */
#pragma once

#include "gains.h"

/* The wait after a row that drifts, if it was `adrift` before. */
INLINE int64_t longer_adrift(const Plan *plan, const State *state, int64_t adrift, Size used) {
    if (!plan->settling) return NEVER;
    /* Each missing sample lengthens the wait, up to a bound that covers any polynomial growth. */
    int64_t wait = adrift + (adrift / 4 < plan->settling);
    if (wait < plan->settling) wait = plan->settling;
    /* In the start each gap multiplies the error, up to a bound past which that would overflow. */
    const bool is_same_gap = adrift && state->outages[0] && !used;
    if (is_same_gap || wait / 75 >= plan->settling) return wait;
    wait += plan->start_wait[state->node];
    return wait < NEVER ? wait : NEVER;
}

INLINE Size next_node(const Plan *plan, Size node, int64_t pattern) {
    if (plan->graph.patterns) return plan->graph.successors[pattern * plan->nodes + node];
    return row_after(plan, node, 1);
}

INLINE void advance_state(const Plan *plan, State *state, double *memory, const Row *row,
                          const Choice *choice, const double *next_memory) {
    const int64_t adrift = state->adrift;
    /* One by one, as they were just written. A vector's load would wait for those stores. */
    for (Size i = 0; i < plan->n; i++) state->x[i] = row->x[i];
    copy(state->x + plan->n, row->u, plan->p);
    count_steps(plan, state, 1);
    if (choice->drifts) state->adrift = longer_adrift(plan, state, adrift, choice->used);
    if (choice->is_provided) {
        state->adrift = !choice->rejoins;
        memcpy(memory, next_memory, sizeof(double) * memory_size(plan));
    }
    state->latest = choice->rejoins ? 2 * state->node : choice->P_index;
    state->node = next_node(plan, state->node, choice->pattern);
    if (choice->pattern) {
        for (int sensor = 0; sensor < MAX_SENSORS; sensor++)
            state->outages[sensor] = next_outage(state, sensor, choice->pattern);
    } else { /* every sensor reported */
        memset(state->outages, 0, sizeof state->outages);
    }
}
