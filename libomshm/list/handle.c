#include "list/handle.h"

#include "base/error.h"
#include "engine/slots.h"
#include "segment/attachment.h"

#include <inttypes.h>
#include <stdlib.h>

omi_status omi_fail_handle(const omshm *om, omshm_item item)
{
    if (is_end(item))
        return FAIL(OMSHM_EINVAL, name_of(om), "%s is an end of the list, not an item",
                    item == OMSHM_HEAD ? "OMSHM_HEAD" : "OMSHM_TAIL");
    return FAIL(OMSHM_ESTALE, name_of(om),
                "handle %" PRIu64 " names no item: it was deleted, or never came from this segment",
                item);
}

omi_status omi_fail_outside(const omshm *om, omshm_item end)
{
    return FAIL(OMSHM_EINVAL, name_of(om), "nothing can be %s",
                end == OMSHM_HEAD ? "before OMSHM_HEAD" : "after OMSHM_TAIL");
}

bool omi_is_doomed(omshm *om, omshm_item item, uint64_t position)
{
    while (position_state(position) != ITEM_FREE &&
           generation_of(position) == generation_of(item)) {
        omi_view_refresh(om); /* without a newer view it can only take the item for live */
        const struct view *view = view_enter(om);
        uint32_t group = position_group(position);
        uint32_t list = view_has_group(view, group) && is_present(view, POOL_GROUPS, group)
                            ? list_number_of(view, group)
                            : 0;
        bool is_in_doomed =
            view_has(view, POOL_LISTS, list) && is_doomed_serial(LOAD(serial_of(view, list)));
        uint64_t now = LOAD(&positions_of(view)[handle_index(item)]);
        view_leave();
        if (now == position)
            return is_in_doomed;
        position = now;
    }
    return true;
}

static bool is_doomed_on_a_visit(omshm *om, omshm_item item, uint64_t position)
{
    struct visit visit = visit_begin(om);
    bool is_gone = omi_is_doomed(om, item, position);
    visit_end(visit);
    return is_gone;
}

omi_status omi_handle_find(omshm *om, const struct view **view, omshm_item item, bool or_kept,
                           uint64_t *position)
{
    uint64_t index = handle_index(item);
    while (index < INDEX_LIMIT) {
        const struct view *seen = *view;
        if (index < index_count(seen)) {
            *position = LOAD(&positions_of(seen)[index]);
            if (generation_of(*position) != generation_of(item) || *position == 0)
                break;
            if (!position_is_live(*position) &&
                !(or_kept && omi_section_keeps(om, seen, item, *position)))
                break;
            if (may_be_doomed(seen) && is_doomed_on_a_visit(om, item, *position))
                break;
            if (view_has_group(seen, position_group(*position)))
                return OMSHM_OK;
        }
        if (!view_is_stale(seen, om->header))
            break;
        omi_status status = omi_view_refresh(om);
        if (status != OMSHM_OK)
            return status;
        *view = view_newest(om);
    }
    return omi_fail_handle(om, item);
}

/* ---- Deleted items in a read section ---- */

/* The item that the slot has deleted but not yet stamped, or 0. */
static omi_status find_dying(omshm *om, struct slot *slot, omshm_item *item)
{
    *item = 0;
    uint64_t intent = FENCED_LOAD(&slot->intent);
    uint32_t index = pair_low(intent);
    if (!is_delete(intent_kind(intent)))
        return OMSHM_OK;
    omi_status status = view_has_index(view_newest(om), index) ? OMSHM_OK : omi_view_refresh(om);
    const struct view *view = view_newest(om);
    if (status == OMSHM_OK && view_has_index(view, index)) {
        uint64_t position = FENCED_LOAD(&positions_of(view)[index]);
        if (position_state(position) == ITEM_DYING)
            *item = handle_make(index, position);
    }
    return status;
}

/*
 * A delete that has committed by now may already have found no section open. This section must
 * never see that item, or it would lose it halfway. Any later delete sees this section's epoch.
 */
static omi_status note_already_deleted(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    struct section *section = &writer->section;
    struct active_slots active = active_slots_begin(om);
    for (struct slot *slot; (slot = active_slots_next(&active)) != NULL;) {
        omshm_item item;
        omi_status status = find_dying(om, slot, &item);
        if (status != OMSHM_OK)
            return status;
        if (item == 0)
            continue;
        if (section->unseen == NULL && (section->unseen = calloc(active.used, sizeof item)) == NULL)
            return fail_errno(name_of(om), "begin a read section");
        section->unseen[section->unseen_count++] = item;
    }
    return OMSHM_OK;
}

omi_status omi_list_section_begin(struct writer *writer)
{
    omi_status status = writer->is_borrowing ? omi_slot_expect_lasting(writer) : OMSHM_OK;
    if (status != OMSHM_OK)
        return status;
    omi_section_begin(writer, false);
    status = note_already_deleted(writer);
    if (status != OMSHM_OK)
        omi_section_end(writer);
    return status;
}

bool omi_section_keeps(const omshm *om, const struct view *view, omshm_item item, uint64_t position)
{
    const struct writer *writer = writer_find(om);
    if (writer == NULL || writer->section.depth == 0 || position_state(position) == ITEM_FREE)
        return false;
    for (size_t i = 0; i < writer->section.unseen_count; i++)
        if (writer->section.unseen[i] == item)
            return false;
    if (position_state(position) == ITEM_DYING)
        return true;
    uint32_t index = (uint32_t)handle_index(item);
    if (ghost_stamp(view, index) < writer->section.epoch || is_marker(view, index))
        return false;
    /* The stamp is this item's only if the index was not freed meanwhile. */
    uint64_t now = LOAD(&positions_of(view)[index]);
    return position_state(now) == ITEM_GHOST && handle_make(index, now) == item;
}
