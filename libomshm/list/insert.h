/* Insert. It commits with the store that makes the item's position word live. */
#ifndef OMSHM_LIST_INSERT_H
#define OMSHM_LIST_INSERT_H

#include "list/place.h"

struct arrival {
    uint32_t group, label;
    uint64_t value;
};

/*
 * The caller holds the group, whose occupancy shows an unused slot. `cache` is the slot's, and its
 * first index is within the view.
 */
static ALWAYS_INLINE omshm_item insert_commit(const struct view *view, struct slot *slot,
                                              struct group *group, uint64_t occupancy,
                                              uint64_t cache, struct arrival arrival)
{
    uint32_t index = chain_first(cache);
    word64 *word = &positions_of(view)[index];
    STORE(&values_of(view)[index], arrival.value);
    uint64_t free_word = LOAD(word);
    uint32_t generation = next_generation(view, index, free_word);
    cache = pair_make(free_next(free_word, index), chain_count(cache) - 1);
    STORE(&slot->intent_cache, cache);
    STORE(&slot->intent, intent_make(INTENT_INSERT, LOAD(&list_slot(slot)->inserts), index));
    group_fill(group, occupancy, arrival.label, index);
    STORE(word, position_make(ITEM_LIVE, arrival.group, arrival.label, generation));
    STORE(&slot->cache, cache);
    INCREMENT(&list_slot(slot)->inserts);
    STORE(&slot->intent, 0);
    return handle_make(index, generation);
}

/* An insert in any circumstances. */
omi_status omi_insert(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item, bool after);

#endif
