#include "list/delete.h"

#include "engine/turn.h"
#include "list/reclaim/ghosts.h"

#define GHOST_BATCH THRESHOLD(64U, 4U)

static void become_ghost(struct writer *writer, omshm_item item)
{
    omi_ghost_admit(writer, (uint32_t)handle_index(item));
    STORE(&writer->slot->intent, 0);
    tidy_later_if(writer, LOAD(&writer->slot->counters[COUNT_GHOSTS_MADE]) % GHOST_BATCH == 0 ||
                              is_last_handle(writer->view, POOL_ITEMS, item) ||
                              delete_leaves_work(writer, writer->slot));
}

omi_status omi_delete_as_ghost(struct writer *writer, omshm_item item, struct group *group)
{
    writer->locks[HOLD_FIRST] = &group->lock;
    writer->holding = 1U << HOLD_FIRST;
    become_ghost(writer, item);
    turn_end(writer);
    tidy_if_due(writer);
    return OMSHM_OK;
}

omi_status omi_remove_item(struct writer *writer, const struct place *place,
                           const struct journal *journal)
{
    word64 *position = &positions_of(writer->view)[handle_index(place->item)];
    note_change(writer->view, POOL_ITEMS, handle_index(place->item));
    if (journal != NULL)
        journal_guard(journal, REGION_POSITIONS, position,
                      position_in_state(place->position, ITEM_DYING));
    list_will_change(writer, place->list);
    if (is_named(writer->view, place->list)) {
        named_will_lose(writer->view, place->list, (uint32_t)handle_index(place->item));
        delete_mark(writer->slot, position, place, true, INTENT_NAMED_DELETE);
        named_has_lost(writer->view, place->list, place->group);
    } else {
        delete_mark(writer->slot, position, place, true, INTENT_DELETE);
    }
    if (journal != NULL)
        journal_apply(journal);
    if (!delete_settle(writer->view, writer->header, writer->slot, position, place->item)) {
        become_ghost(writer, place->item);
        return OMSHM_OK;
    }
    tidy_later_if(writer, delete_leaves_work(writer, writer->slot));
    return place_vacate(writer, place->group, place->label);
}

enum outcome omi_remove(struct writer *writer, const struct place *place)
{
    enum outcome outcome = place_prepare_leaving(writer, place->group);
    if (outcome != DONE)
        return outcome;
    return hooks_of(writer) != NULL ? hooks_of(writer)->remove(writer, place)
                                    : as_outcome(omi_remove_item(writer, place, NULL));
}

static enum outcome try_delete(struct writer *writer, void *item)
{
    struct place place;
    enum outcome outcome = lock_item(writer, *(const omshm_item *)item, &place);
    return outcome == DONE ? omi_remove(writer, &place) : outcome;
}

omi_status omi_delete(omshm *om, omshm_item item)
{
    return update(om, try_delete, &item);
}
