/* Find the cells in lines of CSV or JSON. Only plain lines are taken: at any doubt the answer is
 * false, and Python reads the block. The cell of row r and column j is cell j * rows + r. */
#pragma once

#include "decimal.h"

typedef struct {
    int64_t rows, columns;
    Spans cells;
} Grid;

static inline int64_t count_lines(Text rest) {
    int64_t count = 0;
    for (const Byte *feed; (feed = memchr(rest.start, '\n', length_of(rest))); count++)
        rest.start = feed + 1;
    return count;
}

/* Fills a set with the control characters and these two. */
static inline void set_stops(Byte *stops, Byte one, Byte other) {
    memset(stops, 0, 256);
    memset(stops, 1, ' ');
    stops[one] = stops[other] = 1;
}

static inline Text trimmed(Text cell) {
    skip_spaces(&cell);
    while (cell.end > cell.start && cell.end[-1] == ' ') cell.end--;
    return cell;
}

/* A cell may be in quotes, if it holds no quote and no line feed. */
static inline bool split_delimited(Text rest, Byte delimiter, const Grid *grid) {
    Byte ends_bare[256], ends_quoted[256];
    set_stops(ends_bare, '"', delimiter);
    set_stops(ends_quoted, '"', '"');
    for (int64_t row = 0; row < grid->rows; row++) {
        const bool may_be_comment = take(&rest, '#');
        if (may_be_comment) return false;
        for (int64_t column = 0; column < grid->columns; column++) {
            const bool is_quoted = take(&rest, '"');
            const Text cell = take_until(&rest, is_quoted ? ends_quoted : ends_bare);
            if (is_quoted && !take(&rest, '"')) return false;
            /* Spaces come in runs, and "" alone on its line is a missing sample. */
            const bool has_own_rule = delimiter == ' ' || (is_quoted && grid->columns == 1);
            if (has_own_rule && cell.start == cell.end) return false;
            if (!take(&rest, column + 1 < grid->columns ? delimiter : '\n')) return false;
            set_cell(&grid->cells, column * grid->rows + row, trimmed(cell));
        }
    }
    return true;
}

/* A number, a word, or a string without escapes. */
static inline bool take_value(Text *rest, const Byte *ends_string) {
    if (take(rest, '"')) {
        take_until(rest, ends_string);
        return take(rest, '"');
    }
    const bool is_word = rest->start < rest->end && *rest->start >= 'a';
    if (is_word)
        return take_word(rest, "null") || take_word(rest, "true") || take_word(rest, "false");
    Decimal number;
    return take_decimal(rest, &number);
}

static inline bool take_sign(Text *rest, Byte sign) {
    skip_spaces(rest);
    const bool is_next = take(rest, sign);
    skip_spaces(rest);
    return is_next;
}

/* Objects with these keys in this order. A key that is left out gets an empty cell. */
static inline bool split_objects(Text rest, const Spans *keys, const Grid *grid) {
    Byte ends_string[256];
    set_stops(ends_string, '"', '\\');
    for (int64_t row = 0; row < grid->rows; row++) {
        if (!take_sign(&rest, '{')) return false;
        bool is_open = true;
        for (int64_t column = 0; column < grid->columns; column++) {
            Text value = {rest.start, rest.start};
            if (is_open && take_text(&rest, cell_of(keys, column))) {
                if (!take_sign(&rest, ':')) return false;
                value.start = rest.start;
                if (!take_value(&rest, ends_string)) return false;
                value.end = rest.start;
                is_open = take_sign(&rest, ',');
            }
            set_cell(&grid->cells, column * grid->rows + row, value);
        }
        if (is_open || !take_sign(&rest, '}') || !take(&rest, '\n')) return false;
    }
    return true;
}
