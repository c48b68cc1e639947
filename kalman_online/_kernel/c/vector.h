/* One vector type, so that one body compiles as baseline and, with AVX2 defined, as AVX2+FMA. */
#pragma once

#include "common.h"

#ifdef AVX2
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#else
#define LANES 2
#define TARGET
#endif

#define VECTORS(size) (((size) + LANES - 1) / LANES)
#define INLINE static inline TARGET __attribute__((always_inline))
#define FUNCTION static TARGET __attribute__((noinline))

typedef double Vec __attribute__((vector_size(8 * LANES), aligned(8)));

#ifdef AVX2
INLINE Vec splat(double a) { return _mm256_set1_pd(a); }
INLINE Vec multiply_add(Vec a, Vec b, Vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE double total(Vec v) { return (v[0] + v[2]) + (v[1] + v[3]); }
#else
INLINE Vec splat(double a) { return (Vec){a, a}; }
INLINE Vec multiply_add(Vec a, Vec b, Vec c) { return a * b + c; }
INLINE double total(Vec v) { return v[0] + v[1]; }
#endif

INLINE Vec load(const double *from) { return *(const Vec *)from; }
INLINE void store(double *to, Vec v) { *(Vec *)to = v; }

INLINE double inner(const double *a, const double *b, Size count) {
    double sum = 0;
    for (Size i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* For a few numbers this beats a call to memcpy. */
INLINE void copy(double *to, const double *from, Size count) {
    const Size whole = count & -LANES;
    for (Size i = 0; i < whole; i += LANES) store(to + i, load(from + i));
    for (Size i = whole; i < count; i++) to[i] = from[i];
}
