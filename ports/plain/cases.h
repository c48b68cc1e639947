/* A model, its data, and the results that the NumPy references gave. cases.py writes the cases. */
#pragma once

#include "kernel.h"

/* Each package has a function of this name, and only here do they meet. */
#define memory_size replanner_memory_size
#include "recursion.h"
#undef memory_size

typedef struct {
    const char *name;
    Size rows;
    Plan plan;           /* the schedule, for the runtime */
    Replanner replanner; /* the model, for the recursion */
    Sweep sweep;         /* the data, for the smoother */
    const State *start;
    const double *Y, *U;
    const double *K, *filtered, *replanned, *replanned_std, *smoothed, *smoothed_std; /* results */
} Case;

extern const Case cases[];
extern const Size case_count;
