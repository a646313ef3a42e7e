#include "list/markers.h"

#include "engine/audit.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "list/insert.h"
#include "list/named/names.h"
#include "list/reclaim/capacity.h"
#include "list/reclaim/ghosts.h"
#include "list/tree/transfer.h"
#include "segment/liveness.h"

/* So many may come beyond twice the last count before a look for the dead. */
#define FEW_MARKERS THRESHOLD(8U, 1U)

static bool find_marker(const struct view *view, uint64_t index, struct place *place)
{
    struct seen_item seen;
    if (!view_has_index(view, index) ||
        !find_ghost(view, handle_make((uint32_t)index, LOAD(&positions_of(view)[index])), &seen) ||
        !is_marker(view, (uint32_t)index))
        return false;
    *place = place_make(seen.item, seen.position);
    return true;
}

static enum outcome fail_chain(const struct view *view)
{
    return stale_or_damaged(view, "the chain of cursors is damaged (I24)");
}

/* ---- Placing ---- */

/* Adds the store that makes a marker's neighbour in the chain name another, if it has one. */
static bool relink(struct journal *journal, uint32_t neighbour, bool is_next, uint32_t other)
{
    const struct view *view = journal->writer->view;
    if (neighbour == 0 || !find_marker(view, neighbour, &(struct place){0}))
        return neighbour == 0;
    word64 *word = &values_of(view)[neighbour];
    journal_add_in(journal, REGION_VALUES, word,
                   is_next ? pair_make(pair_low(LOAD(word)), other)
                           : pair_make(other, pair_high(LOAD(word))));
    return true;
}

static enum outcome add(struct writer *writer, uint32_t group, uint32_t label, omshm_item *marker)
{
    const struct view *view = writer->view;
    word64 *ready = &item_cache(writer->slot)->ready;
    word64 *markers = &list_words(view)->markers;
    enum outcome outcome =
        has_index(view, LOAD(ready)) ? lock_names(writer) : omi_need_index(writer);
    if (outcome != DONE)
        return outcome;
    uint32_t index = chain_first(LOAD(ready));
    word64 *word = &positions_of(view)[index];
    uint64_t position =
        position_make(ITEM_GHOST, group, label, next_item_generation(view, index, LOAD(word)));
    struct journal journal;
    journal_begin(&journal, writer);
    if (!relink(&journal, chain_first(LOAD(markers)), true, index))
        return fail_chain(view);
    journal_add(&journal, ready,
                pair_make(chain_next(view, &omi_item_pool, index), chain_count(LOAD(ready)) - 1));
    journal_add(&journal, markers, pair_make(index, chain_count(LOAD(markers)) + 1));
    journal_add_in(&journal, REGION_VALUES, &values_of(view)[index], chain_first(LOAD(markers)));
    journal_add_in(&journal, REGION_AUX, &aux_of(view)[index], view->om->token);
    journal_add_in(&journal, REGION_POSITIONS, word, position);
    group_fill(&groups_of(view)[group], LOAD(&groups_of(view)[group].occupancy), label, index);
    omi_journal_commit(&journal);
    *marker = handle_make(index, position);
    return DONE;
}

/* No reader validates the position word of another's marker, so its labels may repeat. */
static enum outcome move(struct writer *writer, omshm_item marker, uint32_t group, uint32_t label)
{
    const struct view *view = writer->view;
    struct place from;
    if (!find_marker(view, handle_index(marker), &from) || from.item != marker)
        return NOT_FOUND;
    enum outcome outcome = from.group != group ? lock_group(writer, HOLD_SECOND, from.group) : DONE;
    if (outcome != DONE || !place_is_current(view, &from))
        return outcome != DONE ? outcome : AGAIN;
    if ((outcome = place_prepare_leaving(writer, from.group)) != DONE)
        return outcome;
    note_change(view, POOL_ITEMS, handle_index(marker));
    group_fill(&groups_of(view)[group], LOAD(&groups_of(view)[group].occupancy), label,
               (uint32_t)handle_index(marker));
    STORE(&positions_of(view)[handle_index(marker)], position_moved(from.position, group, label));
    return as_outcome(place_vacate(writer, from.group, from.label));
}

static enum outcome lock_anchor(struct writer *writer, const struct marking *marking,
                                struct place *place)
{
    if (marking->after != OMSHM_HEAD)
        return lock_item(writer, marking->after, place);
    struct list *list;
    enum outcome outcome = enter_list(writer, marking->list, &list);
    return outcome == DONE ? lock_end(writer, list, OMSHM_HEAD, place) : outcome;
}

static enum outcome try_mark(struct writer *writer, void *argument)
{
    struct marking *marking = argument;
    const struct view *view = writer->view;
    struct place place = {0};
    enum outcome outcome = lock_anchor(writer, marking, &place);
    if (marking->position != 0 && (outcome == as_outcome(OMSHM_ESTALE) ||
                                   (outcome == DONE && (place.position != marking->position ||
                                                        differs(view->era, marking->era)))))
        return as_outcome(OMSHM_ECHANGED);
    if (outcome != DONE)
        return outcome;
    const struct group *group = &groups_of(view)[place.group];
    struct gap gap = gap_beside(group, place.label, true);
    if (!gap_is_usable(gap, LOAD(&group->occupancy)))
        return omi_split_or_relabel(writer, place.group, gap);
    outcome = marking->marker != 0 ? move(writer, marking->marker, place.group, gap.low + 1)
                                   : add(writer, place.group, gap.low + 1, &marking->marker);
    return outcome == NOT_FOUND ? as_outcome(OMSHM_ECHANGED) : outcome;
}

/* Looking for the dead only when the markers have doubled keeps a crowd's start-up linear. */
omi_status omi_mark(omshm *om, struct marking *marking)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status != OMSHM_OK)
        return status;
    const struct list_words *words = list_words(writer->view);
    if (marking->marker == 0 &&
        chain_count(LOAD(&words->markers)) >= 2 * LOAD(&words->markers_probed) + FEW_MARKERS)
        omi_markers_reap(writer);
    if ((status = complete(writer, try_mark, marking)) == OMSHM_OK)
        tidy_if_due(writer);
    return writer_leave(writer, status);
}

/* ---- Arriving behind markers (place.h) ---- */

static bool find_marker_at(const struct view *view, uint32_t group, uint32_t label,
                           struct place *place)
{
    return label != LABEL_LIMIT &&
           find_marker(view, index_in(view, group, slot_labelled(&groups_of(view)[group], label)),
                       place) &&
           place->group == group && place->label == label;
}

enum outcome omi_pass_markers(struct writer *writer, struct place *place, bool may_leave_group)
{
    const struct view *view = writer->view;
    for (uint64_t left = index_count(view); left > 0; left--) {
        uint32_t group = place->group;
        uint32_t label = label_above(&groups_of(view)[group], place->label);
        if (label == LABEL_LIMIT && may_leave_group) {
            group = links_next(LOAD(&links_of(view)[group]));
            label = view_has_group(view, group) ? label_above(&groups_of(view)[group], 0) : label;
        }
        struct place marker;
        if (!find_marker_at(view, group, label, &marker))
            return DONE;
        if (group != place->group) {
            omi_lock_release(writer, 1U << HOLD_FIRST);
            enum outcome outcome = place_lock(writer, &marker);
            if (outcome != DONE || marker.list != place->list)
                return outcome != DONE ? outcome : AGAIN;
        }
        place->group = group;
        place->label = label;
    }
    return omi_place_missing(writer, OMSHM_HEAD);
}

/* ---- Removing ---- */

enum outcome omi_marker_remove(struct writer *writer, uint32_t index)
{
    const struct view *view = writer->view;
    struct list_words *words = list_words(view);
    enum outcome outcome = lock_names(writer);
    if (outcome != DONE || (outcome = place_prepare_leaving(
                                writer, position_group(LOAD(&positions_of(view)[index])))) != DONE)
        return outcome;
    uint32_t next = pair_low(LOAD(&values_of(view)[index]));
    uint32_t previous = pair_high(LOAD(&values_of(view)[index]));
    uint32_t left = chain_count(LOAD(&words->markers)) - 1;
    struct journal journal;
    journal_begin(&journal, writer);
    if (!relink(&journal, next, true, previous) || !relink(&journal, previous, false, next))
        return fail_chain(view);
    journal_add(&journal, &words->markers,
                pair_make(previous != 0 ? chain_first(LOAD(&words->markers)) : next, left));
    journal_add(&journal, &words->markers_probed, min64(LOAD(&words->markers_probed), left));
    return as_outcome(omi_ghost_free(writer, index, &journal));
}

static enum outcome lock_and_remove(struct writer *writer, const struct place *place)
{
    enum outcome outcome = lock_group(writer, HOLD_FIRST, place->group);
    if (outcome != DONE || !place_is_current(writer->view, place))
        return outcome != DONE ? outcome : AGAIN;
    return omi_marker_remove(writer, (uint32_t)handle_index(place->item));
}

static enum outcome try_unmark(struct writer *writer, void *argument)
{
    omshm_item marker = *(const omshm_item *)argument;
    struct place place;
    if (find_marker(writer->view, handle_index(marker), &place) && place.item == marker)
        return lock_and_remove(writer, &place);
    return view_is_stale(writer->view, writer->header) ? STALE_VIEW : DONE;
}

void omi_unmark(omshm *om, omshm_item marker)
{
    if (marker != 0)
        update(om, try_unmark, &marker);
}

static enum outcome try_reap(struct writer *writer, void *has_reaped)
{
    const struct view *view = writer->view;
    struct list_words *words = list_words(view);
    enum outcome outcome = lock_names(writer);
    uint64_t markers = LOAD(&words->markers);
    uint64_t alive = view->om->token;
    for (uint32_t left = chain_count(markers), index = chain_first(markers);
         outcome == DONE && left > 0; left--) {
        struct place place;
        if (!find_marker(view, index, &place) || left > index_count(view))
            return fail_chain(view);
        uint64_t owner = ghost_stamp(view, index);
        index = pair_low(LOAD(&values_of(view)[index]));
        if (owner == alive || omi_liveness(view->om, owner) != DEAD) {
            alive = owner;
            continue;
        }
        outcome = lock_and_remove(writer, &place);
        *(bool *)has_reaped |= outcome == DONE;
        omi_lock_release(writer, ~(1U << HOLD_NAMES));
    }
    if (outcome == DONE)
        STORE(&words->markers_probed, chain_count(LOAD(&words->markers)));
    return outcome;
}

bool omi_markers_reap(struct writer *writer)
{
    bool has_reaped = false;
    while (LOAD(&list_words(writer->view)->markers) != 0 &&
           attempt_briefly(writer, try_reap, &has_reaped) == BLOCKED && recover_obstacle(writer))
        continue;
    if (has_reaped)
        omi_tidy_indices(writer);
    return has_reaped;
}

omi_status omi_markers_check(const struct view *view, struct tally markers)
{
    uint64_t chain = LOAD(&list_words(view)->markers);
    struct tally found = {0, 0};
    uint32_t index = chain_first(chain);
    for (uint32_t previous = 0;
         found.count < markers.count && find_marker(view, index, &(struct place){0}) &&
         pair_high(LOAD(&values_of(view)[index])) == previous;
         index = pair_low(LOAD(&values_of(view)[index])))
        tally_add(&found, previous = index);
    return index == 0 && tally_equal(found, markers) && chain_count(chain) == markers.count
               ? OMSHM_OK
               : FAULT(view->om, "I24", "%s", "the chain of cursors is broken");
}
