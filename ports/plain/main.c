/* Run both packages' C without Python, and compare each result with the stored one. */
#include <stdio.h>
#include <stdlib.h>

#include "cases.h"

#define TOLERANCE 1e-9 /* of the largest finite number in a result */

typedef struct {
    const char *name;
    Kernel *advance;
    const Loops *loops;
} Variant;

static int comparisons, failures;

/* The program is short, so nothing is freed. */
static void *bytes(Size count) {
    void *memory = calloc(count + 1, 1);
    if (!memory) abort();
    return memory;
}

static double *doubles(Size count) { return bytes(count * sizeof(double)); }

static void require(bool holds, const Case *c, const char *what) {
    comparisons++;
    if (holds) return;
    failures++;
    printf("FAILED: %s: %s\n", c->name, what);
}

static bool is_close(const double *ours, const double *stored, Size count) {
    double largest = 0;
    for (Size i = 0; i < count; i++)
        if (isfinite(stored[i])) largest = fmax(largest, fabs(stored[i]));
    for (Size i = 0; i < count; i++) {
        const bool is_near = fabs(ours[i] - stored[i]) <= TOLERANCE * largest;
        if (!is_near && ours[i] != stored[i]) return false;
    }
    return true;
}

static void check_design(const Case *c, const Variant *variant) {
    const System *s = &c->replanner.system;
    const Size n = s->n, m = s->m, rows = c->replanner.rows;
    Design job = {
        .count = rows,
        .chol_P = doubles(factor_size(s)),
        .K = doubles(rows * n * m),
        .P_pred = doubles(rows * n * n),
        .P_filt = doubles(rows * n * n),
        .S = doubles(rows * m * m),
        .whitener = doubles(rows * m * m),
        .log_norm = doubles(rows),
    };
    memcpy(job.chol_P, c->sweep.chol_P, factor_size(s) * sizeof(double));
    require(variant->loops->design(s, &job) == FINISHED, c, "design stopped");
    require(is_close(job.K, c->K, rows * n * m), c, "the gains");
}

static bool never(void) { return false; }

static void check_smoother(const Case *c, const Variant *variant) {
    const Size count = c->rows * c->plan.n;
    Sweep job = c->sweep;
    job.is_interrupted = never;
    job.swamped_row = -1;
    job.budget = 20000; /* so small that the smoother must repeat parts of its forward pass */
    job.X = doubles(count);
    job.std = doubles(count);
    require(variant->loops->sweep(&c->replanner.system, &job) == FINISHED, c, "smoothing stopped");
    require(is_close(job.X, c->smoothed, count), c, "the smoothed states");
    require(is_close(job.std, c->smoothed_std, count), c, "the smoothed deviations");
}

/* Filter the case's data from the prior, and return the estimates. */
static double *filter(const Case *c, const Variant *variant, const Plan *plan, Details details) {
    Job job = {
        .states = memcpy(bytes(state_bytes(plan)), c->start, state_bytes(plan)),
        .memory = doubles(memory_size(plan)),
        .rows = c->rows,
        .span = c->rows,
        .Y = c->Y,
        .U = c->U,
        .X = doubles(c->rows * plan->n),
        .details = details,
    };
    double *scratch = doubles(scratch_size(plan));
    Stop stop = PAUSED;
    while (stop == PAUSED) stop = variant->advance(plan, &job, scratch);
    require(stop == DONE, c, "the filter stopped");
    return job.X;
}

static Details room_for_details(const Case *c) {
    return (Details){
        .x_pred = doubles(c->rows * c->plan.n),
        .innovation = doubles(c->rows * c->plan.m),
        .std = doubles(c->rows * c->plan.n),
        .nis = doubles(c->rows),
        .loglik = doubles(c->rows),
        .status = bytes(c->rows),
    };
}

static void check_stored_gains(const Case *c, const Variant *variant) {
    const Size count = c->rows * c->plan.n;
    const double *fast = filter(c, variant, &c->plan, (Details){0});
    const double *traced = filter(c, variant, &c->plan, room_for_details(c));
    require(is_close(fast, c->filtered, count), c, "the estimates from stored gains");
    require(!memcmp(fast, traced, count * sizeof(double)), c, "the same bits from trace and run");
}

static void check_replanning(const Case *c, const Variant *variant) {
    const Size count = c->rows * c->plan.n;
    Replanner replanner = c->replanner;
    const System *s = &replanner.system;
    replanner.provider = (GainProvider){s->n, s->m, replanner_memory_size(s),
                                        gain_size(s) + work_size(s), variant->loops->provide};
    Plan plan = c->plan;
    plan.provider = &replanner.provider;
    const Details details = room_for_details(c);
    const double *X = filter(c, variant, &plan, details);
    require(is_close(X, c->replanned, count), c, "the replanned estimates");
    require(is_close(details.std, c->replanned_std, count), c, "the replanned deviations");
}

static void check(Variant variant) {
    for (const Case *c = cases; c < cases + case_count; c++) {
        check_design(c, &variant);
        check_smoother(c, &variant);
        check_stored_gains(c, &variant);
        check_replanning(c, &variant);
    }
    printf("Ran %d models on the %s kernel.\n", (int)case_count, variant.name);
}

int main(void) {
    check((Variant){"baseline", advance_baseline, &loops_baseline});
#if HAS_AVX2
    if (runs_avx2()) check((Variant){"avx2", advance_avx2, &loops_avx2});
#endif
    printf("%d of %d checks failed.\n", failures, comparisons);
    return failures != 0;
}
