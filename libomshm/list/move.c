#include "list/move.h"

#include "engine/turn.h"
#include "list/tree/transfer.h"

struct move {
    omshm_item item;
    omshm_item anchor;
    bool after;
};

static enum outcome lock_both(struct writer *writer, const struct place *a, const struct place *b)
{
    enum outcome outcome = lock_group(writer, HOLD_FIRST, (uint32_t)min64(a->group, b->group));
    if (outcome == DONE && a->group != b->group)
        outcome = lock_group(writer, HOLD_SECOND, (uint32_t)max64(a->group, b->group));
    if (outcome != DONE)
        return outcome;
    return place_holds(writer, a) && place_holds(writer, b) ? DONE : AGAIN;
}

static enum outcome try_move(struct writer *writer, void *argument)
{
    const struct move *move = argument;
    const omshm *om = attachment_of(writer);
    if (is_end(move->item))
        return as_outcome(omi_fail_handle(om, move->item));
    if (move->anchor == (move->after ? OMSHM_TAIL : OMSHM_HEAD))
        return as_outcome(omi_fail_outside(om, move->anchor));
    struct place from;
    struct place to;
    enum outcome outcome = place_of_item(writer, move->item, &from);
    if (outcome == DONE && move->item == move->anchor)
        return as_outcome(
            FAIL(OMSHM_EINVAL, name_of(om), "an item cannot be moved next to itself"));
    if (outcome == DONE)
        outcome = place_of_anchor(writer, move->anchor, &to);
    if (outcome == DONE)
        outcome = lock_both(writer, &from, &to);
    if (outcome == DONE)
        outcome = disturb_group(writer, to.group);
    if (outcome != DONE)
        return outcome;

    struct group *target = &groups_of(writer->view)[to.group];
    struct gap gap = gap_beside(target, to.label, move->after);
    if (is_there_already(&from, &to, gap))
        return DONE;
    uint64_t occupancy = LOAD(&target->occupancy);
    uint32_t label = label_for_move(target, gap, occupancy);
    if (label == 0)
        return omi_split_or_relabel(writer, to.group, gap);
    outcome = place_prepare_leaving(writer, from.group);
    if (outcome != DONE)
        return outcome;
    note_change(writer->view, POOL_ITEMS, handle_index(from.item));
    move_commit(writer->view, writer->slot, &from, &groups_of(writer->view)[from.group], target,
                occupancy, to.group, label);
    return as_outcome(place_vacate(writer, from.group, from.label));
}

omi_status omi_move(omshm *om, omshm_item item, omshm_item anchor, bool after)
{
    return update(om, try_move, &(struct move){item, anchor, after});
}
