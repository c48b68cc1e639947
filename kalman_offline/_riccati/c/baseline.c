#include "design.h"
#include "provide.h"
#include "score.h"
#include "smoother.h"

const Loops loops_baseline = {design, sweep, score, provide};
