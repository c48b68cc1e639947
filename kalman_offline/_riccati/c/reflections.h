/* Householder reflections of a factor's columns. ../reflections.py is the same in NumPy. */
#pragma once

#include "columns.h"

#define TILE 4 /* vectors of rows that a reflection takes at a time */
#define SHORT_ROW 16 /* a longer one would wait on each sum in turn */

/* The lanes after `lane`, and zeros. */
INLINE Vec below(Vec v, Size lane) {
    static const double keep[] = {0, 0, 0, 0, 1, 1, 1, 1};
    return lane < 0 ? v : vec_multiply(v, load(keep + 3 - lane));
}

/* Copy row i to `row`. Returns its squared norm, and the place of its largest entry. */
INLINE double take_row(Columns M, Size count, Size i, double *row, Size *pivot) {
    double sum = 0, largest = -1;
    Size j = 0;
    *pivot = 0;
    if (count > SHORT_ROW) {
        Vec sums = splat(0), most = splat(0);
        for (; j + LANES <= count; j += LANES) {
            const Vec entries = gather(column(M, j) + i, M.height);
            const Vec squares = vec_multiply(entries, entries);
            store(row + j, entries);
            sums = vec_add(sums, squares);
            most = vec_max(most, squares);
        }
        sum = total(sums);
        for (Size lane = 0; lane < LANES; lane++) {
            *pivot = lane_of(most, lane) > largest ? lane : *pivot;
            largest = lane_of(most, lane) > largest ? lane_of(most, lane) : largest;
        }
        while (*pivot + LANES < j && row[*pivot] * row[*pivot] < largest) *pivot += LANES;
    }
    for (; j < count; j++) {
        row[j] = column(M, j)[i];
        const double square = row[j] * row[j];
        *pivot = square > largest ? j : *pivot;
        largest = square > largest ? square : largest;
        sum += square;
    }
    return sum;
}

typedef struct {
    const double *row; /* without its pivot, whose place the last entry has taken */
    Size pivot, rest;
    double lead, norm, inverse, scale;
} Reflection;

/* Add to `dot` the products of so many vectors of rows with the reflected row. Before that, if
 * `taken` is given, add so many times that row to them. */
INLINE void dot_rows(Columns M, Size vectors, const Reflection *h, const Vec *taken, Vec *dot) {
    Vec other[TILE]; /* two sums in turn, so that neither waits */
    for (Size v = 0; v < vectors; v++) other[v] = splat(0);
    UNROLL(2)
    for (Size j = 0; j < h->rest; j++) {
        const Vec weight = splat(h->row[j]);
        for (Size v = 0; v < vectors; v++) {
            Vec entries = load(column(M, j) + v * LANES);
            if (taken) {
                entries = multiply_add(taken[v], weight, entries);
                store(column(M, j) + v * LANES, entries);
            }
            const Vec sum = multiply_add(entries, weight, other[v]);
            other[v] = dot[v];
            dot[v] = sum;
        }
    }
    for (Size v = 0; v < vectors; v++) dot[v] = vec_add(dot[v], other[v]);
}

/* Add `multiple` times the reflected row to so many vectors of rows. */
INLINE void add_rows(Columns M, Size vectors, const Reflection *h, const Vec *multiple) {
    UNROLL(2)
    for (Size j = 0; j < h->rest; j++) {
        const Vec weight = splat(h->row[j]);
        for (Size v = 0; v < vectors; v++) {
            double *to = column(M, j) + v * LANES;
            store(to, multiply_add(multiple[v], weight, load(to)));
        }
    }
}

/* Reflect so many vectors of rows from the top. Of these, the first up to `own` are done with. */
INLINE void reflect_rows(Columns M, Size vectors, Size own, bool subtracts, const Reflection *h,
                         double *result) {
    Vec pivot[TILE], taken[TILE], dot[TILE];
    for (Size v = 0, r = 0; v < vectors; v++, r += LANES) {
        pivot[v] = load(column(M, h->pivot) + r);
        store(column(M, h->pivot) + r, load(column(M, h->rest) + r));
        taken[v] = splat(0);
        if (subtracts) {
            taken[v] = vec_divide(below(pivot[v], own - r), splat(-h->lead));
            pivot[v] = multiply_add(taken[v], splat(h->lead), pivot[v]);
        }
        dot[v] = vec_multiply(pivot[v], splat(h->lead));
    }
    dot_rows(M, vectors, h, subtracts ? taken : NULL, dot);
    for (Size v = 0, r = 0; v < vectors; v++, r += LANES) {
        const Vec share = below(vec_multiply(dot[v], splat(h->inverse)), own - r);
        store(result + r, multiply_add(taken[v], splat(-h->norm), share));
        const Vec along = multiply_add(pivot[v], splat(copysign(h->norm, h->lead)), dot[v]);
        dot[v] = vec_multiply(along, splat(h->scale));
    }
    add_rows(M, vectors, h, dot);
}

/* The reflection of row i, whose pivot column it takes out of the count. Its norm is 0, with no
 * change, if the row's square is no more than `negligible`. */
INLINE Reflection find_reflection(Columns M, Size *count, Size i, double negligible, double *row) {
    Size pivot;
    const double square = take_row(M, *count, i, row, &pivot);
    if (square <= negligible) return (Reflection){0};
    const double norm = sqrt(square);
    const double lead = row[pivot];
    const double scale = -1 / (square + norm * fabs(lead));
    *count -= 1;
    row[pivot] = row[*count];
    return (Reflection){row, pivot, *count, lead, norm, 1 / norm, scale};
}

/* Reflect fewer vectors of rows than a tile has, from row `top`. */
INLINE void reflect_few(Columns M, Size top, Size vectors, Size i, bool subtracts,
                        const Reflection *h, double *result) {
    const Columns rows = from_row(M, top);
    if (vectors == 1) reflect_rows(rows, 1, i - top, subtracts, h, result + top);
    else if (vectors == 2) reflect_rows(rows, 2, i - top, subtracts, h, result + top);
    else if (vectors == 3) reflect_rows(rows, 3, i - top, subtracts, h, result + top);
}

/* Each tile but the last is whole, unless that would leave the last a single vector. */
INLINE void reflect_tiles(Columns M, Size i, Size end, bool subtracts, const Reflection *h,
                          double *result) {
    for (Size top = (i + 1) / LANES * LANES; top < end;) {
        const Size left = VECTORS(end - top);
        const Size vectors = left == TILE + 1 ? TILE - 1 : left < TILE ? left : TILE;
        if (vectors < TILE) reflect_few(M, top, vectors, i, subtracts, h, result);
        else reflect_rows(from_row(M, top), TILE, i - top, subtracts, h, result + top);
        top += vectors * LANES;
    }
}

FUNCTION double reflect_large(Columns M, Size *count, Size i, Size end, double negligible,
                              bool subtracts, double *row, double *result) {
    const Reflection h = find_reflection(M, count, i, negligible, row);
    if (!h.norm) return 0;
    if (subtracts) reflect_tiles(M, i, end, true, &h, result);
    else reflect_tiles(M, i, end, false, &h, result);
    return h.norm;
}

/* Reflect the columns so that one holds all of row i, and move that one out, to `result`: its rows
 * from i + 1 up to `end`. Returns the row's norm, or 0 if that is negligible. ../reflections.py
 * explains the pivot, and `subtracts`. Only a small model's code is inline, to spare registers. */
INLINE double reflect(Columns M, Size *count, Size i, Size end, double negligible, bool subtracts,
                      double *row, double *result) {
    const Size top = (i + 1) / LANES * LANES;
    const Size vectors = VECTORS(end - top);
    if (*count > SHORT_ROW || vectors >= TILE)
        return reflect_large(M, count, i, end, negligible, subtracts, row, result);
    const Reflection h = find_reflection(M, count, i, negligible, row);
    if (h.norm) reflect_few(M, top, vectors, i, subtracts, &h, result);
    return h.norm;
}

/* Take `factor` × share[r] times row i from each row r, from i + 1 up to `end`. */
INLINE void eliminate(Columns M, Size count, Size i, Size end, const double *share, double factor) {
    for (Size j = 0; j < count; j++) {
        const Vec weight = splat(-factor * column(M, j)[i]);
        for (Size r = (i + 1) / LANES * LANES; r < end; r += LANES)
            store(column(M, j) + r, multiply_add(load(share + r), weight, load(column(M, j) + r)));
    }
}
