/* Put cells together as lines. There is one more separator than there are columns. */
#pragma once

#include "text.h"

static inline size_t total_length(const Spans *cells) {
    size_t total = 0;
    for (int64_t i = 0; i < cells->count; i++) total += length_of(cell_of(cells, i));
    return total;
}

static inline size_t joined_length(const Spans *columns, const Spans *separators) {
    size_t total = (size_t)columns[0].count * total_length(separators);
    for (int64_t j = 0; j < separators->count - 1; j++) total += total_length(&columns[j]);
    return total;
}

/* Copies the text to `out`, and returns where the copy ends. */
static inline Byte *put(Byte *out, Text text) {
    const size_t length = length_of(text);
    if (length == 1) *out = *text.start; /* as most separators are */
    else if (length) memcpy(out, text.start, length);
    return out + length;
}

static inline void join_rows(const Spans *columns, const Spans *separators, Byte *out) {
    const int64_t width = separators->count - 1;
    for (int64_t row = 0; row < columns[0].count; row++) {
        for (int64_t j = 0; j < width; j++) {
            out = put(out, cell_of(separators, j));
            out = put(out, cell_of(&columns[j], row));
        }
        out = put(out, cell_of(separators, width));
    }
}
