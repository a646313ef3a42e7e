/* The slots of one group: finding a label, filling a slot and clearing one. */
#ifndef OMSHM_LIST_GROUP_H
#define OMSHM_LIST_GROUP_H

#include "list/search.h"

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
    return (uint8_t)(occupancy >> GROUP_SLOTS);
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
