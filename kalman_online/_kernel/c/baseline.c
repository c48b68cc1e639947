#include "advance.h"

Stop advance_baseline(const Plan *plan, Job *job, double *scratch) {
    return advance(plan, job, scratch);
}
