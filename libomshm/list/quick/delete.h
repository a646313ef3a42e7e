/* The usual delete. */
#ifndef OMSHM_LIST_QUICK_DELETE_H
#define OMSHM_LIST_QUICK_DELETE_H

#include "list/delete.h"
#include "list/prefetch.h"
#include "list/quick/turn.h"

static NOINLINE omi_status delete_instead(omshm_item item)
{
    return omi_delete(give_up(), item);
}

static NOINLINE omi_status delete_elsewhere(omshm_item item)
{
    return omi_delete(give_up_early(), item);
}

static NOINLINE omi_status tidy_up(void)
{
    bell_answer(omi_thread_writers->slot);
    omi_thread_writers->needs_tidying = true;
    tidy_if_due(omi_thread_writers);
    return OMSHM_OK;
}

static ALWAYS_INLINE omi_status finish_delete(struct writer *writer, struct slot *slot)
{
    if (delete_leaves_work(writer, slot))
        return tidy_up();
    return quick_finish(writer, slot);
}

static ALWAYS_INLINE omi_status delete_one(struct writer *writer, omshm_item item)
{
    const struct view *view = writer->view;
    struct slot *slot = writer->slot;
    struct live_item seen;
    quick_begin(slot);
    if (!find_live(view, item, &seen))
        return delete_elsewhere(item);
    struct place place = place_of_live(item, seen);
    struct group *group = &groups_of(view)[place.group];
    fetch_group(group, CACHE_LINE, DELETE_BYTES);
    if (!quick_lock(writer, slot, group, place.group))
        return delete_instead(item);
    struct header *header = writer->header;
    uint64_t occupancy = LOAD(&group->occupancy);
    if (!may_go_on(view, header) || UNLIKELY(differs(seen.word, seen.position)) ||
        UNLIKELY(own_count(occupancy) <= 1))
        return delete_instead(item);
    uint32_t vacated = slot_to_clear(group, occupancy, place.label);
    if (UNLIKELY(!delete_commit(view, header, slot, seen.word, &place)))
        return omi_delete_as_ghost(writer, item, group);
    group_clear(group, vacated);
    quick_unlock(slot, group);
    return finish_delete(writer, slot);
}

/*
 * Items that were inserted one after the other have neighbouring indices, and are often deleted in
 * the same order. Such a run of deletes need not wait for each group in turn.
 */
static NOINLINE omi_status delete_in_run(struct writer *writer, omshm_item item, uint64_t stride)
{
    const struct view *view = writer->view;
    uint64_t index = handle_index(item) + stride * LEAD;
    uint64_t last = index + stride * (DELETE_BURST - 1);
    if (max64(index, last) < index_count(view)) {
        uint32_t apart = position_group(LOAD(&positions_of(view)[last])) -
                         position_group(LOAD(&positions_of(view)[index]));
        bool scattered = apart + 1 > 2;
        for (; scattered && index != last; index += stride)
            fetch_group_of(view, index, DELETE_BYTES);
        fetch_group_of(view, last, DELETE_BYTES);
    }
    return delete_one(writer, item);
}

static omi_status delete_alone(omshm *om, omshm_item item)
{
    struct writer *writer = current_writer(om, true);
    if (UNLIKELY(writer == NULL))
        return omi_delete(om, item);
    uint64_t stride = handle_index(item) - list_writer(writer)->last_index;
    list_writer(writer)->last_index = handle_index(item);
    if (UNLIKELY(handle_index(item) % DELETE_BURST == 0) && (stride == 1 || stride == UINT64_MAX))
        return delete_in_run(writer, item, stride);
    return delete_one(writer, item);
}

/* ---- A batch ----
 *
 * A batch of deletes, a burst of them in each turn. It takes the next item's lock between the
 * halves of a delete, where that serves as the fence, so each costs one locked instruction.
 */

/* An item whose group the writer holds, or hopes to. */
struct victim {
    struct place place;
    word64 *word;
    struct group *group; /* NULL if the item is not live within the view */
};

static ALWAYS_INLINE struct victim find_victim(const struct view *view, omshm_item item)
{
    struct live_item seen;
    if (!find_live(view, item, &seen))
        return (struct victim){{0}, NULL, NULL};
    return (struct victim){place_of_live(item, seen), seen.word, &groups_of(view)[seen.group]};
}

/*
 * Deletes the first few of `n` items, and returns how many. It sets *status only if the last of
 * them has met damage.
 */
static ALWAYS_INLINE size_t delete_hand_over_hand(struct writer *writer, const omshm_item *items,
                                                  size_t n, omi_status *status)
{
    const struct view *view = writer->view;
    struct header *header = writer->header;
    struct slot *slot = writer->slot;
    quick_begin(slot);
    struct victim now = find_victim(view, items[0]);
    if (UNLIKELY(now.group == NULL)) {
        give_up_early();
        return 0;
    }
    if (!quick_lock(writer, slot, now.group, now.place.group) || !may_go_on(view, header)) {
        give_up();
        return 0;
    }
    size_t done = 0;
    for (unsigned note = HOLD_FIRST;;) {
        uint64_t occupancy = LOAD(&now.group->occupancy);
        if (UNLIKELY(differs(now.word, now.place.position)) || UNLIKELY(own_count(occupancy) <= 1))
            break;
        uint32_t vacated = slot_to_clear(now.group, occupancy, now.place.label);
        struct victim next = find_victim(view, ++done < n ? items[done] : OMSHM_TAIL);
        bool moves_on = next.group != NULL && next.group != now.group;
        if (moves_on) {
            note ^= HOLD_FIRST ^ HOLD_SECOND;
            STORE(&slot->held[note], next.place.group);
            delete_mark(slot, now.word, &now.place, false, INTENT_DELETE);
            if (UNLIKELY(!try_group(writer, next.group))) {
                mark_dying(now.word, &now.place, true);
                moves_on = false;
                next.group = NULL;
            }
        } else {
            delete_mark(slot, now.word, &now.place, true, INTENT_DELETE);
        }
        if (UNLIKELY(!delete_settle(view, header, slot, now.word, now.place.item))) {
            if (moves_on)
                free_group(next.group);
            *status = omi_delete_as_ghost(writer, now.place.item, now.group);
            return done;
        }
        group_clear(now.group, vacated);
        if (UNLIKELY(next.group == NULL))
            break;
        if (moves_on)
            free_group(now.group);
        now = next;
    }
    quick_unlock(slot, now.group);
    finish_delete(writer, slot);
    return done;
}

static omi_status delete_many(omshm *om, const omshm_item *items, size_t n, size_t *done)
{
    for (size_t i = 0; i < n; *done = i) {
        look_ahead(om, items, i, n, DELETE_BURST, DELETE_BYTES);
        struct writer *writer = current_writer(om, true);
        size_t burst = min64(DELETE_BURST - i % DELETE_BURST, n - i);
        omi_status status = OMSHM_OK;
        size_t deleted = 0;
        if (LIKELY(writer != NULL) && !may_have_sections(writer->header))
            deleted = delete_hand_over_hand(writer, items + i, burst, &status);
        if (UNLIKELY(deleted == 0))
            status = writer != NULL ? delete_one(writer, items[i]) : omi_delete(om, items[i]);
        i += max64(deleted, 1);
        if (UNLIKELY(status != OMSHM_OK)) {
            *done = i - 1;
            return status;
        }
    }
    return OMSHM_OK;
}

#endif
