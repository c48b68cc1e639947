/* An alpha-beta or alpha-beta-gamma tracker, as one writes it by hand: steady gains, and no
 * check of anything. gains.h defines each coefficient NAME, and in fixed point its NAME_SHIFT. */
#include "filter.h"
#include "gains.h"

/* Each width rounds in the way that is quicker for it on a Cortex-M0. */
#if BITS == 16
#define LOCAL int32_t
#define TIMES(name, value) (((((int32_t)(value) * name) >> (name##_SHIFT - 1)) + 1) >> 1)
#elif BITS == 32
#define LOCAL int32_t
#define TIMES(name, value) \
    (int32_t)(((int64_t)(value) * name + ((int64_t)1 << (name##_SHIFT - 1))) >> name##_SHIFT)
#else
#define LOCAL float
#define TIMES(name, value) (name * (value))
#endif

static WORD x[STATES];
WORD *const estimate = x;

void start(void) {}

static inline __attribute__((always_inline)) void track(WORD *axis, WORD y)
{
#if STATES == 2 * OUTPUTS
    const LOCAL position = axis[0] + TIMES(DT, axis[1]);
    const LOCAL e = y - position;
    axis[0] = position + TIMES(ALPHA, e);
    axis[1] += TIMES(BETA, e);
#else
    const LOCAL position = axis[0] + TIMES(DT, axis[1]) + TIMES(HALF_DT2, axis[2]);
    const LOCAL velocity = axis[1] + TIMES(DT_A, axis[2]);
    const LOCAL e = y - position;
    axis[0] = position + TIMES(ALPHA, e);
    axis[1] = velocity + TIMES(BETA, e);
    axis[2] += TIMES(GAMMA, e);
#endif
}

int step(const WORD *y)
{
    track(&x[0], y[0]);
    track(&x[STATES / OUTPUTS], y[1]);
#if OUTPUTS == 3
    track(&x[2 * STATES / OUTPUTS], y[2]);
#endif
    return 0;
}
