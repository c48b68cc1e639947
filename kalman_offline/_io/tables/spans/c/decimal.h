/* Numbers as JSON spells them, to the nearest double.
 *
 * This is the first stage of Lemire, "Number parsing at a gigabyte per second" (2021): one product
 * with a power of ten that is cut to 64 bits. It decides all but about one in 700 numbers. */
#pragma once

#include <math.h>

#include "text.h"

#define NO_NUMBER HUGE_VAL
#define UNDECIDED (-HUGE_VAL) /* stands for a number that needs a slower method */

enum {
    MOST_POWER = 100,     /* the table runs from 10^-100 to 10^100 */
    MOST_DIGITS = 19,     /* that 64 bits are sure to hold */
    LONGEST_NUMBER = 100, /* in bytes. With two digits of exponent, no such number overflows. */
};

/* 10^q is just at or above significands[i] * scales[i] / 2^64, where i = q + MOST_POWER. Each
 * significand has its top bit set, and each scale is a power of two. */
typedef struct {
    const uint64_t *significands;
    const double *scales;
} Powers;

/* ± digits * 10^exponent, unless there are too many digits. */
typedef struct {
    bool is_negative;
    uint64_t digits;
    int64_t digit_count, exponent;
} Decimal;

/* Appends the digits that come next to `value`, and returns how many they are. */
static inline int64_t take_digits(Text *rest, uint64_t *value) {
    const Byte *next = rest->start;
    uint64_t total = *value;
    for (; next < rest->end && *next >= '0' && *next <= '9'; next++)
        total = 10 * total + (uint64_t)(*next - '0');
    const int64_t count = next - rest->start;
    rest->start = next;
    *value = total;
    return count;
}

static inline bool take_whole_part(Text *rest, Decimal *number) {
    if (take(rest, '0')) return true;
    number->digit_count = take_digits(rest, &number->digits);
    return number->digit_count > 0;
}

static inline bool take_fraction(Text *rest, Decimal *number) {
    if (!take(rest, '.')) return true;
    const Byte *first = rest->start;
    while (!number->digit_count && take(rest, '0')) continue;
    number->digit_count += take_digits(rest, &number->digits);
    number->exponent = first - rest->start;
    return rest->start > first;
}

static inline bool take_exponent(Text *rest, Decimal *number) {
    if (!take(rest, 'e') && !take(rest, 'E')) return true;
    const bool is_negative = !take(rest, '+') && take(rest, '-');
    uint64_t size = 0;
    const int64_t count = take_digits(rest, &size);
    if (count < 1 || count > 3 || size > 99) return false;
    number->exponent += is_negative ? -(int64_t)size : (int64_t)size;
    return true;
}

/* False unless a number comes next, whose exponent is under 100 and which is not too long. */
static inline bool take_decimal(Text *rest, Decimal *number) {
    const Byte *first = rest->start;
    *number = (Decimal){.is_negative = take(rest, '-')};
    return take_whole_part(rest, number) && take_fraction(rest, number) &&
           take_exponent(rest, number) && rest->start - first <= LONGEST_NUMBER;
}

static inline int leading_zeros(uint64_t value) {
    int count = 0;
    for (int width = 32; width > 0; width /= 2) {
        const int shift = (value >> (64 - width) == 0) * width;
        value <<= shift;
        count += shift;
    }
    return count;
}

/* The upper half of the 128-bit product. */
static inline uint64_t multiply_high(uint64_t a, uint64_t b) {
    const uint64_t a_low = a & UINT32_MAX, a_high = a >> 32;
    const uint64_t b_low = b & UINT32_MAX, b_high = b >> 32;
    const uint64_t middle = a_high * b_low + (a_low * b_low >> 32);
    const uint64_t other_middle = a_low * b_high + (middle & UINT32_MAX);
    return a_high * b_high + (middle >> 32) + (other_middle >> 32);
}

/* UNDECIDED if 64 bits cannot tell which double is the nearest. */
static inline double to_double(Decimal number, const Powers *powers) {
    const int64_t i = number.exponent + MOST_POWER;
    if (number.digit_count > MOST_DIGITS || i < 0 || i > 2 * MOST_POWER) return UNDECIDED;
    const double sign = 1 - 2 * number.is_negative;
    if (number.digits == 0) return sign * 0.0;

    /* The exact product lies in [high, high + 2), and has 63 or 64 bits, of which 53 are kept. */
    const int zeros = leading_zeros(number.digits);
    const uint64_t high = multiply_high(number.digits << zeros, powers->significands[i]);
    const int dropped_bits = 10 + (int)(high >> 63);
    const uint64_t last_place = UINT64_C(1) << dropped_bits;
    const uint64_t dropped = high & (last_place - 1);
    const uint64_t half = last_place / 2;
    if (dropped == half || dropped + 1 == half) return UNDECIDED;
    const int64_t kept = (int64_t)(high >> dropped_bits) + (dropped > half);

    /* The other factors are powers of two, so nothing is rounded again. */
    const double scale = (double)last_place * powers->scales[i] / (double)(UINT64_C(1) << zeros);
    return sign * (double)kept * scale;
}

static inline bool is_among(Text cell, const Spans *words) {
    for (int64_t i = 0; i < words->count; i++) {
        Text rest = cell;
        if (take_text(&rest, cell_of(words, i)) && !length_of(rest)) return true;
    }
    return false;
}

/* NaN for one of the `nulls`, and NO_NUMBER for any other cell that is no number. */
static inline double read_number(Text cell, const Spans *nulls, const Powers *powers) {
    Text rest = cell;
    Decimal number;
    if (take_decimal(&rest, &number) && !length_of(rest)) return to_double(number, powers);
    return is_among(cell, nulls) ? NAN : NO_NUMBER;
}
