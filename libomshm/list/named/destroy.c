#include "list/named/destroy.h"

#include "engine/recover.h"
#include "engine/turn.h"
#include "list/delete.h"
#include "list/markers.h"
#include "list/named/names.h"
#include "list/reclaim/ghosts.h"
#include "memory/bytes.h"
#include "segment/liveness.h"

#include <omshm/lists.h>

/* ---- Dooming ---- */

/* They look again under the list's lock. */
static void wake_everyone(struct writer *writer, struct list *list)
{
    bool has_pollers = is_polled(&list->consumers.state) || is_polled(&list->room.state);
    notify_all(writer->header, &list->consumers);
    notify_all(writer->header, &list->room);
    list_will_change(writer, list);
    if (has_pollers)
        omi_wake_all(&writer->header->pollers.queue);
}

static enum outcome try_doom(struct writer *writer, void *argument)
{
    const struct list_id *id = argument;
    const struct view *view = writer->view;
    struct list_words *words = list_words(view);
    struct list *list;
    enum outcome outcome = lock_names(writer);
    if (outcome != DONE || (outcome = enter_list(writer, *id, &list)) != DONE)
        return outcome;
    struct blob name = name_of_list(view, id->number);
    struct cell_cache cache = cell_cache_of(writer);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add_in(&journal, REGION_SERIALS, serial_of(view, id->number),
                   LIST_DOOMED | next_doomed(view, 0));
    journal_add_to(&journal, list, &list->destroyer, view->om->token);
    journal_add(&journal, &words->doomed, id->number);
    journal_raise(&journal, &words->named, UINT64_MAX);
    if (!blob_free(view, &name, &cache) ||
        !omi_directory_remove(&journal, &list_directory, id->number))
        return omi_fail_directory(view);
    journal_add_in(&journal, REGION_LIST_ENTRIES,
                   &entry_of(view, &list_directory, id->number)->body, 0);
    journal_add_cells(&journal, writer, cache);
    wake_everyone(writer, list);
    if (length_of(list) != 0 && !may_be_doomed(view))
        FETCH_ADD(&writer->header->era, 1);
    omi_journal_commit(&journal);
    return DONE;
}

void omi_settle_era(const struct view *view)
{
    if (may_be_doomed(view) && LOAD(&list_words(view)->doomed) == 0)
        FETCH_ADD(&view->header->era, 1);
}

/* ---- Sweeping ---- */

static enum outcome fail_doomed(const struct view *view)
{
    return stale_or_damaged(view, "a destroyed list is damaged (I22)");
}

/* No read section can see the list any more, so its ghosts need not be ripe. */
static enum outcome sweep_one(struct writer *writer, struct list *list, uint32_t group)
{
    const struct view *view = writer->view;
    uint32_t slot = first_slot(LOAD(&groups_of(view)[group].occupancy));
    uint32_t index = index_in(view, group, slot);
    uint64_t position = view_has_index(view, index) ? LOAD(&positions_of(view)[index]) : 0;
    struct place place = place_make(handle_make(index, position), position);
    place.list = list;
    if (place.group != group || place.label != LOAD(&groups_of(view)[group].labels[slot]) ||
        position_state(position) == ITEM_FREE)
        return fail_doomed(view);
    if (position_is_live(position))
        return omi_remove(writer, &place);
    return is_marker(view, index) ? omi_marker_remove(writer, index)
                                  : omi_reclaim_ghost(writer, index, group);
}

/* The caller holds the list and its only group, which is empty. */
static enum outcome free_list(struct writer *writer, struct list *list, uint32_t group)
{
    const struct view *view = writer->view;
    uint32_t number = number_of(view, list);
    enum outcome outcome = lock_names(writer);
    if (outcome != DONE || (outcome = disturb_group(writer, group)) != DONE ||
        (outcome = as_outcome(omi_rank_collapse(writer, list))) != DONE ||
        (outcome = as_outcome(omi_make_bare(writer, group))) != DONE)
        return outcome;
    uint32_t before = 0;
    for (uint64_t left = view->sizes[POOL_LISTS]; next_doomed(view, before) != number; left--)
        if (left == 0 || (before = next_doomed(view, before)) == 0)
            return fail_doomed(view);
    word64 *freed = &writer->slot->caches[POOL_LISTS].freed;
    struct journal journal;
    journal_begin(&journal, writer);
    if (before != 0)
        journal_add_in(&journal, REGION_SERIALS, serial_of(view, before),
                       LOAD(serial_of(view, number)));
    else
        journal_add(&journal, &list_words(view)->doomed, next_doomed(view, number));
    journal_add_in(&journal, REGION_SERIALS, serial_of(view, number),
                   LIST_FREE | link_to(number, chain_first(LOAD(freed))));
    journal_add(&journal, freed, pair_make(number, chain_count(LOAD(freed)) + 1));
    tidy_later_if(writer, chain_count(LOAD(freed)) >= writer->batches[POOL_LISTS]);
    if ((outcome = as_outcome(omi_ring_cut(writer, &journal, 0, group))) != DONE)
        return outcome;
    omi_journal_commit(&journal);
    omi_settle_era(view);
    return NOT_FOUND;
}

/* Sweeps the last group. NOT_FOUND once the list has been freed. */
static enum outcome try_sweep(struct writer *writer, void *argument)
{
    const struct view *view = writer->view;
    uint32_t number = *(const uint32_t *)argument;
    enum outcome outcome = omi_lock_named(writer, number);
    if (outcome != DONE || !is_doomed_serial(LOAD(serial_of(view, number))))
        return outcome != DONE ? outcome : NOT_FOUND;
    struct list *list = list_at(view, number);
    uint32_t group = end_group(list, OMSHM_TAIL);
    if (!view_has_group(view, group) || list_of_group(view, group) != list)
        return fail_doomed(view);
    outcome = lock_group(writer, HOLD_FIRST, group);
    for (unsigned steps = 0; outcome == DONE && end_group(list, OMSHM_TAIL) == group; steps++) {
        bool is_empty = occupancy_count(LOAD(&groups_of(view)[group].occupancy)) == 0;
        if (is_empty && is_alone(view, 0, group))
            return free_list(writer, list, group);
        outcome = is_empty || steps > 2 * GROUP_SLOTS ? fail_doomed(view)
                                                      : sweep_one(writer, list, group);
        omi_lock_release(writer, ~(1U << HOLD_FIRST | NAMED_ROLES));
    }
    return outcome;
}

/* A list whose destroyer has gone, or 0. */
static uint32_t find_orphan(const struct writer *writer)
{
    const struct view *view = writer->view;
    uint32_t number = next_doomed(view, 0);
    for (uint64_t left = view->sizes[POOL_LISTS]; number != 0; left--) {
        uint64_t token = LOAD(&list_at(view, number)->destroyer);
        if (token == 0 || (token != view->om->token && omi_liveness(view->om, token) == DEAD))
            break;
        number = left != 0 ? next_doomed(view, number) : 0;
    }
    return number;
}

bool omi_sweep_orphans(struct writer *writer, uint64_t cells, bool may_wait)
{
    (void)cells;
    if (LIKELY(LOAD(&list_words(writer->view)->doomed) == 0))
        return false;
    uint32_t number = find_orphan(writer);
    enum outcome outcome =
        number != 0 ? omi_attempt(writer, try_sweep, &number, may_wait) : NO_ROOM;
    bool has_got_on =
        outcome == DONE || outcome == NOT_FOUND || (outcome == BLOCKED && recover_obstacle(writer));
    tidy_later_if(writer, has_got_on);
    return has_got_on;
}

/* What a failure leaves is left to the others. A list that has taken the number has no token there.
 */
static void sweep(struct writer *writer, uint32_t number)
{
    omshm *om = attachment_of(writer);
    word64 *destroyer = &list_at(view_newest(om), number)->destroyer;
    uint64_t token = om->token;
    while (LOAD(destroyer) == token && attempt_until_done(writer, try_sweep, &number) == DONE)
        tidy_if_due(writer);
    if (attachment_of(writer) != NULL)
        COMPARE_AND_SWAP(destroyer, &token, 0);
}

int omshm_list_destroy(omshm *list)
{
    struct list_id id = list_meant_by(list);
    struct writer *writer = NULL;
    omi_status status = writer_enter(list, &writer);
    if (status != OMSHM_OK)
        return status;
    status = id.number != 0 ? complete(writer, try_doom, &id)
                            : FAIL(OMSHM_EINVAL, segment_of(writer),
                                   "the segment's own list cannot be destroyed; this call takes "
                                   "one from omshm_list_open()");
    if (status == OMSHM_OK) {
        sweep(writer, id.number);
        tidy_if_due(writer);
    }
    return writer_leave(writer, status);
}
