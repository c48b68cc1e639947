/* Look a row with missing samples up in the recovery table. ../table.py is the same in NumPy. */
#pragma once

#include "row.h"

/* A bit for each sensor of which no output is seen. */
INLINE int64_t missing_pattern(const Plan *plan, const bool *seen) {
    int64_t pattern = plan->graph.patterns - 1;
    for (Size j = 0; j < plan->m; j++)
        if (seen[j]) pattern &= ~plan->graph.sensor_bit[j];
    return pattern;
}

/* Whether the table holds a gain for a partial row: each sensor must be whole or missing. */
INLINE bool has_gain(const Plan *plan, int64_t pattern, const bool *seen) {
    for (Size j = 0; j < plan->m; j++)
        if (!seen[j] && !(plan->graph.sensor_bit[j] & pattern)) return false;
    return pattern > 0;
}

/* How many rows a sensor has missed on end, after a row of this pattern. */
INLINE uint16_t next_outage(const State *state, int sensor, int64_t pattern) {
    const uint16_t outage = state->outages[sensor];
    return pattern >> sensor & 1 ? outage + (outage < UINT16_MAX) : 0;
}

/* Whether the table still knows the covariance after a row of this pattern. */
INLINE bool covers(const Plan *plan, const State *state, int64_t pattern) {
    for (int sensor = 0; sensor < MAX_SENSORS; sensor++)
        if (next_outage(state, sensor, pattern) > plan->graph.longest_outage) return false;
    return plan->graph.is_covered[pattern * plan->nodes + state->node];
}
