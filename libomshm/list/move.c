/* Move and set: the updates that keep an item. Each commits with one store and needs no intent. */
#include "list/transfer.h"
#include "list/update.h"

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

/* The label nearest the usual choice that this item cannot have had here before (I9), or 0. */
static uint32_t unvisited_label(struct gap gap, uint64_t occupancy, uint32_t departed)
{
    uint32_t usual = gap_label(gap, occupancy);
    for (uint32_t distance = 0; distance < 32; distance++) {
        if (usual + distance < gap.high && (departed & departed_bit(usual + distance)) == 0)
            return usual + distance;
        if (usual > gap.low + distance && (departed & departed_bit(usual - distance)) == 0)
            return usual - distance;
    }
    return 0;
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

    struct group *source = &groups_of(writer->view)[from.group];
    struct group *target = &groups_of(writer->view)[to.group];
    struct gap gap = gap_beside(target, to.label, move->after);
    if (source == target && (from.label == gap.low || from.label == gap.high))
        return DONE; /* it is there already */
    uint64_t occupancy = LOAD(&target->occupancy);
    uint32_t label = gap_is_usable(gap, occupancy)
                         ? unvisited_label(gap, occupancy, LOAD(&target->departed))
                         : 0;
    if (label == 0)
        return omi_split_or_relabel(writer, to.group, gap);
    outcome = place_prepare_leaving(writer, from.group);
    if (outcome != DONE)
        return outcome;

    uint32_t index = (uint32_t)handle_index(move->item);
    group_fill(target, occupancy, label, index);
    STORE(&source->departed, LOAD(&source->departed) | departed_bit(from.label));
    STORE(&positions_of(writer->view)[index], position_moved(from.position, to.group, label));
    RAISE(&list_slot(writer->slot)->label_writes, 1);
    return as_outcome(place_vacate(writer, from.group, from.label));
}

int omshm_move_after(omshm *om, omshm_item item, omshm_item anchor)
{
    return omi_update(om, try_move, &(struct move){item, anchor, true});
}

int omshm_move_before(omshm *om, omshm_item item, omshm_item anchor)
{
    return omi_update(om, try_move, &(struct move){item, anchor, false});
}

struct set {
    omshm_item item;
    uint64_t *expected; /* or NULL for any */
    uint64_t value;
};

/* The lock keeps the index from being deleted and reused under the store. */
static enum outcome try_set(struct writer *writer, void *argument)
{
    const struct set *set = argument;
    struct place place;
    enum outcome outcome = lock_item(writer, set->item, &place);
    if (outcome != DONE)
        return outcome;
    word64 *value = &values_of(writer->view)[handle_index(set->item)];
    if (set->expected != NULL && LOAD(value) != *set->expected) {
        *set->expected = LOAD(value);
        return as_outcome(OMSHM_ECHANGED);
    }
    STORE(value, set->value);
    RAISE(&list_slot(writer->slot)->sets, 1);
    return DONE;
}

int omshm_set(omshm *om, omshm_item item, uint64_t value)
{
    return omi_update(om, try_set, &(struct set){item, NULL, value});
}

int omshm_compare_set(omshm *om, omshm_item item, uint64_t *expected, uint64_t desired)
{
    if (expected == NULL)
        return fail_null("expected");
    omi_status status = omi_update(om, try_set, &(struct set){item, expected, desired});
    return status == OMSHM_ECHANGED
               ? FAIL_BRIEFLY(status, name_of(om), "the item's value is not the one expected")
               : status;
}
