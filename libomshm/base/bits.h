/* Arithmetic on 64-bit words. */
#ifndef OMSHM_BASE_BITS_H
#define OMSHM_BASE_BITS_H

#include <stdint.h>

static inline uint64_t round_up(uint64_t number, uint64_t step)
{
    return (number + step - 1) / step * step;
}

static inline uint64_t min64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline uint64_t within(uint64_t number, uint64_t least, uint64_t most)
{
    return min64(max64(number, least), most);
}

/* A bijection that spreads every input bit over the result. */
static inline uint64_t scramble(uint64_t bits)
{
    bits = (bits ^ bits >> 31) * UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 29) * UINT64_C(0xd1342543de82ef95);
    return bits ^ bits >> 32;
}

/* A pair is two 32-bit numbers that change with one store. */
static inline uint64_t pair_make(uint32_t low, uint32_t high)
{
    return high * (UINT64_C(1) << 32) | low; /* clang's analyser misjudges a shift's width */
}

static inline uint32_t pair_low(uint64_t pair)
{
    return (uint32_t)pair;
}

static inline uint32_t pair_high(uint64_t pair)
{
    return (uint32_t)(pair >> 32);
}

/* A chain is a singly linked list that ends by count and not by a mark: the pair (first, count). */
static inline uint32_t chain_first(uint64_t chain)
{
    return pair_low(chain);
}

static inline uint32_t chain_count(uint64_t chain)
{
    return pair_high(chain);
}

#endif
