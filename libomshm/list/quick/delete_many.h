/*
 * A batch of deletes, a burst of them in each turn. It takes the next item's lock between the
 * halves of a delete, where that serves as the fence, so each costs one locked instruction.
 */
#ifndef OMSHM_LIST_QUICK_DELETE_MANY_H
#define OMSHM_LIST_QUICK_DELETE_MANY_H

#include "list/quick/delete.h"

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
    struct victim now = find_victim(view, items[0]);
    if (UNLIKELY(now.group == NULL))
        return 0;
    if (!quick_lock(writer, slot, now.group, now.place.group) || !may_go_on(view, header)) {
        give_up();
        return 0;
    }
    size_t done = 0;
    for (unsigned note = HOLD_FIRST;;) {
        uint64_t occupancy = LOAD(&now.group->occupancy);
        if (UNLIKELY(differs(now.word, now.place.position)) ||
            UNLIKELY(occupancy_count(occupancy) <= 1))
            break;
        uint32_t vacated = slot_to_clear(now.group, occupancy, now.place.label);
        struct victim next = find_victim(view, ++done < n ? items[done] : OMSHM_TAIL);
        bool moves_on = next.group != NULL && next.group != now.group;
        if (moves_on) {
            note ^= HOLD_FIRST ^ HOLD_SECOND;
            STORE(&slot->held[note], next.place.group);
            delete_mark(slot, now.word, &now.place, false);
            if (UNLIKELY(!try_group(writer, next.group))) {
                mark_dying(now.word, &now.place, true);
                moves_on = false;
                next.group = NULL;
            }
        } else {
            delete_mark(slot, now.word, &now.place, true);
        }
        if (UNLIKELY(!delete_settle(header, slot, now.word, now.place.item))) {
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
