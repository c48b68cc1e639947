/* What the runtime's kernel and the offline recursion share. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef ptrdiff_t Size;

/* Vectors in memory are padded with zeros to a multiple of four numbers. */
static inline Size padded(Size size) { return (size + 3) & ~(Size)3; }

/* A vector across two cache lines takes twice as long, so buffers have room to start on one. */
#define ALIGNMENT_ROOM 8
static inline double *aligned(double *buffer) { return buffer + (-(uintptr_t)buffer & 63) / 8; }

/* Matrices of one size, with time first. Time wraps round, so a constant has length 1. */
typedef struct {
    const double *data;
    Size length, size;
} Stack;

static inline Size wrap(int64_t index, Size length) {
    return length == 1 ? 0 : index < length ? index : index % length;
}

static inline const double *at(const Stack *stack, int64_t index) {
    return stack->data + wrap(index, stack->length) * stack->size;
}

#if defined(__x86_64__)
#include <immintrin.h>
#define HAS_AVX2 1
static inline bool runs_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
/* What decays to zero passes through subnormal numbers, which cost x86 a hundred cycles each. */
static inline unsigned flush_subnormals(void) {
    unsigned before = _mm_getcsr();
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
