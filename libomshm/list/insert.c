#include "list/insert.h"

#include "engine/registry.h"
#include "list/section.h"
#include "list/transfer.h"
#include "list/update.h"

/* Values that go in one after the other. A single insert is a run of one. */
struct run {
    omshm_item anchor; /* of the next value */
    bool after;
    const uint64_t *values;
    omshm_item *items; /* may be NULL */
    size_t count, done;
    bool began_section;
};

/*
 * Consumers are woken before the commit, and then wait for this group's lock. Had they been woken
 * after it, a death in between would leave them asleep beside an item.
 */
static COLD void wake_consumers(struct header *header)
{
    STORE(&list_header(header)->sleepers, SLEEPERS_WAKING);
    omi_futex_wake_all(&list_header(header)->sleepers);
    STORE(&list_header(header)->sleepers, SLEEPERS_NONE);
}

/*
 * The run's latest item has been deleted, but the read section keeps its place. If pops have taken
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
        outcome = lock_list(writer); /* which keeps the labels still */
    if (outcome != DONE)
        return outcome;
    uint32_t front = end_group(view, writer->header, OMSHM_HEAD);
    bool passed = group_label_of(view, place->group) < group_label_of(view, front);
    unlock_list(writer);
    if (passed)
        run->anchor = OMSHM_HEAD;
    return passed ? AGAIN : DONE;
}

static enum outcome lock_anchor(struct writer *writer, struct run *run, struct place *place)
{
    if (run->done != 0 && !is_end(run->anchor))
        return place_if_live(writer->view, run->anchor, place) ? place_lock(writer, place)
                                                               : lock_ghost(writer, run, place);
    enum outcome outcome = place_of_anchor(writer, run->anchor, place);
    return outcome == DONE ? place_lock(writer, place) : outcome;
}

/*
 * Before it frees the group, a run sees to it that its latest item cannot vanish. When it is out of
 * indices it starts its section afresh, if that item is still live, so as to hold no others back.
 */
static omi_status keep_place(struct writer *writer, struct run *run, bool needs_indices)
{
    struct place place;
    if (run->began_section && needs_indices && place_if_live(writer->view, run->anchor, &place))
        omi_section_end(writer);
    if (run->done == 0 || writer->section.depth != 0)
        return OMSHM_OK;
    omi_status status = omi_list_section_begin(writer);
    run->began_section = status == OMSHM_OK;
    return status;
}

static enum outcome try_insert(struct writer *writer, void *argument)
{
    struct run *run = argument;
    struct slot *slot = writer->slot;
    struct place place;
    enum outcome outcome = lock_anchor(writer, run, &place);
    if (outcome != DONE)
        return outcome;
    struct group *group = &groups_of(writer->view)[place.group];
    while (run->done < run->count) {
        uint64_t cache = LOAD(&slot->cache);
        uint64_t occupancy = LOAD(&group->occupancy);
        struct gap gap = gap_beside(group, place.label, run->after);
        if (chain_count(cache) == 0 || !gap_is_usable(gap, occupancy)) {
            outcome = as_outcome(keep_place(writer, run, chain_count(cache) == 0));
            if (outcome != DONE)
                return outcome;
            return chain_count(cache) == 0 ? NO_INDEX
                                           : omi_split_or_relabel(writer, place.group, gap);
        }
        /* Consumers sleep only on an empty list, which has no live anchor. */
        if (!position_is_live(place.position) &&
            LOAD(&list_header(writer->header)->sleepers) != SLEEPERS_NONE)
            wake_consumers(writer->header);
        /* A run that is known to go on steps away from its anchor from the first. */
        bool goes_on = run->done + 1 < run->count;
        place.label = gap_label(gap, goes_on ? occupancy_hinted(occupancy, gap.low) : occupancy);
        struct arrival arrival = {place.group, place.label, run->values[run->done]};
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
    return omi_update(om, try_insert, &(struct run){anchor, after, &value, item, 1, 0, false});
}

int omshm_insert_run(omshm *om, omshm_item anchor, const uint64_t *values, size_t n,
                     omshm_item *items, size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (n != 0 && values == NULL)
        return fail_null("values");
    struct run run = {anchor, anchor != OMSHM_TAIL, values, items, n, 0, false};
    omi_status status = omi_update(om, try_insert, &run);
    if (run.began_section)
        omshm_read_unlock(om);
    *done = run.done;
    return status;
}
