/* Written against the headers that release 440b52c exported from the schedules in ../v1.
 * printed.txt is what it printed with them. Never make that file again. */
#include <math.h>
#include <stdio.h>

#include "complex_model.h"
#include "diffuse.h"
#include "finite.h"
#include "given.h"
#include "periodic.h"
#include "steady.h"
#include "table.h"

static uint32_t seed = 1;

static double draw(void)
{
    seed = seed * 1664525u + 1013904223u;
    return (seed >> 20) / 4096.0;
}

/* Missing outputs, a gap, an infinite sample, a checkpoint, and a start that is moved. */
#define RUN(NAME) do { \
    NAME##_state s, saved; \
    double y[NAME##_OUTPUTS], u[NAME##_INPUTS + 1]; \
    NAME##_init(&s); \
    s.x[0] += 1; \
    saved = s; \
    for (int row = 0; row < 24; row++) { \
        for (int i = 0; i < NAME##_OUTPUTS; i++) { \
            y[i] = 10 * draw(); \
            if (draw() < 0.15 || (row >= 12 && row < 15)) y[i] = NAN; \
        } \
        for (int i = 0; i < NAME##_INPUTS; i++) u[i] = draw(); \
        if (row == 6) y[0] = INFINITY; \
        if (row == 8) saved = s; \
        if (row == 10) s = saved; \
        printf("%d", NAME##_step(&s, y, NAME##_INPUTS ? u : NULL)); \
        for (int i = 0; i < NAME##_STATES; i++) printf(" %.14g", s.x[i]); \
        printf("\n"); \
    } \
} while (0)

int main(void)
{
    RUN(complex_model);
    RUN(diffuse);
    RUN(finite);
    RUN(given);
    RUN(periodic);
    RUN(steady);
    RUN(table);
    return 0;
}
