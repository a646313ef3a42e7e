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
                                      const struct place *place, bool with_fence,
                                      enum intent_kind kind)
{
    uint32_t index = (uint32_t)handle_index(place->item);
    STORE(&slot->intent, intent_make(kind, load_own(counter_for(slot, kind)), index));
    mark_dying(position, place, with_fence);
    INCREMENT(counter_for(slot, kind));
}

/*
 * The second half. True if the index is free again, and only the group's slot is left to clear.
 * False if the item is still dying, and must become a ghost.
 */
static ALWAYS_INLINE bool delete_settle(const struct view *view, struct header *header,
                                        struct slot *slot, word64 *position, omshm_item item)
{
    uint32_t index = (uint32_t)handle_index(item);
    uint32_t generation = generation_of(item);
    /* Either this sees a new section's epoch, or that section sees the item dying. */
    if (may_have_sections(header) || UNLIKELY(is_last_handle(view, POOL_ITEMS, item)))
        return false;
    uint64_t cache = LOAD(&item_cache(slot)->ready);
    uint64_t longer = pair_make(index, chain_count(cache) + 1);
    STORE(&slot->intent_cache, longer);
    STORE(position, free_word_make(link_to(index, chain_first(cache)), generation + 1));
    STORE(&item_cache(slot)->ready, longer);
    STORE(&slot->intent, 0);
    return true;
}

/* Both halves, in the own list. */
static ALWAYS_INLINE bool delete_commit(const struct view *view, struct header *header,
                                        struct slot *slot, word64 *position,
                                        const struct place *place)
{
    delete_mark(slot, position, place, true, INTENT_DELETE);
    return delete_settle(view, header, slot, position, place->item);
}

/* Whether a writer that has just deleted has indices to give back, or a sleeper to tell of room. */
static ALWAYS_INLINE bool delete_leaves_work(struct writer *writer, struct slot *slot)
{
    return UNLIKELY(chain_count(LOAD(&item_cache(slot)->ready)) >= list_writer(writer)->spill_at) ||
           may_have_sleepers(&pool_of(writer, POOL_ITEMS)->room);
}

/*
 * The list's own part of a delete. The caller holds the item's group, and has called
 * place_prepare_leaving(). A `journal`, unless NULL, commits with the delete.
 */
omi_status omi_remove_item(struct writer *writer, const struct place *place,
                           const struct journal *journal);

/* Deletes an item whose group the caller holds, with whatever a structure has added to it. */
enum outcome omi_remove(struct writer *writer, const struct place *place);

/* A delete in any circumstances. */
omi_status omi_delete(omshm *om, omshm_item item);

/* Takes over a turn from quick.c that holds the group of a dying item, and ends it. */
omi_status omi_delete_as_ghost(struct writer *writer, omshm_item item, struct group *group);

#endif
