/* Find the cells in lines of CSV or JSON. Only plain lines are taken: one that leaves any doubt is
 * marked, and Python reads it. The cell of row r and column j is cell j * rows + r. */
#pragma once

#include "decimal.h"

enum { NOT_PLAIN = -1 }; /* in place of the start of a row's first cell */

typedef struct {
    int64_t rows, columns;
    Spans cells;
} Grid;

/* Moves past the next line feed, if there is one. */
static inline bool skip_line(Text *rest) {
    const Byte *feed = memchr(rest->start, '\n', length_of(*rest));
    if (feed) rest->start = feed + 1;
    return feed != NULL;
}

static inline int64_t count_lines(Text rest) {
    int64_t count = 0;
    while (skip_line(&rest)) count++;
    return count;
}

/* Marks a row whose splitting has stopped at or before its line feed. */
static inline void give_up_row(Text *rest, const Grid *grid, int64_t row) {
    grid->cells.starts[row] = NOT_PLAIN;
    skip_line(rest);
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

typedef struct {
    Byte delimiter;
    Byte ends_bare[256], ends_quoted[256];
} Dialect;

/* A cell may be in quotes, if it holds no quote and no line feed. */
static inline bool take_cell(Text *rest, const Dialect *dialect, bool is_alone, Text *cell) {
    const bool is_quoted = take(rest, '"');
    *cell = take_until(rest, is_quoted ? dialect->ends_quoted : dialect->ends_bare);
    if (is_quoted && !take(rest, '"')) return false;
    /* Spaces come in runs, and "" alone on its line is a missing sample. */
    const bool empty_has_own_rule = dialect->delimiter == ' ' || (is_quoted && is_alone);
    return length_of(*cell) > 0 || !empty_has_own_rule;
}

static inline bool take_cells(Text *rest, const Dialect *dialect, const Grid *grid, int64_t row) {
    const bool may_be_comment = take(rest, '#');
    if (may_be_comment) return false;
    for (int64_t column = 0; column < grid->columns; column++) {
        Text cell;
        if (column > 0 && !take(rest, dialect->delimiter)) return false;
        if (!take_cell(rest, dialect, grid->columns == 1, &cell)) return false;
        set_cell(&grid->cells, column * grid->rows + row, trimmed(cell));
    }
    while (take(rest, dialect->delimiter)) continue; /* many loggers end each cell with one */
    return take(rest, '\n');
}

static inline void split_delimited(Text rest, Byte delimiter, const Grid *grid) {
    Dialect dialect = {.delimiter = delimiter};
    set_stops(dialect.ends_bare, '"', delimiter);
    set_stops(dialect.ends_quoted, '"', '"');
    for (int64_t row = 0; row < grid->rows; row++)
        if (!take_cells(&rest, &dialect, grid, row)) give_up_row(&rest, grid, row);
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

/* An object with these keys in this order. A key that is left out gets an empty cell. */
static inline bool take_object(Text *rest, const Spans *keys, const Byte *ends_string,
                               const Grid *grid, int64_t row) {
    if (!take_sign(rest, '{')) return false;
    bool is_open = true;
    for (int64_t column = 0; column < grid->columns; column++) {
        Text value = {rest->start, rest->start};
        if (is_open && take_text(rest, cell_of(keys, column))) {
            if (!take_sign(rest, ':')) return false;
            value.start = rest->start;
            if (!take_value(rest, ends_string)) return false;
            value.end = rest->start;
            is_open = take_sign(rest, ',');
        }
        set_cell(&grid->cells, column * grid->rows + row, value);
    }
    return !is_open && take_sign(rest, '}') && take(rest, '\n');
}

static inline void split_objects(Text rest, const Spans *keys, const Grid *grid) {
    Byte ends_string[256];
    set_stops(ends_string, '"', '\\');
    for (int64_t row = 0; row < grid->rows; row++)
        if (!take_object(&rest, keys, ends_string, grid, row)) give_up_row(&rest, grid, row);
}
