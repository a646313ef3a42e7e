#include "list/limbo.h"

#include "list/place.h"
#include "list/section.h"

static omi_status fail_limbo(const struct writer *writer)
{
    return FAIL(OMSHM_ECORRUPT, segment_of(writer), "a chain of deleted items is damaged (I6)");
}

omi_status omi_limbo_admit(struct writer *writer, uint32_t index)
{
    const struct view *view = writer->view;
    struct list_slot *slot = list_slot(writer->slot);
    uint64_t limbo = LOAD(&slot->limbo);
    uint64_t last = LOAD(&slot->limbo_last);
    uint32_t count = chain_count(limbo);
    if (count != 0 && !view_has_index(view, last))
        return fail_limbo(writer);
    /* These two mean nothing until the journal commits. */
    STORE(&aux_of(view)[index], pair_make(0, (uint32_t)FENCED_LOAD(&writer->header->epoch)));
    if (count != 0)
        STORE(&aux_of(view)[last], pair_make(index, pair_high(LOAD(&aux_of(view)[last]))));
    struct journal journal = {0};
    journal_add_in(&journal, REGION_POSITIONS, &positions_of(view)[index],
                   position_in_state(LOAD(&positions_of(view)[index]), ITEM_GHOST));
    journal_add(&journal, &slot->limbo_last, index);
    journal_add(&journal, &slot->limbo,
                pair_make(count != 0 ? chain_first(limbo) : index, count + 1));
    omi_journal_commit(writer, &journal);
    return OMSHM_OK;
}

bool omi_limbo_is_reclaimable(const struct writer *writer, struct slot *slot)
{
    uint64_t limbo = LOAD(&list_slot(slot)->limbo);
    return chain_count(limbo) != 0 && view_has_index(writer->view, chain_first(limbo)) &&
           ghost_stamp(writer->view, writer->header, chain_first(limbo)) <
               LOAD(&writer->header->horizon);
}

static enum outcome purge_oldest(struct writer *writer, struct slot *from)
{
    const struct view *view = writer->view;
    struct slot *slot = writer->slot;
    uint64_t limbo = LOAD(&list_slot(from)->limbo);
    uint32_t index = chain_first(limbo);
    uint64_t position = LOAD(&positions_of(view)[index]);
    struct place place = place_make(handle_make(index, position), position);
    if (position_state(position) != ITEM_GHOST || !view_has_group(view, place.group))
        return view_is_stale(view, writer->header) ? STALE_VIEW : as_outcome(fail_limbo(writer));
    enum outcome outcome = place_lock(writer, &place);
    if (outcome == DONE)
        outcome = place_prepare_leaving(writer, place.group);
    if (outcome != DONE)
        return outcome;

    struct journal journal = {0};
    journal_add(&journal, &list_slot(from)->limbo,
                pair_make(pair_low(LOAD(&aux_of(view)[index])), chain_count(limbo) - 1));
    if (generation_of(position) == LAST_GENERATION) {
        journal_add_in(&journal, REGION_POSITIONS, &positions_of(view)[index], INDEX_RETIRED);
        journal_raise(&journal, &slot->retired);
    } else {
        uint64_t cache = LOAD(&slot->cache);
        journal_add_in(&journal, REGION_POSITIONS, &positions_of(view)[index],
                       free_make(chain_first(cache), generation_of(position) + 1));
        journal_add(&journal, &slot->cache, pair_make(index, chain_count(cache) + 1));
    }
    omi_journal_commit(writer, &journal);
    outcome = as_outcome(place_vacate(writer, place.group, place.label));
    omi_lock_release(writer, 1U << HOLD_FIRST | 1U << HOLD_STRUCTURE);
    return outcome;
}

enum outcome omi_limbo_purge(struct writer *writer, struct slot *slot, uint32_t *budget)
{
    for (; *budget != 0 && omi_limbo_is_reclaimable(writer, slot); --*budget) {
        enum outcome outcome = purge_oldest(writer, slot);
        if (outcome != DONE)
            return outcome;
    }
    return DONE;
}
