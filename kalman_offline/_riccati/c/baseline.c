#include "design.h"
#include "provide.h"
#include "smoother.h"

const Loops loops_baseline = {design, sweep, provide};
