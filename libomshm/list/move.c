#include "list/move.h"

#include "engine/turn.h"
#include "list/delete.h"
#include "list/reclaim/capacity.h"
#include "list/tree/transfer.h"

static omi_status supply_credit(struct writer *writer, const struct need *need)
{
    enum outcome outcome = omi_acquire_items(writer, need->charge, WAITS_FOR_THE_RUNNING);
    return is_final(outcome) ? as_status(outcome)
                             : omi_fail_max_capacity(attachment_of(writer), outcome);
}

/* For an item that comes from another list. */
static enum outcome expect_room(struct writer *writer, const struct list *list)
{
    if (is_named(writer->view, list))
        return is_full(list) ? omi_need_room_in(writer, list) : DONE;
    return credit_of(item_cache(writer->slot)) > 0
               ? DONE
               : note_need(writer, (struct need){supply_credit, POOL_ITEMS, 0, 1, NULL});
}

enum outcome omi_motion_prepare(struct writer *writer, struct motion *motion, bool after)
{
    const struct place *from = &motion->from;
    const struct place *to = &motion->to;
    enum outcome outcome = to->list != from->list ? expect_room(writer, to->list) : DONE;
    motion->label = 0;
    if (outcome != DONE)
        return outcome;
    const struct group *target = &groups_of(writer->view)[to->group];
    struct gap gap = gap_beside(target, to->label, after);
    if (is_there_already(from, to, gap))
        return DONE;
    uint64_t occupancy = LOAD(&target->occupancy);
    motion->label = gap_is_usable(gap, occupancy) ? label_for_move(target, gap, occupancy) : 0;
    return motion->label != 0 ? place_prepare_leaving(writer, from->group)
                              : omi_split_or_relabel(writer, to->group, gap);
}

static void commit(struct writer *writer, const struct motion *motion)
{
    const struct view *view = writer->view;
    struct group *target = &groups_of(view)[motion->to.group];
    note_change(view, POOL_ITEMS, handle_index(motion->from.item));
    move_commit(view, writer->slot, &motion->from, &groups_of(view)[motion->from.group], target,
                LOAD(&target->occupancy), motion->to.group, motion->label);
}

/* Between the own list and a named one, it counts as a delete and an insert. */
static void commit_between_lists(struct writer *writer, const struct motion *motion, uint64_t value)
{
    const struct view *view = writer->view;
    struct list *source = motion->from.list;
    struct list *target = motion->to.list;
    uint32_t index = (uint32_t)handle_index(motion->from.item);
    bool is_crossing = !is_named(view, source) || !is_named(view, target);
    struct journal journal;
    journal_begin(&journal, writer);
    list_will_change(writer, target);
    notify_one(writer->header, &target->consumers);
    if (is_crossing) {
        journal_raise(
            &journal,
            counter_for(writer->slot, is_named(view, source) ? INTENT_NAMED_DELETE : INTENT_DELETE),
            1);
        journal_raise(
            &journal,
            counter_for(writer->slot, is_named(view, target) ? INTENT_NAMED_INSERT : INTENT_INSERT),
            1);
        journal_count(&journal, COUNT_CROSSINGS, 1);
        journal_guard(&journal, REGION_POSITIONS, &positions_of(view)[index],
                      position_after(motion));
    }
    if (is_named(view, source))
        named_will_lose(view, source, index);
    if (is_named(view, target))
        named_will_gain(target, index);
    commit(writer, motion);
    if (is_crossing)
        journal_apply(&journal);
    if (is_named(view, target))
        named_has_gained(view, target, motion->to.group, value);
    if (is_named(view, source))
        named_has_lost(view, source, motion->from.group);
    else
        tidy_later_if(writer, delete_leaves_work(writer, writer->slot));
}

omi_status omi_motion_commit(struct writer *writer, const struct motion *motion, uint64_t value,
                             const struct journal *journal)
{
    struct list *list = motion->from.list;
    list_will_change(writer, list);
    if (motion->to.list != list)
        commit_between_lists(writer, motion, value);
    else
        commit(writer, motion);
    if (journal != NULL)
        journal_apply(journal);
    if (is_ranked(list) && motion->to.list == list) {
        omi_rank_count(writer->view, list, motion->to.group, 1, value);
        omi_rank_count(writer->view, list, motion->from.group, -1, 0);
    }
    return place_vacate(writer, motion->from.group, motion->from.label);
}

/* ---- The call ---- */

struct move {
    omshm_item item;
    struct destination destination;
    bool keeps_its_list; /* and the destination's is to follow from that */
};

static enum outcome lock_both(struct writer *writer, struct place *a, struct place *b)
{
    enum outcome outcome = lock_group(writer, HOLD_FIRST, (uint32_t)min64(a->group, b->group));
    if (outcome == DONE && a->group != b->group)
        outcome = lock_group(writer, HOLD_SECOND, (uint32_t)max64(a->group, b->group));
    if (outcome == DONE)
        outcome = place_confirm(writer, a);
    return outcome == DONE ? place_confirm(writer, b) : outcome;
}

static enum outcome try_move(struct writer *writer, void *argument)
{
    struct move *move = argument;
    const struct view *view = writer->view;
    if (is_end(move->item))
        return as_outcome(omi_fail_handle(view->om, move->item));
    struct motion motion;
    enum outcome outcome = place_of_item(writer, move->item, &motion.from);
    if (outcome != DONE)
        return outcome;
    if (move->item == move->destination.anchor)
        return as_outcome(
            FAIL(OMSHM_EINVAL, name_of(view->om), "an item cannot be moved next to itself"));
    if (move->keeps_its_list)
        move->destination.list = id_of(view, list_of_group(view, motion.from.group));
    /* Only a sorted list needs the value, whose load would be a cache miss. */
    const word64 *word = &values_of(view)[handle_index(move->item)];
    uint64_t value = move->destination.list.number != 0 ? LOAD(word) : 0;
    bool after;
    outcome = find_destination(writer, &move->destination, value, &motion.to, &after);
    if (outcome == DONE && (outcome = lock_both(writer, &motion.from, &motion.to)) == DONE)
        outcome = verify_destination(writer, &move->destination, &motion.to);
    if (outcome != DONE)
        return move->keeps_its_list && !place_is_current(view, &motion.from) ? AGAIN : outcome;
    if ((is_sorted(motion.to.list) && LOAD(word) != value) ||
        (move->keeps_its_list && motion.to.list != motion.from.list))
        return AGAIN;
    if ((outcome = omi_motion_prepare(writer, &motion, after)) != DONE || motion.label == 0 ||
        (outcome = admit_item(writer, motion.to.group, move->item)) != DONE)
        return outcome;
    return as_outcome(omi_motion_commit(writer, &motion, value, NULL));
}

omi_status omi_move(omshm *om, omshm_item item, omshm_item anchor, bool after)
{
    return update(om, try_move, &(struct move){item, {list_meant_by(om), anchor, after}, false});
}

omi_status omi_touch_anywhere(omshm *om, omshm_item item)
{
    return update(om, try_move, &(struct move){item, {.anchor = OMSHM_TAIL}, true});
}
