#include "design.h"
#include "sweep.h"

const Loops loops_baseline = {design, sweep, provide};
