/*
 * The usual move. It serves a list with hooks too, since a cache moves an item for each hit.
 *
 * It chooses the label before it takes a lock, while the item's group is on its way from memory. So
 * little is left to do once that has come, and the next call's miss overlaps with this one's. The
 * choice holds if the target's lock word and the era are still the same under the lock (I9).
 */
#ifndef OMSHM_LIST_QUICK_MOVE_H
#define OMSHM_LIST_QUICK_MOVE_H

#include "list/move.h"
#include "list/prefetch.h"
#include "list/quick/turn.h"

/* What a move has seen of its target without the lock. */
struct prospect {
    uint64_t era, occupancy;
    uint32_t lock;
    uint32_t label; /* 0 if the move is not a usual one */
};

static ALWAYS_INLINE struct prospect look_at_target(const struct view *view,
                                                    const struct place *from,
                                                    const struct place *to, bool after)
{
    const struct group *target = &groups_of(view)[to->group];
    struct prospect prospect = {.era = LOAD(view->era)};
    prospect.lock = LOAD(&target->lock);
    prospect.occupancy = LOAD(&target->occupancy);
    struct gap gap = gap_beside(target, to->label, after);
    if (is_free(prospect.lock) && LIKELY(!is_there_already(from, to, gap)) &&
        LIKELY(is_calm(view, to->group)) && LIKELY(gap_is_usual(gap, prospect.occupancy)))
        prospect.label = label_for_move(target, gap, prospect.occupancy);
    return prospect;
}

/* It ends the turn. False if the move is left to the general code. */
static ALWAYS_INLINE bool move_usually(struct writer *writer, const struct view *view,
                                       const struct place *from, const struct place *to, bool after)
{
    struct header *header = writer->header;
    struct slot *slot = writer->slot;
    struct group *source = &groups_of(view)[from->group];
    struct group *target = &groups_of(view)[to->group];
    fetch_group(source, 0, DELETE_BYTES);
    struct prospect prospect = look_at_target(view, from, to, after);
    if (UNLIKELY(prospect.label == 0)) {
        give_up_early();
        return false;
    }
    STORE(&slot->held[HOLD_FIRST], to->group);
    STORE(&slot->held[HOLD_SECOND], from->group);
    if (LIKELY(source != target) && !try_group(writer, source)) {
        give_up();
        return false;
    }
    bool holds = LIKELY(lock_try(writer, &target->lock, prospect.lock)) &&
                 may_go_on(view, header) && LIKELY(!differs(view->era, prospect.era)) &&
                 LIKELY(!differs(&positions_of(view)[handle_index(from->item)], from->position)) &&
                 LIKELY(place_is_current(view, to)) &&
                 LIKELY(own_count(LOAD(&source->occupancy)) > 1);
    if (LIKELY(holds)) {
        uint32_t vacated = slot_labelled(source, from->label);
        move_commit(view, slot, from, source, target, prospect.occupancy, to->group,
                    prospect.label);
        group_clear(source, vacated);
    }
    if (LIKELY(source != target))
        free_group(source);
    if (UNLIKELY(!holds)) {
        give_up();
        return false;
    }
    quick_unlock(slot, target);
    bell_answer(slot);
    tidy_if_due(writer);
    return true;
}

static NOINLINE omi_status move_beside_item(struct writer *writer, omshm_item item,
                                            omshm_item anchor, bool after)
{
    const struct view *view = writer->view;
    struct place from;
    struct place to;
    quick_begin(writer->slot);
    if (!place_if_live(view, item, &from) || !place_if_live(view, anchor, &to) ||
        UNLIKELY(item == anchor))
        return omi_move(give_up_early(), item, anchor, after);
    to.list = own_list(view); /* or the move is no usual one */
    fetch_group(&groups_of(view)[to.group], 0, sizeof(struct group));
    return move_usually(writer, view, &from, &to, after)
               ? OMSHM_OK
               : omi_move(attachment_of(writer), item, anchor, after);
}

/* For an end of the own list. False if the move is left to the general code. */
static ALWAYS_INLINE bool move_to_end(struct writer *writer, omshm_item item, omshm_item end)
{
    const struct view *view = writer->view;
    struct place from;
    quick_begin(writer->slot);
    struct place to = place_of_end(own_list(view), end);
    if (!place_if_live(view, item, &from) || UNLIKELY(!view_has_group(view, to.group))) {
        give_up_early();
        return false;
    }
    return move_usually(writer, view, &from, &to, end == OMSHM_HEAD);
}

static ALWAYS_INLINE omi_status move(omshm *om, omshm_item item, omshm_item anchor, bool after)
{
    struct writer *writer = current_writer(om, false);
    const omshm_item end = after ? OMSHM_HEAD : OMSHM_TAIL;
    if (UNLIKELY(writer == NULL))
        return omi_move(om, item, anchor, after);
    if (anchor != end)
        return move_beside_item(writer, item, anchor, after);
    return move_to_end(writer, item, end) ? OMSHM_OK
                                          : omi_move(attachment_of(writer), item, end, after);
}

static omi_status touch(omshm *om, omshm_item item)
{
    struct writer *writer = current_writer(om, false);
    return LIKELY(writer != NULL) && move_to_end(writer, item, OMSHM_TAIL)
               ? OMSHM_OK
               : omi_touch_anywhere(om, item);
}

static omi_status move_after(omshm *om, omshm_item item, omshm_item anchor)
{
    return move(om, item, anchor, true);
}

static omi_status move_before(omshm *om, omshm_item item, omshm_item anchor)
{
    return move(om, item, anchor, false);
}

static omi_status move_many(omshm *om, const omshm_item *items, const omshm_item *anchors, size_t n,
                            size_t *done)
{
    for (size_t i = 0; i < n; *done = ++i) {
        look_ahead(om, items, i, n, DELETE_BURST, DELETE_BYTES);
        if (!is_end(anchors[i]))
            look_ahead(om, anchors, i, n, INSERT_BURST, sizeof(struct group));
        omi_status status = move(om, items[i], anchors[i], false);
        if (UNLIKELY(status != OMSHM_OK))
            return status;
    }
    return OMSHM_OK;
}

#endif
