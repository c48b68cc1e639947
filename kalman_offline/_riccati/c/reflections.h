/* Householder reflections of a factor's columns. ../reflections.py is the same in NumPy. */
#pragma once

#include "columns.h"

/* The lanes after `lane`, and zeros. */
INLINE Vec below(Vec v, Size lane) {
    static const double keep[] = {0, 0, 0, 0, 1, 1, 1, 1};
    return lane < 0 ? v : v * load(keep + 3 - lane);
}

/* Copy row i to `row`. Returns its squared norm, and the place of its largest entry. */
INLINE double take_row(Columns M, Size count, Size i, double *row, Size *pivot) {
    double sum = 0, largest = -1;
    *pivot = 0;
    for (Size j = 0; j < count; j++) {
        row[j] = column(M, j)[i];
        double square = row[j] * row[j];
        *pivot = square > largest ? j : *pivot;
        largest = square > largest ? square : largest;
        sum += square;
    }
    return sum;
}

#define TILE 3 /* vectors of rows that a reflection takes at a time */

/* Add `weight` times row[j] to each column j, in so many vectors of rows from the top. */
INLINE void add_rows(Columns M, Size count, Size vectors, const Vec *weight, const double *row) {
#pragma GCC unroll 2
    for (Size j = 0; j < count; j++) {
        const Vec entry = splat(row[j]);
        for (Size v = 0; v < vectors; v++) {
            double *to = column(M, j) + v * LANES;
            store(to, multiply_add(weight[v], entry, load(to)));
        }
    }
}

typedef struct {
    const double *row; /* without its pivot, whose place the last entry has taken */
    Size pivot, rest;
    double lead, norm, inverse, scale;
} Reflection;

/* Reflect so many vectors of rows from the top. Of these, the first up to `own` are done with. */
INLINE void reflect_rows(Columns M, Size vectors, Size own, bool subtracts, const Reflection *h,
                         double *result) {
    Vec pivot[TILE], taken[TILE] = {{0}}, dot[TILE], odd[TILE] = {{0}};
    for (Size v = 0, r = 0; v < vectors; v++, r += LANES) {
        pivot[v] = load(column(M, h->pivot) + r);
        store(column(M, h->pivot) + r, load(column(M, h->rest) + r));
        if (subtracts) {
            taken[v] = below(pivot[v], own - r) / splat(-h->lead);
            pivot[v] = multiply_add(taken[v], splat(h->lead), pivot[v]);
        }
        dot[v] = pivot[v] * splat(h->lead);
    }
    if (subtracts) add_rows(M, h->rest, vectors, taken, h->row);
#pragma GCC unroll 2
    for (Size j = 0; j < h->rest; j++) /* two sums in turn, so that neither waits */
        for (Size v = 0; v < vectors; v++) {
            const Vec sum = multiply_add(load(column(M, j) + v * LANES), splat(h->row[j]), odd[v]);
            odd[v] = dot[v];
            dot[v] = sum;
        }
    for (Size v = 0, r = 0; v < vectors; v++, r += LANES) {
        dot[v] += odd[v];
        const Vec share = below(dot[v] * splat(h->inverse), own - r);
        store(result + r, multiply_add(taken[v], splat(-h->norm), share));
        dot[v] =
            multiply_add(pivot[v], splat(copysign(h->norm, h->lead)), dot[v]) * splat(h->scale);
    }
    add_rows(M, h->rest, vectors, dot, h->row);
}

/* Reflect the columns so that one holds all of row i, and move that one out, to `result`: its rows
 * from i + 1 up to `end`. Returns the row's norm, or 0, with no change, if its square is no more
 * than `negligible`. ../reflections.py explains the pivot, and `subtracts`. */
INLINE double reflect(Columns M, Size *count, Size i, Size end, double negligible, bool subtracts,
                      double *row, double *result) {
    Size pivot;
    const double square = take_row(M, *count, i, row, &pivot);
    if (square <= negligible) return 0;
    const double norm = sqrt(square);
    const double lead = row[pivot];
    const double scale = -1 / (square + norm * fabs(lead));
    *count -= 1;
    const Reflection h = {row, pivot, *count, lead, norm, 1 / norm, scale};
    row[pivot] = row[h.rest];

    Size r = (i + 1) / LANES * LANES;
    for (; r + (TILE - 1) * LANES < end; r += TILE * LANES)
        reflect_rows(from_row(M, r), TILE, i - r, subtracts, &h, result + r);
    if (r + LANES < end) reflect_rows(from_row(M, r), 2, i - r, subtracts, &h, result + r);
    else if (r < end) reflect_rows(from_row(M, r), 1, i - r, subtracts, &h, result + r);
    return norm;
}

/* Take `factor` × share[r] times row i from each row r, from i + 1 up to `end`. */
INLINE void eliminate(Columns M, Size count, Size i, Size end, const double *share, double factor) {
    for (Size j = 0; j < count; j++) {
        const Vec weight = splat(-factor * column(M, j)[i]);
        for (Size r = (i + 1) / LANES * LANES; r < end; r += LANES)
            store(column(M, j) + r, multiply_add(load(share + r), weight, load(column(M, j) + r)));
    }
}
