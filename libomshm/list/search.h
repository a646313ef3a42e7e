/*
 * Two searches over all the labels of a group, for each kind of processor.
 *
 *   least_distance  the least of (label - origin), or of (origin - label), modulo 2^16
 *   slots_labelled  a bit for each slot that has the label
 *
 * A search may race with a writer. Its result is then arbitrary, and the reader's validation
 * discards it.
 */
#ifndef OMSHM_LIST_SEARCH_H
#define OMSHM_LIST_SEARCH_H

#include "list/layout.h"

#if defined(__x86_64__) && !defined(OMSHM_PORTABLE)
#ifdef __AVX2__
#include <immintrin.h>
#else /* the other header takes longer to compile than most files do */
#include <emmintrin.h>
#endif

/* Orders the vector loads, which are plain ones, as x86-64 orders all loads. */
#define LOADS_DONE() atomic_signal_fence(memory_order_acquire)

/* The same, but only once `vector` is computed, which lets the loads fold into the arithmetic. */
#define LOADS_DONE_FOR(vector) __asm__ volatile("" : "+x"(vector) : : "memory")

static ALWAYS_INLINE const void *labels_from(const struct group *group, unsigned slot)
{
    return (const char *)group + offsetof(struct group, labels) + slot * sizeof(word16);
}

#define LABEL_VECTORS 5

static ALWAYS_INLINE __m128i label_vector(const struct group *group, unsigned i)
{
    return _mm_load_si128(labels_from(group, 8 * i));
}

#if defined(__AVX2__)
/* Wider vectors would save no instruction here, and would make the caller realign its stack. */
static ALWAYS_INLINE uint32_t least_distance(const struct group *group, uint32_t origin, bool up)
{
    __m128i from = _mm_set1_epi16((short)(up ? -origin : origin));
    __m128i least = from;
#pragma GCC unroll 5
    for (unsigned i = 0; i < LABEL_VECTORS; i++) {
        __m128i labels = label_vector(group, i);
        __m128i distance = up ? _mm_add_epi16(from, labels) : _mm_sub_epi16(from, labels);
        least = i == 0 ? distance : _mm_min_epu16(least, distance);
    }
    LOADS_DONE_FOR(least);
    return (uint16_t)_mm_cvtsi128_si32(_mm_minpos_epu16(least));
}

static ALWAYS_INLINE __m256i sixteen_labels(const struct group *group, unsigned slot)
{
    return _mm256_loadu_si256(labels_from(group, slot));
}

static ALWAYS_INLINE uint64_t slots_labelled(const struct group *group, uint32_t label)
{
#if defined(__AVX512BW__)
    __m256i wanted = _mm256_set1_epi16((short)label);
    uint64_t first =
        _mm_cmpeq_epi16_mask(_mm_load_si128(labels_from(group, 0)), _mm256_castsi256_si128(wanted));
    uint64_t second = _mm256_cmpeq_epi16_mask(sixteen_labels(group, 8), wanted);
    uint64_t third = _mm256_cmpeq_epi16_mask(sixteen_labels(group, 24), wanted);
    LOADS_DONE();
    return first | second << 8 | third << 24;
#else
    __m256i wanted = _mm256_set1_epi16((short)label);
    __m256i later = _mm256_packs_epi16(_mm256_cmpeq_epi16(sixteen_labels(group, 8), wanted),
                                       _mm256_cmpeq_epi16(sixteen_labels(group, 24), wanted));
    __m128i first =
        _mm_cmpeq_epi16(_mm_load_si128(labels_from(group, 0)), _mm256_castsi256_si128(wanted));
    LOADS_DONE();
    return (uint8_t)_mm_movemask_epi8(_mm_packs_epi16(first, first)) |
           (uint64_t)(uint32_t)_mm256_movemask_epi8(_mm256_permute4x64_epi64(later, 0xd8)) << 8;
#endif
}
#else /* SSE2, which every x86-64 has */
static ALWAYS_INLINE uint32_t least_distance(const struct group *group, uint32_t origin, bool up)
{
    __m128i biased = _mm_set1_epi16((short)(origin ^ 0x8000)); /* SSE2 has only a signed minimum */
    __m128i least = _mm_set1_epi16(INT16_MAX);
#pragma GCC unroll 5
    for (unsigned i = 0; i < LABEL_VECTORS; i++) {
        __m128i labels = label_vector(group, i);
        __m128i distance = up ? _mm_sub_epi16(labels, biased) : _mm_sub_epi16(biased, labels);
        least = i == 0 ? distance : _mm_min_epi16(least, distance);
    }
    LOADS_DONE();
    least = _mm_min_epi16(least, _mm_shuffle_epi32(least, 0x4e));
    least = _mm_min_epi16(least, _mm_shuffle_epi32(least, 0xb1));
    least = _mm_min_epi16(least, _mm_shufflelo_epi16(least, 0xb1));
    return (uint16_t)((uint32_t)_mm_cvtsi128_si32(least) ^ 0x8000);
}

static ALWAYS_INLINE uint64_t slots_labelled(const struct group *group, uint32_t label)
{
    __m128i wanted = _mm_set1_epi16((short)label);
    __m128i same[LABEL_VECTORS];
#pragma GCC unroll 5
    for (unsigned i = 0; i < LABEL_VECTORS; i++)
        same[i] = _mm_cmpeq_epi16(label_vector(group, i), wanted);
    LOADS_DONE();
    /* The last eight slots show twice, the second time above bit 39. */
    return (uint64_t)(uint32_t)_mm_movemask_epi8(_mm_packs_epi16(same[0], same[1])) |
           (uint64_t)(uint32_t)_mm_movemask_epi8(_mm_packs_epi16(same[2], same[3])) << 16 |
           (uint64_t)(uint32_t)_mm_movemask_epi8(_mm_packs_epi16(same[4], same[4])) << 32;
}
#endif
#else
static inline uint32_t least_distance(const struct group *group, uint32_t origin, bool up)
{
    uint16_t least = UINT16_MAX;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++) {
        uint32_t label = LOAD(&group->labels[slot]);
        uint16_t distance = (uint16_t)(up ? label - origin : origin - label);
        least = distance < least ? distance : least;
    }
    return least;
}

static inline uint64_t slots_labelled(const struct group *group, uint32_t label)
{
    uint64_t mask = 0;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++)
        mask |= (uint64_t)(LOAD(&group->labels[slot]) == label) << slot;
    return mask;
}
#endif

#endif
