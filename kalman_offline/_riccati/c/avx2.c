#define AVX2
#include "recursion.h"

#if HAS_AVX2
#include "design.h"
#include "provide.h"
#include "score.h"
#include "smoother.h"

const Loops loops_avx2 = {design, sweep, score, provide};
#endif
