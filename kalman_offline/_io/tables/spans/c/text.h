/* Cells as spans of one text. Nothing here or in the other headers knows of Python. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

typedef unsigned char Byte;

/* The bytes from `start` up to `end`, which is not among them. */
typedef struct {
    const Byte *start, *end;
} Text;

/* Cell i runs from text[starts[i]] up to text[ends[i]]. */
typedef struct {
    const Byte *text;
    int64_t count;
    int64_t *starts, *ends;
} Spans;

static inline size_t length_of(Text text) { return (size_t)(text.end - text.start); }

static inline Text cell_of(const Spans *spans, int64_t i) {
    return (Text){spans->text + spans->starts[i], spans->text + spans->ends[i]};
}

static inline void set_cell(const Spans *spans, int64_t i, Text cell) {
    spans->starts[i] = cell.start - spans->text;
    spans->ends[i] = cell.end - spans->text;
}

/* Each `take` moves the start of `rest` past something, if that is what comes next. */
static inline bool take(Text *rest, Byte wanted) {
    const bool is_next = rest->start < rest->end && *rest->start == wanted;
    rest->start += is_next;
    return is_next;
}

static inline bool take_text(Text *rest, Text wanted) {
    const size_t length = length_of(wanted);
    if (length_of(*rest) < length || memcmp(rest->start, wanted.start, length)) return false;
    rest->start += length;
    return true;
}

static inline bool take_word(Text *rest, const char *word) {
    const Byte *start = (const Byte *)word;
    return take_text(rest, (Text){start, start + strlen(word)});
}

/* Takes all up to the first byte that is in the set, which has a flag for each of the 256. */
static inline Text take_until(Text *rest, const Byte *set) {
    Text taken = {rest->start, rest->start};
    while (taken.end < rest->end && !set[*taken.end]) taken.end++;
    rest->start = taken.end;
    return taken;
}

static inline void skip_spaces(Text *rest) {
    while (take(rest, ' ')) continue;
}
