#include "recursion.h"

#if HAS_AVX2
#define AVX2
#include "design.h"
#include "sweep.h"

const Loops loops_avx2 = {design, sweep, provide};
#endif
