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
    struct destination next; /* of the next value */
    const uint64_t *values;
    omshm_item *items; /* may be NULL */
    size_t count, done;
    bool has_pinned;
    bool began_section;
};

/*
 * The run's latest item has been deleted, but its pin keeps its place, unless its list has been
 * destroyed. If pops have taken the front past that place, the run goes on at the head, which is
 * the same among live items (I5).
 */
static COLD enum outcome lock_ghost(struct writer *writer, struct run *run, struct place *place)
{
    const struct view *view = writer->view;
    omshm_item ghost = run->next.anchor;
    *place = place_make(ghost, LOAD(&positions_of(view)[handle_index(ghost)]));
    if (!view_has_group(view, place->group) || position_state(place->position) == ITEM_FREE ||
        generation_of(place->position) != generation_of(ghost))
        return omi_place_missing(writer, ghost);
    enum outcome outcome = place_lock(writer, place);
    if (outcome == DONE && (outcome = verify_destination(writer, &run->next, place)) == DONE)
        outcome = lock_root(writer, place->list); /* which a take from the back relies on (pop.c) */
    if (outcome != DONE)
        return outcome;
    unlock_root(writer);
    uint64_t era = LOAD(view->era);
    uint32_t front = end_group(place->list, OMSHM_HEAD);
    int cmp;
    bool is_within =
        view_has_group(view, front) && omi_compare_groups(view, place->group, front, &cmp);
    if (end_group(place->list, OMSHM_HEAD) != front || differs(view->era, era))
        return AGAIN;
    if (!is_within)
        return omi_place_missing(writer, OMSHM_HEAD);
    if (cmp < 0)
        run->next = (struct destination){id_of(view, place->list), OMSHM_HEAD, true};
    return cmp < 0 ? AGAIN : DONE;
}

static enum outcome lock_run(struct writer *writer, struct run *run, struct place *place,
                             bool *after)
{
    if (run->done == 0 || is_end(run->next.anchor))
        return lock_destination(writer, &run->next, run->values[run->done], place, after);
    *after = true;
    enum outcome outcome;
    if (!place_if_live(writer->view, run->next.anchor, place))
        outcome = lock_ghost(writer, run, place);
    else if ((outcome = place_lock(writer, place)) == DONE)
        outcome = verify_destination(writer, &run->next, place);
    return outcome == DONE ? pass_markers(writer, place, true) : outcome;
}

/* Before it frees the group, a run sees to it that its latest item cannot vanish. */
static void keep_place(struct writer *writer, struct run *run)
{
    if (run->done == 0 || is_end(run->next.anchor))
        return;
    STORE(&writer->slot->pin, (uint32_t)handle_index(run->next.anchor));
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

static omi_status supply_index(struct writer *writer, const struct need *need)
{
    (void)need;
    return omi_fetch_index(writer);
}

static enum outcome need_unless_damaged(struct writer *writer, struct need need)
{
    uint64_t cache = LOAD(&item_cache(writer->slot)->ready);
    if (chain_count(cache) != 0 && !view_has_index(writer->view, chain_first(cache)))
        return as_outcome(omi_fail_pool(attachment_of(writer), &omi_item_pool));
    return note_need(writer, need);
}

enum outcome omi_need_index(struct writer *writer)
{
    return need_unless_damaged(writer, (struct need){supply_index, POOL_ITEMS, 1, 0, NULL});
}

/* DONE if the writer has an index, and the list has room. */
static ALWAYS_INLINE enum outcome expect_room(struct writer *writer, const struct list *list,
                                              bool overdraws)
{
    uint64_t cache = LOAD(&item_cache(writer->slot)->ready);
    if (!is_named(writer->view, list))
        return can_take_index(writer->view, writer->slot, cache)
                   ? DONE
                   : need_unless_damaged(writer,
                                         (struct need){omi_supply_item, POOL_ITEMS, 1, 1, NULL});
    if (!has_index(writer->view, cache))
        return omi_need_index(writer);
    return is_full(list) && !overdraws ? omi_need_room_in(writer, list) : DONE;
}

static ALWAYS_INLINE omshm_item arrive(struct writer *writer, struct list *list,
                                       struct arrival arrival)
{
    const struct view *view = writer->view;
    struct group *group = &groups_of(view)[arrival.group];
    uint64_t occupancy = LOAD(&group->occupancy);
    uint64_t cache = LOAD(&item_cache(writer->slot)->ready);
    list_will_change(writer, list);
    if (!is_named(view, list))
        return insert_commit(view, writer->slot, group, occupancy, cache, arrival, INTENT_INSERT);
    named_will_gain(list, chain_first(cache));
    omshm_item item =
        insert_commit(view, writer->slot, group, occupancy, cache, arrival, INTENT_NAMED_INSERT);
    named_has_gained(view, list, arrival.group, arrival.value);
    return item;
}

static enum outcome try_insert(struct writer *writer, void *argument)
{
    struct run *run = argument;
    struct place place;
    bool after;
    enum outcome outcome = lock_run(writer, run, &place, &after);
    if (outcome == DONE)
        outcome = disturb_group(writer, place.group);
    if (outcome != DONE)
        return outcome;
    const struct group *group = &groups_of(writer->view)[place.group];
    for (; run->done < run->count; after = true) {
        uint64_t occupancy = LOAD(&group->occupancy);
        struct gap gap = gap_beside(group, place.label, after);
        outcome = expect_room(writer, place.list, false);
        if (outcome != DONE || !gap_is_usable(gap, occupancy)) {
            keep_place(writer, run);
            return outcome != DONE ? outcome : omi_split_or_relabel(writer, place.group, gap);
        }
        /* Without claims, consumers sleep only on an empty list, which has no live anchor. */
        if (!position_is_live(place.position) || hooks_of(writer) != NULL)
            notify_one(writer->header, &place.list->consumers);
        /* A run that is known to go on steps away from its anchor from the first. */
        bool goes_on = run->done + 1 < run->count && !is_sorted(place.list);
        place.label = gap_label(gap, goes_on ? occupancy_hinted(occupancy, gap.low) : occupancy);
        note_change(writer->view, POOL_ITEMS, chain_first(LOAD(&item_cache(writer->slot)->ready)));
        omshm_item item = arrive(
            writer, place.list, (struct arrival){place.group, place.label, run->values[run->done]});
        if (run->items != NULL)
            run->items[run->done] = item;
        run->done++;
        if (!goes_on)
            break;
        run->next.anchor = item;
        run->next.after = true;
    }
    return run->done == run->count ? DONE : AGAIN;
}

omi_status omi_insert(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item, bool after)
{
    return update(om, try_insert,
                  &(struct run){{list_meant_by(om), anchor, after}, &value, item, .count = 1});
}

int omshm_insert_run(omshm *om, omshm_item anchor, const uint64_t *values, size_t n,
                     omshm_item *items, size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (n != 0 && values == NULL)
        return fail_null("values");
    struct run run = {{list_meant_by(om), anchor, anchor != OMSHM_TAIL},
                      n != 0 ? values : &(uint64_t){0},
                      items,
                      .count = n};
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
                                   bool overdraws, struct insertion *insertion)
{
    const struct view *view = writer->view;
    enum outcome outcome = expect_room(writer, anchor->list, overdraws);
    if (outcome != DONE)
        return outcome;
    const struct group *group = &groups_of(view)[anchor->group];
    uint64_t occupancy = LOAD(&group->occupancy);
    struct gap gap = gap_beside(group, anchor->label, after);
    if (!gap_is_usable(gap, occupancy))
        return omi_split_or_relabel(writer, anchor->group, gap);
    uint32_t index = chain_first(LOAD(&item_cache(writer->slot)->ready));
    note_change(view, POOL_ITEMS, index);
    uint32_t label = gap_label(gap, occupancy);
    uint32_t generation = next_item_generation(view, index, LOAD(&positions_of(view)[index]));
    *insertion = (struct insertion){{anchor->group, label, 0},
                                    anchor->list,
                                    index,
                                    position_make(ITEM_LIVE, anchor->group, label, generation)};
    return DONE;
}

omshm_item omi_insertion_commit(struct writer *writer, const struct insertion *insertion)
{
    return arrive(writer, insertion->list, insertion->arrival);
}
