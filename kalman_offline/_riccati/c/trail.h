/* What the forward pass leaves for the smoother. */
#pragma once

#include <stdlib.h>

#include "step.h"

/* A link tells how the variables of one triangular factor depend on those of the next. Steps at a
 * fixed point of the recursion share one link.
 *
 * With k = n + d variables after it, the store holds k columns, each with the states' rows above
 * the augmented ones, and then `width` columns of the augmented rows alone. If the factor stayed
 * wide for some `interior` steps, their noises have such rows too, and the first factor follows. */
typedef struct {
    Size start;
    int32_t width, interior;
    int16_t d_before, d_after; /* the diffuse variables */
    bool is_bounded;
} Link;

typedef struct {
    double *data;
    Size used, room;
} Buffer;

/* The links of a long series would fill the memory. So the store holds those of one stretch, and a
 * mark for each stretch lets the filter make its links again when the smoother gets there. */
typedef struct {
    Link *links;    /* at each step that ends one */
    double *shifts; /* n + d a step: minus what the innovations tell of a link's first variables */
    Buffer store, marks;
    Size budget; /* for the store */
} Trail;

/* Room for so many more numbers, or NULL. */
INLINE double *extend(Buffer *buffer, Size count) {
    if (buffer->used + count > buffer->room) {
        buffer->room = 2 * (buffer->used + count);
        double *grown = realloc(buffer->data, sizeof(double) * buffer->room);
        if (!grown) return NULL;
        buffer->data = grown;
    }
    buffer->used += count;
    return buffer->data + buffer->used - count;
}

/* A link's part of the store. */
typedef struct {
    Size k, augmented; /* the variables after it, and those before it with the interior noises */
    Columns columns, rest, first;
} LinkView;

INLINE LinkView view_link(const System *s, Link link, double *data) {
    LinkView v;
    v.k = s->n + link.d_after;
    v.augmented = s->n + link.d_before + link.interior * s->q;
    v.columns = (Columns){data, padded(s->n) + padded(v.augmented)};
    v.rest = (Columns){column(v.columns, v.k), padded(v.augmented)};
    v.first = (Columns){column(v.rest, link.width), padded(s->n)};
    return v;
}

/* `first` is the triangular factor that the interior steps started from. */
INLINE bool keep_link(const System *s, const Work *w, Size interior, Columns first, Trail *trail,
                      Link *link) {
    const Size n = s->n, k = n + w->d, augmented = padded(w->end - w->augmented);
    *link = (Link){.start = trail->store.used,
                   .width = (int32_t)w->width,
                   .interior = (int32_t)interior,
                   .d_before = (int16_t)(w->end - w->augmented - n - interior * s->q),
                   .d_after = (int16_t)w->d,
                   .is_bounded = w->is_bounded};
    const Size size = k * padded(n) + (k + w->width) * augmented + (interior ? n * padded(n) : 0);
    double *data = extend(&trail->store, size);
    if (!data) return false;
    const LinkView v = view_link(s, *link, data);
    /* The diffuse columns stand beside the next factor. */
    copy_columns(v.columns, from_row(w->next, w->states), v.columns.height, k);
    copy_columns(v.rest, from_row(w->finite, w->augmented), augmented, w->width);
    if (interior) copy_columns(v.first, first, padded(n), n);
    return true;
}
