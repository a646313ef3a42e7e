#include "list/insert.h"

#include "engine/epoch.h"
#include "engine/turn.h"
#include "list/arrays.h"
#include "list/order.h"
#include "list/reclaim/capacity.h"
#include "list/reclaim/ghosts.h"
#include "list/tree/transfer.h"

/* Values that go in one after the other. A single insert is a run of one. */
struct run {
    omshm_item anchor; /* of the next value */
    bool after;
    const uint64_t *values;
    omshm_item *items; /* may be NULL */
    size_t count, done;
    bool has_pinned;
    bool began_section;
};

/*
 * The run's latest item has been deleted, but its pin keeps its place. If pops have taken
 * the front past that place, the run goes on at the head, which is the same among live items (I5).
 */
static COLD enum outcome lock_ghost(struct writer *writer, struct run *run, struct place *place)
{
    const struct view *view = writer->view;
    *place = place_make(run->anchor, LOAD(&positions_of(view)[handle_index(run->anchor)]));
    if (!view_has_group(view, place->group) || position_state(place->position) == ITEM_FREE)
        return omi_place_missing(writer, run->anchor);
    enum outcome outcome = place_lock(writer, place);
    if (outcome == DONE)
        outcome = lock_list(writer); /* which a take from the back relies on (pop.c) */
    if (outcome != DONE)
        return outcome;
    unlock_list(writer);
    uint64_t era = LOAD(view->era);
    uint32_t front = end_group(view, OMSHM_HEAD);
    int cmp;
    bool is_within =
        view_has_group(view, front) && omi_compare_groups(view, place->group, front, &cmp);
    if (end_group(view, OMSHM_HEAD) != front || differs(view->era, era))
        return AGAIN;
    if (!is_within)
        return omi_place_missing(writer, OMSHM_HEAD);
    if (cmp < 0)
        run->anchor = OMSHM_HEAD;
    return cmp < 0 ? AGAIN : DONE;
}

static enum outcome lock_run(struct writer *writer, struct run *run, struct place *place)
{
    if (run->done != 0 && !is_end(run->anchor))
        return place_if_live(writer->view, run->anchor, place) ? place_lock(writer, place)
                                                               : lock_ghost(writer, run, place);
    return lock_anchor(writer, run->anchor, place);
}

/* Before it frees the group, a run sees to it that its latest item cannot vanish. */
static void keep_place(struct writer *writer, struct run *run)
{
    if (run->done == 0 || is_end(run->anchor))
        return;
    STORE(&writer->slot->pin, (uint32_t)handle_index(run->anchor));
    run->has_pinned = true;
    if (writer->section.depth == 0) {
        omi_section_begin(writer, true);
        run->began_section = true;
    }
}

static void let_go(struct writer *writer, const struct run *run)
{
    if (run->began_section)
        omi_list_section_end(writer, false);
    else
        STORE(&writer->slot->pin, 0);
}

static enum outcome need_item(struct writer *writer)
{
    uint64_t cache = LOAD(&item_cache(writer->slot)->ready);
    if (chain_count(cache) != 0 && !view_has_index(writer->view, chain_first(cache)))
        return as_outcome(omi_fail_pool(attachment_of(writer), &omi_item_pool));
    return note_need(writer, (struct need){omi_supply_item, POOL_ITEMS, 1, 1, NULL});
}

static enum outcome try_insert(struct writer *writer, void *argument)
{
    struct run *run = argument;
    struct slot *slot = writer->slot;
    struct place place;
    enum outcome outcome = lock_run(writer, run, &place);
    if (outcome == DONE)
        outcome = disturb_group(writer, place.group);
    if (outcome != DONE)
        return outcome;
    struct group *group = &groups_of(writer->view)[place.group];
    while (run->done < run->count) {
        uint64_t cache = LOAD(&item_cache(slot)->ready);
        uint64_t occupancy = LOAD(&group->occupancy);
        struct gap gap = gap_beside(group, place.label, run->after);
        bool has_index = can_take_index(writer->view, slot, cache);
        if (!has_index || !gap_is_usable(gap, occupancy)) {
            keep_place(writer, run);
            return has_index ? omi_split_or_relabel(writer, place.group, gap) : need_item(writer);
        }
        /* Without claims, consumers sleep only on an empty list, which has no live anchor. */
        if (!position_is_live(place.position) || hooks_of(writer) != NULL)
            wake_one_if_any(consumers_of(writer->view));
        /* A run that is known to go on steps away from its anchor from the first. */
        bool goes_on = run->done + 1 < run->count;
        place.label = gap_label(gap, goes_on ? occupancy_hinted(occupancy, gap.low) : occupancy);
        struct arrival arrival = {place.group, place.label, run->values[run->done]};
        note_change(writer->view, POOL_ITEMS, chain_first(cache));
        run->anchor = insert_commit(writer->view, slot, group, occupancy, cache, arrival);
        run->after = true;
        if (run->items != NULL)
            run->items[run->done] = run->anchor;
        run->done++;
    }
    return DONE;
}

omi_status omi_insert(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item, bool after)
{
    if (om != NULL && om->object.writable && anchor == (after ? OMSHM_TAIL : OMSHM_HEAD))
        return omi_fail_outside(om, anchor);
    return update(om, try_insert, &(struct run){anchor, after, &value, item, .count = 1});
}

int omshm_insert_run(omshm *om, omshm_item anchor, const uint64_t *values, size_t n,
                     omshm_item *items, size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (n != 0 && values == NULL)
        return fail_null("values");
    struct run run = {anchor, anchor != OMSHM_TAIL, values, items, .count = n};
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status != OMSHM_OK)
        return status;
    status = complete(writer, try_insert, &run);
    if (run.has_pinned)
        let_go(writer, &run);
    if (status == OMSHM_OK)
        tidy_if_due(writer);
    *done = run.done;
    return writer_leave(writer, status);
}

enum outcome omi_insertion_prepare(struct writer *writer, const struct place *anchor, bool after,
                                   struct insertion *insertion)
{
    const struct view *view = writer->view;
    uint64_t cache = LOAD(&item_cache(writer->slot)->ready);
    enum outcome outcome = can_take_index(view, writer->slot, cache)
                               ? disturb_group(writer, anchor->group)
                               : need_item(writer);
    if (outcome != DONE)
        return outcome;
    const struct group *group = &groups_of(view)[anchor->group];
    uint64_t occupancy = LOAD(&group->occupancy);
    struct gap gap = gap_beside(group, anchor->label, after);
    if (!gap_is_usable(gap, occupancy))
        return omi_split_or_relabel(writer, anchor->group, gap);
    uint32_t index = chain_first(cache);
    note_change(view, POOL_ITEMS, index);
    uint32_t label = gap_label(gap, occupancy);
    uint32_t generation = next_item_generation(view, index, LOAD(&positions_of(view)[index]));
    *insertion = (struct insertion){{anchor->group, label, 0},
                                    index,
                                    position_make(ITEM_LIVE, anchor->group, label, generation)};
    return DONE;
}

omshm_item omi_insertion_commit(struct writer *writer, const struct insertion *insertion)
{
    struct group *group = &groups_of(writer->view)[insertion->arrival.group];
    return insert_commit(writer->view, writer->slot, group, LOAD(&group->occupancy),
                         LOAD(&item_cache(writer->slot)->ready), insertion->arrival);
}
