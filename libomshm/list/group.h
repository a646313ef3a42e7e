/* The slots of one group: finding a label, filling a slot and clearing one. */
#ifndef OMSHM_LIST_GROUP_H
#define OMSHM_LIST_GROUP_H

#include "list/layout.h"

/* ---- Searching ----
 *
 * Three searches over all the labels of a group, for each kind of processor.
 *
 *   least_distance  the least of (label - origin), or of (origin - label), modulo 2^16
 *   slots_labelled  a bit for each slot that has the label
 *   slots_below     the same for a lower label, or none
 *
 * A search may race with a writer. Its result is then arbitrary, and the reader's validation
 * discards it.
 */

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

static ALWAYS_INLINE uint64_t slots_below(const struct group *group, uint32_t label)
{
    __m128i bound = _mm_set1_epi16((short)label);
    uint64_t mask = 0;
#pragma GCC unroll 5
    for (unsigned i = 0; i < LABEL_VECTORS; i++) {
        __m128i below = _mm_cmplt_epi16(label_vector(group, i), bound);
        mask |= (uint64_t)(uint8_t)_mm_movemask_epi8(_mm_packs_epi16(below, below)) << 8 * i;
    }
    LOADS_DONE();
    return mask;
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

static inline uint64_t slots_below(const struct group *group, uint32_t label)
{
    uint64_t mask = 0;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++)
        mask |= (uint64_t)(LOAD(&group->labels[slot]) < label) << slot;
    return mask;
}
#endif

/* ---- Slots ---- */

#define ALL_SLOTS ((UINT64_C(1) << GROUP_SLOTS) - 1)

static inline uint64_t occupancy_make(uint64_t mask, uint64_t count, uint64_t hint)
{
    /* NOLINTNEXTLINE(*UndefinedBinaryOperatorResult): the analyser takes a 0 for 32 bits wide */
    return hint << 48 | count << GROUP_SLOTS | mask;
}

static inline uint64_t occupancy_mask(uint64_t occupancy)
{
    return occupancy & ALL_SLOTS;
}

static inline uint32_t occupancy_count(uint64_t occupancy)
{
    return (uint32_t)(occupancy >> GROUP_SLOTS) & 0x7f;
}

/* The count for a quick path, which takes a group of a named list for both full and empty. */
static inline int8_t own_count(uint64_t occupancy)
{
    return (int8_t)(occupancy >> GROUP_SLOTS);
}

/* The slots that the group has. */
static inline uint32_t occupancy_room(uint64_t occupancy)
{
    return occupancy & GROUP_NAMED ? NAMED_SLOTS : GROUP_SLOTS;
}

static inline uint32_t occupancy_hint(uint64_t occupancy)
{
    return (uint32_t)(occupancy >> 48);
}

static inline uint64_t occupancy_hinted(uint64_t occupancy, uint32_t hint)
{
    uint64_t turned = occupancy << 16 | hint; /* rotating takes fewer instructions than masking */
    return turned >> 16 | turned << 48;
}

static inline uint32_t departed_bit(uint32_t label)
{
    return 1U << label % 32;
}

/* The next label in use above `label`, or LABEL_LIMIT. */
static ALWAYS_INLINE uint32_t label_above(const struct group *group, uint32_t label)
{
    uint32_t above = label + 1 + least_distance(group, label + 1, true);
    return above < LABEL_LIMIT ? above : LABEL_LIMIT;
}

/* The next label in use below `label`, or 0. */
static ALWAYS_INLINE uint32_t label_below(const struct group *group, uint32_t label)
{
    uint32_t distance = least_distance(group, label - 1, false);
    return distance < label ? label - 1 - distance : 0;
}

/* The first slot in the mask, or the last of all if it has none. */
static ALWAYS_INLINE uint32_t first_slot(uint64_t mask)
{
    return (uint32_t)__builtin_ctzll(mask | UINT64_C(1) << (GROUP_SLOTS - 1));
}

/* The slot with this label. If there is none, a slot with another. */
static ALWAYS_INLINE uint32_t slot_labelled(const struct group *group, uint32_t label)
{
    return first_slot(slots_labelled(group, label));
}

/* Writes the used slots of the mask in the order of their labels, into room for all. Returns how
 * many. */
unsigned omi_group_sort(const struct group *group, uint64_t mask, uint8_t *slots);

/*
 * The same under the group's lock. Items that leave in the order of their arrival are found without
 * a search, whose vector loads would wait for the store that cleared the previous one's label.
 */
static ALWAYS_INLINE uint32_t slot_to_clear(const struct group *group, uint64_t occupancy,
                                            uint32_t label)
{
    uint32_t first = first_slot(occupancy);
    return UNLIKELY(LOAD(&group->labels[first]) == label) ? first : slot_labelled(group, label);
}

/* The caller holds the group's lock, and has loaded its `occupancy`, which shows an unused slot. */
static ALWAYS_INLINE void group_fill(struct group *group, uint64_t occupancy, uint32_t label,
                                     uint32_t index)
{
    uint64_t carried = occupancy + 1; /* its lowest bit is the first unused slot's */
    size_t slot = (size_t)__builtin_ctzll(carried);
    STORE(group->indices + slot, index);
    STORE(group->labels + slot, (uint16_t)label);
    uint64_t filled = (occupancy | carried) + occupancy_make(0, 1, 0);
    STORE(&group->occupancy, occupancy_hinted(filled, label));
}

/* The caller holds the group's lock, and no position word points to the slot any more. */
static ALWAYS_INLINE void group_clear(struct group *group, uint32_t slot)
{
    STORE(&group->labels[slot], 0);
    STORE(&group->occupancy, LOAD(&group->occupancy) - occupancy_make(UINT64_C(1) << slot, 1, 0));
}

#endif
