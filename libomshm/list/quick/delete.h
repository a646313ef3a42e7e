/* The usual delete. */
#ifndef OMSHM_LIST_QUICK_DELETE_H
#define OMSHM_LIST_QUICK_DELETE_H

#include "list/delete.h"
#include "list/quick/ahead.h"
#include "list/quick/turn.h"

static NOINLINE omi_status delete_instead(omshm_item item)
{
    return omi_delete(give_up(), item);
}

static NOINLINE omi_status tidy_up(void)
{
    bell_answer(omi_thread_writers->slot);
    omi_tidy(omi_thread_writers);
    return OMSHM_OK;
}

static ALWAYS_INLINE omi_status finish_delete(const struct writer *writer, struct slot *slot)
{
    if (UNLIKELY(chain_count(LOAD(&slot->cache)) >= writer->spill_at))
        return tidy_up();
    return bell_is_set(slot) ? give_way(slot) : OMSHM_OK;
}

static ALWAYS_INLINE omi_status delete_one(struct writer *writer, omshm_item item)
{
    const struct view *view = writer->view;
    struct live_item seen;
    if (!find_live(view, item, &seen))
        return omi_delete(attachment_of(writer), item);
    struct place place = place_of_live(item, seen);
    struct slot *slot = writer->slot;
    struct group *group = &groups_of(view)[place.group];
    fetch_group(group, CACHE_LINE, DELETE_BYTES);
    if (!quick_lock(writer, slot, group, place.group))
        return delete_instead(item);
    struct header *header = writer->header;
    uint64_t occupancy = LOAD(&group->occupancy);
    if (!may_go_on(view, header) || UNLIKELY(differs(seen.word, seen.position)) ||
        UNLIKELY(occupancy_count(occupancy) <= 1))
        return delete_instead(item);
    uint32_t vacated = slot_to_clear(group, occupancy, place.label);
    if (UNLIKELY(!delete_commit(header, slot, seen.word, &place)))
        return omi_delete_as_ghost(writer, item, group);
    group_clear(group, vacated);
    quick_unlock(slot, group);
    return finish_delete(writer, slot);
}

/*
 * Items that were inserted one after the other have neighbouring indices, and are often deleted in
 * the same order. Such a run of deletes need not wait for each group in turn.
 */
static NOINLINE omi_status delete_in_run(struct writer *writer, omshm_item item, uint64_t stride)
{
    const struct view *view = writer->view;
    uint64_t index = handle_index(item) + stride * LEAD;
    uint64_t last = index + stride * (DELETE_BURST - 1);
    if (max64(index, last) < view->index_count) {
        uint32_t apart = position_group(LOAD(&positions_of(view)[last])) -
                         position_group(LOAD(&positions_of(view)[index]));
        bool scattered = apart + 1 > 2;
        for (; scattered && index != last; index += stride)
            fetch_group_of(view, index, DELETE_BYTES);
        fetch_group_of(view, last, DELETE_BYTES);
    }
    return delete_one(writer, item);
}

static omi_status delete_alone(omshm *om, omshm_item item)
{
    struct writer *writer = current_writer(om, true);
    if (UNLIKELY(writer == NULL))
        return omi_delete(om, item);
    uint64_t stride = handle_index(item) - writer->last_index;
    writer->last_index = handle_index(item);
    if (UNLIKELY(handle_index(item) % DELETE_BURST == 0) && (stride == 1 || stride == UINT64_MAX))
        return delete_in_run(writer, item, stride);
    return delete_one(writer, item);
}

#endif
