/* What the runtime's kernel and the offline recursion share. */
#pragma once

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "vector.h"

#define PI 3.14159265358979323846

/* Vectors in memory are padded with zeros to a multiple of four numbers. */
static inline Size padded(Size size) { return (size + 3) & ~(Size)3; }

/* A vector across two cache lines takes twice as long, so buffers have room to start on one. */
#define ALIGNMENT_ROOM 8
static inline double *aligned(double *buffer) {
    return buffer + (64 - (uintptr_t)buffer % 64) % 64 / 8;
}

/* Matrices of one size, with time first. Time wraps round, so a constant has length 1. */
typedef struct {
    const double *data;
    Size length, size;
} Stack;

static inline Size wrap(int64_t index, Size length) {
    if (length == 1) return 0;
    return index < length ? index : index % length;
}

static inline const double *at(const Stack *stack, int64_t index) {
    return stack->data + wrap(index, stack->length) * stack->size;
}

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
