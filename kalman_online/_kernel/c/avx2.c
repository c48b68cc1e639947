#define AVX2
#include "kernel.h"

#if HAS_AVX2
#include "advance.h"

TARGET Stop advance_avx2(const Plan *plan, Job *job, double *scratch) {
    return advance(plan, job, scratch);
}
#endif
