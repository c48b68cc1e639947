/* All that depends on the compiler or the processor. The rest of the C is plain C11.
 *
 * One body of code compiles for each kind of vector: AVX2 with FMA in a file that defines AVX2
 * before any include, and otherwise SSE2, NEON or plain C. -DPLAIN_C forces the last. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef ptrdiff_t Size;

#if defined(__GNUC__) || defined(__clang__)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define NEVER_INLINE static __attribute__((noinline))
#define WITH_AVX2 __attribute__((target("avx2,fma")))
#define IS_CONSTANT(value) __builtin_constant_p(value)
#define UNLIKELY(condition) __builtin_expect(condition, 0)
#define PRAGMA(text) _Pragma(#text)
#define UNROLL(times) PRAGMA(GCC unroll times)
#else
#ifdef _MSC_VER
#define ALWAYS_INLINE static __forceinline
#define NEVER_INLINE static __declspec(noinline)
#else
#define ALWAYS_INLINE static inline
#define NEVER_INLINE static
#define PLAIN_C 1
#endif
#define WITH_AVX2
#define IS_CONSTANT(value) false
#define UNLIKELY(condition) (condition)
#define UNROLL(times)
#endif

#if (defined(__x86_64__) || defined(_M_X64)) && !defined(_M_ARM64EC) && !defined(PLAIN_C)
#define HAS_AVX2 1 /* in the build; `runs_avx2` asks the processor */
#include <immintrin.h>
#ifdef _MSC_VER
#include <intrin.h>
static inline bool runs_avx2(void) {
    const int fma_osxsave_avx = 1 << 12 | 1 << 27 | 1 << 28;
    int registers[4];
    __cpuid(registers, 1);
    if ((registers[2] & fma_osxsave_avx) != fma_osxsave_avx) return false;
    const bool system_saves_vectors = (_xgetbv(0) & 6) == 6;
    __cpuidex(registers, 7, 0);
    return system_saves_vectors && (registers[1] & 1 << 5);
}
#else
static inline bool runs_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
#endif
/* What decays to zero passes through subnormal numbers, which cost x86 a hundred cycles each. */
static inline unsigned flush_subnormals(void) {
    const unsigned before = _mm_getcsr();
    _mm_setcsr(before | _MM_FLUSH_ZERO_ON);
    return before;
}
static inline void restore_subnormals(unsigned before) { _mm_setcsr(before); }
#else
#define HAS_AVX2 0
static inline bool runs_avx2(void) { return false; }
static inline unsigned flush_subnormals(void) { return 0; }
static inline void restore_subnormals(unsigned before) { (void)before; }
#endif

#if HAS_AVX2 && defined(AVX2)
#define TARGET WITH_AVX2
#else
#define TARGET
#endif
#define INLINE ALWAYS_INLINE TARGET
#define FUNCTION NEVER_INLINE TARGET

/* A Vec holds LANES numbers, and only these functions look inside it. No address need be aligned.
 *   multiply_add   a b + c, rounded once where the processor can
 *   total          the sum of the lanes
 *   gather         lane i is from[i stride]
 *   scatter        the reverse
 *   scatter_pairs  lane i of a and of b go side by side, to to + i stride */
#if HAS_AVX2 && defined(AVX2)
#define LANES 4
typedef __m256d Vec;
INLINE Vec splat(double a) { return _mm256_set1_pd(a); }
INLINE Vec load(const double *from) { return _mm256_loadu_pd(from); }
INLINE void store(double *to, Vec v) { _mm256_storeu_pd(to, v); }
INLINE Vec vec_add(Vec a, Vec b) { return _mm256_add_pd(a, b); }
INLINE Vec vec_multiply(Vec a, Vec b) { return _mm256_mul_pd(a, b); }
INLINE Vec vec_divide(Vec a, Vec b) { return _mm256_div_pd(a, b); }
INLINE Vec vec_max(Vec a, Vec b) { return _mm256_max_pd(a, b); }
INLINE Vec multiply_add(Vec a, Vec b, Vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE void scatter_pairs(double *to, Size stride, Vec a, Vec b) {
    _mm256_storeu2_m128d(to + 2 * stride, to, _mm256_unpacklo_pd(a, b));
    _mm256_storeu2_m128d(to + 3 * stride, to + stride, _mm256_unpackhi_pd(a, b));
}
INLINE Vec gather(const double *from, Size stride) {
    return _mm256_setr_pd(from[0], from[stride], from[2 * stride], from[3 * stride]);
}
#elif HAS_AVX2
#define LANES 2
typedef __m128d Vec;
INLINE Vec splat(double a) { return _mm_set1_pd(a); }
INLINE Vec load(const double *from) { return _mm_loadu_pd(from); }
INLINE void store(double *to, Vec v) { _mm_storeu_pd(to, v); }
INLINE Vec vec_add(Vec a, Vec b) { return _mm_add_pd(a, b); }
INLINE Vec vec_multiply(Vec a, Vec b) { return _mm_mul_pd(a, b); }
INLINE Vec vec_divide(Vec a, Vec b) { return _mm_div_pd(a, b); }
INLINE Vec vec_max(Vec a, Vec b) { return _mm_max_pd(a, b); }
INLINE Vec multiply_add(Vec a, Vec b, Vec c) { return _mm_add_pd(_mm_mul_pd(a, b), c); }
INLINE void scatter_pairs(double *to, Size stride, Vec a, Vec b) {
    store(to, _mm_unpacklo_pd(a, b));
    store(to + stride, _mm_unpackhi_pd(a, b));
}
INLINE Vec gather(const double *from, Size stride) { return _mm_setr_pd(from[0], from[stride]); }
#elif (defined(__aarch64__) || defined(_M_ARM64)) && !defined(PLAIN_C)
#include <arm_neon.h>
#define LANES 2
typedef float64x2_t Vec;
INLINE Vec splat(double a) { return vdupq_n_f64(a); }
INLINE Vec load(const double *from) { return vld1q_f64(from); }
INLINE void store(double *to, Vec v) { vst1q_f64(to, v); }
INLINE Vec vec_add(Vec a, Vec b) { return vaddq_f64(a, b); }
INLINE Vec vec_multiply(Vec a, Vec b) { return vmulq_f64(a, b); }
INLINE Vec vec_divide(Vec a, Vec b) { return vdivq_f64(a, b); }
INLINE Vec vec_max(Vec a, Vec b) { return vmaxq_f64(a, b); }
INLINE Vec multiply_add(Vec a, Vec b, Vec c) { return vfmaq_f64(c, a, b); }
INLINE void scatter_pairs(double *to, Size stride, Vec a, Vec b) {
    store(to, vzip1q_f64(a, b));
    store(to + stride, vzip2q_f64(a, b));
}
INLINE Vec gather(const double *from, Size stride) {
    return vcombine_f64(vld1_f64(from), vld1_f64(from + stride));
}
#else
#define LANES 2
typedef struct {
    double low, high;
} Vec;
INLINE Vec splat(double a) { return (Vec){a, a}; }
INLINE Vec gather(const double *from, Size stride) { return (Vec){from[0], from[stride]}; }
INLINE Vec load(const double *from) { return gather(from, 1); }
INLINE void store(double *to, Vec v) {
    to[0] = v.low;
    to[1] = v.high;
}
INLINE Vec vec_add(Vec a, Vec b) { return (Vec){a.low + b.low, a.high + b.high}; }
INLINE Vec vec_multiply(Vec a, Vec b) { return (Vec){a.low * b.low, a.high * b.high}; }
INLINE Vec vec_divide(Vec a, Vec b) { return (Vec){a.low / b.low, a.high / b.high}; }
INLINE Vec vec_max(Vec a, Vec b) {
    return (Vec){a.low > b.low ? a.low : b.low, a.high > b.high ? a.high : b.high};
}
INLINE Vec multiply_add(Vec a, Vec b, Vec c) { return vec_add(vec_multiply(a, b), c); }
INLINE void scatter_pairs(double *to, Size stride, Vec a, Vec b) {
    store(to, (Vec){a.low, b.low});
    store(to + stride, (Vec){a.high, b.high});
}
#endif

#define VECTORS(size) (((size) + LANES - 1) / LANES)

INLINE double lane_of(Vec v, Size index) {
    double lanes[LANES];
    store(lanes, v);
    return lanes[index];
}

INLINE void scatter(double *to, Size stride, Vec v) {
    for (Size i = 0; i < LANES; i++) to[i * stride] = lane_of(v, i);
}

INLINE double total(Vec v) {
#if LANES == 4
    return (lane_of(v, 0) + lane_of(v, 2)) + (lane_of(v, 1) + lane_of(v, 3));
#else
    return lane_of(v, 0) + lane_of(v, 1);
#endif
}
