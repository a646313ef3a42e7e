/* Insert. It commits with the store that makes the item's position word live. */
#ifndef OMSHM_LIST_INSERT_H
#define OMSHM_LIST_INSERT_H

#include "list/place.h"

struct arrival {
    uint32_t group, label;
    uint64_t value;
};

/* Whether the slot's cache has a free index within the view. */
static ALWAYS_INLINE bool has_index(const struct view *view, uint64_t cache)
{
    return LIKELY(chain_count(cache) != 0) && LIKELY(chain_first(cache) < index_count(view));
}

/* Whether it has the credit for an item of the own list too. */
static ALWAYS_INLINE bool can_take_index(const struct view *view, struct slot *slot, uint64_t cache)
{
    return has_index(view, cache) && LIKELY(credit_of(item_cache(slot)) > 0);
}

/* What an attempt returns that lacks an index, and needs no credit. */
enum outcome omi_need_index(struct writer *writer);

/*
 * The caller holds the group, whose occupancy shows an unused slot. `cache` is the slot's, and its
 * first index is within the view.
 */
static ALWAYS_INLINE omshm_item insert_commit(const struct view *view, struct slot *slot,
                                              struct group *group, uint64_t occupancy,
                                              uint64_t cache, struct arrival arrival,
                                              enum intent_kind kind)
{
    uint32_t index = chain_first(cache);
    word64 *word = &positions_of(view)[index];
    STORE(&values_of(view)[index], arrival.value);
    uint64_t free_word = LOAD(word);
    uint32_t generation = view->first_generation;
    cache += 1 - pair_make(0, 1);
    if (UNLIKELY(free_word != 0)) { /* a fresh index has neither a link nor a floor */
        generation = next_item_generation(view, index, free_word);
        cache =
            pair_make(link_follow(index, (uint32_t)(free_word >> INDEX_SHIFT)), chain_count(cache));
    }
    STORE(&slot->intent_cache, cache);
    STORE(&slot->intent, intent_make(kind, load_own(counter_for(slot, kind)), index));
    group_fill(group, occupancy, arrival.label, index);
    STORE(word, position_make(ITEM_LIVE, arrival.group, arrival.label, generation));
    STORE(&item_cache(slot)->ready, cache);
    INCREMENT(counter_for(slot, kind));
    STORE(&slot->intent, 0);
    return handle_make(index, generation);
}

/* An insert in any circumstances. */
omi_status omi_insert(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item, bool after);

/* An insert that a structure which extends the list makes in two steps. */
struct insertion {
    struct arrival arrival;
    struct list *list;
    uint32_t index;
    uint64_t position; /* the word that the commit will store */
};

/*
 * The caller holds the anchor's group. On DONE nothing can keep the commit from happening. With
 * `overdraws`, a named list may go beyond its limit. No hook is told of the arrival.
 */
enum outcome omi_insertion_prepare(struct writer *writer, const struct place *anchor, bool after,
                                   bool overdraws, struct insertion *insertion);

/* The caller has set the arrival's value. */
omshm_item omi_insertion_commit(struct writer *writer, const struct insertion *insertion);

#endif
