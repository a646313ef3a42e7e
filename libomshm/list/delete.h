/* Delete. It commits with the store that marks the position word dying. */
#ifndef OMSHM_LIST_DELETE_H
#define OMSHM_LIST_DELETE_H

#include "list/place.h"

static ALWAYS_INLINE bool may_have_sections(const struct header *header)
{
    return UNLIKELY(FENCED_LOAD(&header->epoch) >= LOAD(&header->horizon));
}

static ALWAYS_INLINE void mark_dying(word64 *position, const struct place *place, bool with_fence)
{
    uint64_t dying = place->position | position_make(ITEM_DYING, 0, 0, 0);
    if (with_fence)
        EXCHANGE(position, dying);
    else
        STORE(position, dying);
}

/*
 * The first half of a delete. The caller holds the item's group. Unless `with_fence`, it must make
 * a read-modify-write of its own before the second half.
 */
static ALWAYS_INLINE void delete_mark(struct slot *slot, word64 *position,
                                      const struct place *place, bool with_fence)
{
    uint32_t index = (uint32_t)handle_index(place->item);
    STORE(&slot->intent, intent_make(INTENT_DELETE, LOAD(&list_slot(slot)->deletes), index));
    mark_dying(position, place, with_fence);
    INCREMENT(&list_slot(slot)->deletes);
}

/*
 * The second half. True if the index is free again, and only the group's slot is left to clear.
 * False if the item is still dying, and must become a ghost.
 */
static ALWAYS_INLINE bool delete_settle(struct header *header, struct slot *slot, word64 *position,
                                        omshm_item item)
{
    uint32_t index = (uint32_t)handle_index(item);
    uint32_t generation = generation_of(item);
    /* Either this sees a new section's epoch, or that section sees the item dying. */
    if (may_have_sections(header) || UNLIKELY(is_last_of_index(header, item)))
        return false;
    uint64_t cache = LOAD(&slot->cache);
    uint64_t longer = pair_make(index, chain_count(cache) + 1);
    STORE(&slot->intent_cache, longer);
    STORE(position, free_make(chain_first(cache), generation + 1));
    STORE(&slot->cache, longer);
    STORE(&slot->intent, 0);
    return true;
}

static ALWAYS_INLINE bool delete_commit(struct header *header, struct slot *slot, word64 *position,
                                        const struct place *place)
{
    delete_mark(slot, position, place, true);
    return delete_settle(header, slot, position, place->item);
}

/* The list's own part of a delete. The caller holds the item's group. */
enum outcome omi_remove_item(struct writer *writer, const struct place *place);

/* A delete in any circumstances. */
omi_status omi_delete(omshm *om, omshm_item item);

/* Takes over a turn from quick.c that holds the group of a dying item, and ends it. */
omi_status omi_delete_as_ghost(struct writer *writer, omshm_item item, struct group *group);

#endif
