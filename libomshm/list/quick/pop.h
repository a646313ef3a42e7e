/* The usual pop: no read section is open, and the first item is live and not its group's last. */
#ifndef OMSHM_LIST_QUICK_POP_H
#define OMSHM_LIST_QUICK_POP_H

#include "list/delete.h"
#include "list/pop.h"
#include "list/quick/turn.h"

/* Whether the group has an item, and need not be unlinked if that leaves (I4). */
static ALWAYS_INLINE bool can_spare_item(const struct view *view, const struct group *group,
                                         uint32_t number)
{
    int8_t count = own_count(LOAD(&group->occupancy));
    return LIKELY(count > 1) || (count == 1 && is_alone(view, 0, number));
}

/*
 * The slot of the first item in a held group. Items that arrived one after the other lie in
 * consecutive slots, so it tries the one after the writer's last, which spares a wait for a search.
 */
static ALWAYS_INLINE uint32_t slot_of_first(struct writer *writer, const struct group *group)
{
    uint64_t used = occupancy_mask(LOAD(&group->occupancy));
    uint64_t later = used & list_writer(writer)->later_slots;
    uint32_t slot = first_slot(UNPREDICTABLE(later != 0) ? later : used);
    uint32_t label = label_above(group, 0);
    if (UNLIKELY(LOAD(&group->labels[slot]) != label))
        slot = slot_labelled(group, label);
    list_writer(writer)->later_slots = ~UINT64_C(1) << slot;
    return slot;
}

/* False unless the first item of a held group is live. */
static ALWAYS_INLINE bool find_first(const struct view *view, const struct group *group,
                                     uint32_t slot, uint32_t number, struct place *place)
{
    uint32_t index = LOAD(&group->indices[slot]);
    if (UNLIKELY(!view_has_index(view, index)))
        return false;
    uint64_t position = LOAD(&positions_of(view)[index]);
    *place = place_make(handle_make(index, position), position);
    return LIKELY(position >> GROUP_SHIFT == number); /* which shows its state too */
}

/*
 * Takes up to `max` items under one hold of the front group, and returns how many. It sets *status
 * only if the last of them has met damage.
 */
static ALWAYS_INLINE size_t pop_usually(struct writer *writer, omshm_entry *entries, size_t max,
                                        omi_status *status)
{
    const struct view *view = writer->view;
    if (UNLIKELY(settled_ticket(&own_list(view)->consumers) != 0) ||
        may_have_sections(writer->header))
        return 0;
    quick_begin(writer->slot);
    uint32_t front = end_group(own_list(view), OMSHM_HEAD);
    if (UNLIKELY(!view_has_group(view, front)) ||
        UNLIKELY(!can_spare_item(view, &groups_of(view)[front], front))) {
        give_up_early();
        return 0;
    }
    struct group *group = &groups_of(view)[front];
    if (!quick_lock(writer, writer->slot, group, front) || !may_go_on(view, writer->header) ||
        UNLIKELY(differs(&own_list(writer->view)->front, front))) {
        give_up();
        return 0;
    }
    size_t count = 0;
    for (; count < max && LIKELY(can_spare_item(view, group, front)); count++) {
        uint32_t vacated = slot_of_first(writer, group);
        struct place place;
        if (!find_first(view, group, vacated, front, &place))
            break;
        uint64_t index = handle_index(place.item);
        if (LIKELY(entries != NULL))
            entries[count] = (omshm_entry){place.item, LOAD(&values_of(view)[index])};
        if (UNLIKELY(!delete_commit(view, writer->header, writer->slot, &positions_of(view)[index],
                                    &place))) {
            *status = omi_delete_as_ghost(writer, place.item, group);
            return count + 1;
        }
        group_clear(group, vacated);
    }
    struct slot *slot = writer->slot;
    quick_unlock(slot, group);
    bell_answer(slot);
    tidy_later_if(writer, delete_leaves_work(writer, slot));
    tidy_if_due(writer);
    return count;
}

static omi_status pop_front(omshm *om, int timeout_ms, omshm_entry *entry)
{
    struct writer *writer = current_writer(om, true);
    omi_status status = OMSHM_OK;
    return LIKELY(writer != NULL) && LIKELY(timeout_ms >= -1) &&
                   LIKELY(pop_usually(writer, entry, 1, &status) != 0)
               ? status
               : omi_pop_front(om, timeout_ms, entry);
}

static omi_status pop_many(omshm *om, int timeout_ms, omshm_entry *entries, size_t max,
                           size_t *count)
{
    omi_status status = pop_front(om, timeout_ms, entries);
    if (status != OMSHM_OK)
        return status;
    size_t taken = 1;
    for (size_t more = 1; more != 0 && taken < max && status == OMSHM_OK; taken += more) {
        struct writer *writer = current_writer(om, true);
        more = writer != NULL ? pop_usually(writer, entries + taken, max - taken, &status) : 0;
        if (more == 0)
            more = omi_pop_at_once(om, entries + taken);
    }
    *count = taken;
    return OMSHM_OK;
}

#endif
