/* The header that `kalman export` wrote. */
#include "filter.h"
#include "tracker.h"

static tracker_state state;
WORD *const estimate = state.x;

void start(void)
{
    tracker_init(&state);
}

int step(const WORD *y)
{
    return tracker_step(&state, y, NULL);
}
