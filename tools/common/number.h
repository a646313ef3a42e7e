/* Reading numbers as people write them. Each function returns NULL, or what is wrong with `text`.
 */
#ifndef TOOLS_NUMBER_H
#define TOOLS_NUMBER_H

#include <stdbool.h>
#include <stdint.h>

/* Digits, and nothing else. */
bool is_whole_number(const char *text);

/* 0 to 2^64 - 1: decimal whatever its leading zeros, or hexadecimal after 0x. */
const char *parse_value(const char *text, uint64_t *value);

/* Decimal, with k, M or G for a power of ten: 2500, 10M, 1.5k. */
const char *parse_count(const char *text, uint64_t *count);

#endif
