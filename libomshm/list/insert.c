#include "list/insert.h"

#include "engine/epoch.h"
#include "list/compare.h"
#include "list/reclaim.h"
#include "list/sleepers.h"
#include "list/transfer.h"
#include "list/update.h"

/* Values that go in one after the other. A single insert is a run of one. */
struct run {
    omshm_item anchor; /* of the next value */
    bool after;
    const uint64_t *values;
    omshm_item *items; /* may be NULL */
    size_t count, done;
    struct writer *pinner; /* once it has pinned an item */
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
    uint32_t front = end_group(view, writer->header, OMSHM_HEAD);
    int cmp;
    bool is_within =
        view_has_group(view, front) && omi_compare_groups(view, place->group, front, &cmp);
    if (end_group(view, writer->header, OMSHM_HEAD) != front || differs(view->era, era))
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

/*
 * Before it frees the group, a run sees to it that its latest item cannot vanish. When it is out of
 * indices it starts its section afresh, if that item is still live, for the sake of legacy writers.
 */
static void keep_place(struct writer *writer, struct run *run, bool needs_indices)
{
    struct place place;
    if (run->done == 0 || is_end(run->anchor))
        return;
    if (run->began_section && needs_indices && place_if_live(writer->view, run->anchor, &place))
        omi_section_end(writer);
    STORE(&writer->slot->pin, (uint32_t)handle_index(run->anchor));
    run->pinner = writer;
    if (writer->section.depth == 0) {
        omi_section_begin(writer, true);
        run->began_section = true;
    }
}

static void let_go(struct writer *writer, const struct run *run)
{
    if (run->began_section)
        omi_end_section_and_tidy(writer);
    else
        STORE(&writer->slot->pin, 0);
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
        uint64_t cache = LOAD(&slot->cache);
        uint64_t occupancy = LOAD(&group->occupancy);
        struct gap gap = gap_beside(group, place.label, run->after);
        if (chain_count(cache) == 0 || !gap_is_usable(gap, occupancy)) {
            keep_place(writer, run, chain_count(cache) == 0);
            return chain_count(cache) == 0 ? NO_INDEX
                                           : omi_split_or_relabel(writer, place.group, gap);
        }
        /* Without claims, consumers sleep only on an empty list, which has no live anchor. */
        if ((!position_is_live(place.position) || hooks_of(writer) != NULL) &&
            may_have_sleepers(writer->header))
            sleepers_wake(writer);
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
    return omi_update(om, try_insert,
                      &(struct run){anchor, after, &value, item, 1, 0, NULL, false});
}

int omshm_insert_run(omshm *om, omshm_item anchor, const uint64_t *values, size_t n,
                     omshm_item *items, size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (n != 0 && values == NULL)
        return fail_null("values");
    struct run run = {anchor, anchor != OMSHM_TAIL, values, items, n, 0, NULL, false};
    omi_status status = omi_update(om, try_insert, &run);
    if (run.pinner != NULL)
        let_go(run.pinner, &run);
    *done = run.done;
    return status;
}
