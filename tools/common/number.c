#include "number.h"

#include <stdbool.h>
#include <string.h>

#define DIGITS "0123456789"
#define TOO_LARGE "is too large: the limit is 18446744073709551615"

static bool accumulate(uint64_t *number, const char *digits, size_t count, unsigned base)
{
    for (size_t i = 0; i < count; i++) {
        unsigned digit =
            (unsigned)(digits[i] <= '9' ? digits[i] - '0' : (digits[i] | 0x20) - 'a' + 10);
        if (__builtin_mul_overflow(*number, base, number) ||
            __builtin_add_overflow(*number, digit, number))
            return false;
    }
    return true;
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static bool is_negative(const char *text)
{
    return (text[0] == '-' && is_digit(text[1])) || strncmp(text, "\xe2\x88\x92", 3) == 0;
}

/* Why the digits that end at `rest` are not a value. */
static const char *diagnose(const char *rest)
{
    if ((*rest == '.' || *rest == ',') && is_digit(rest[1]) && strpbrk(rest, "eE") == NULL)
        return strspn(rest + 1, DIGITS) == 3
                   ? "is ambiguous: it may be a fraction or have thousands separators; write "
                     "digits only"
               : *rest == '.' ? "has a fractional part; values are whole numbers"
                              : "is a fraction or two values; write one whole number";
    if (rest[strspn(rest, DIGITS ".,eE+-")] == '\0' && strpbrk(rest, "eE") != NULL)
        return "is in scientific notation, which may have lost digits; write it in full";
    if (rest[strspn(rest, DIGITS " \t'_;")] == '\0' && strpbrk(rest, DIGITS) != NULL)
        return "is ambiguous: it may be several values or have separators; write digits only";
    return "is not a whole number in decimal or 0x hexadecimal";
}

const char *parse_value(const char *text, uint64_t *value)
{
    *value = 0;
    if (is_negative(text))
        return "is negative; values run from 0 to 18446744073709551615";
    text += text[0] == '+';
    bool hexadecimal = text[0] == '0' && (text[1] == 'x' || text[1] == 'X');
    const char *digits = hexadecimal ? text + 2 : text;
    size_t count = strspn(digits, hexadecimal ? DIGITS "abcdefABCDEF" : DIGITS);
    if (count == 0 || digits[count] != '\0')
        return diagnose(count == 0 || hexadecimal ? "?" : digits + count);
    return accumulate(value, digits, count, hexadecimal ? 16 : 10) ? NULL : TOO_LARGE;
}

bool is_whole_number(const char *text)
{
    return *text != '\0' && text[strspn(text, DIGITS)] == '\0';
}

const char *parse_count(const char *text, uint64_t *count)
{
    *count = 0;
    if (is_negative(text))
        return "is negative";
    size_t whole = strspn(text, DIGITS);
    const char *fraction = text + whole + (text[whole] == '.');
    size_t places = strspn(fraction, DIGITS);
    const char *unit = fraction + places;
    size_t zeros = *unit == 'k' || *unit == 'K' ? 3 : *unit == 'M' ? 6 : *unit == 'G' ? 9 : 0;
    if (whole == 0 || unit[zeros != 0] != '\0' || (text[whole] == '.' && places == 0))
        return "is not a count, such as 5000, 64k, 10M or 2G";
    if (places > zeros)
        return "is not a whole number";
    return accumulate(count, text, whole, 10) && accumulate(count, fraction, places, 10) &&
                   accumulate(count, "000000000", zeros - places, 10)
               ? NULL
               : TOO_LARGE;
}
