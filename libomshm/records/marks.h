/*
 * Finding the first item that can be taken, however many are claimed, not due or expired.
 *
 * A take that finds nothing in a group *closes* it, and joins it to its closed neighbours. The next
 * take jumps that span (spans.h), unless a group in it has fallen due. Whatever gives a closed
 * group an item first brings its time forward, and whatever changes its neighbours first opens it.
 * In an open group the mark says, under the group's lock, how far from each end all is claimed.
 *
 * An item that is claimed or has expired is *held*. That can end for any number of them at once,
 * with a claimant or with a step of the clock. Either raises the segment's edition, and once a list
 * has caught up with that, its groups with held items are due.
 */
#ifndef OMSHM_RECORDS_MARKS_H
#define OMSHM_RECORDS_MARKS_H

#include "records/spans.h"

static inline bool is_unmarked(const struct view *view, uint32_t group)
{
    return LIKELY(LOAD(&marks_of(view)[group].state) == 0);
}

/* The labels to pass in an open group, or 0 if their edition is over. */
static inline uint32_t labels_to_pass(const struct view *view, const struct list *list,
                                      uint32_t group)
{
    uint64_t state = LOAD(&marks_of(view)[group].state);
    return LIKELY(state == 0) || !is_current(state, list) ? 0 : pair_low(state);
}

/* ---- Before an update commits. The caller holds the group. ---- */

/* Opens it. */
enum outcome omi_mark_clear(struct writer *writer, uint32_t group);

/* The list's hook for an item that moves. */
enum outcome omi_mark_admit(struct writer *writer, uint32_t group, omshm_item item);

/* The group is to have an item with this due time. It wakes a consumer if need be. */
enum outcome omi_mark_offer(struct writer *writer, struct list *list, uint32_t group, uint64_t due);

static ALWAYS_INLINE enum outcome mark_offer(struct writer *writer, struct list *list,
                                             uint32_t group, uint64_t due)
{
    if (!is_unmarked(writer->view, group))
        return omi_mark_offer(writer, list, group, due);
    notify_one(writer->header, &list->consumers);
    return DONE;
}

/*
 * Comes after the update, outside a turn. If the item is not due, it closes what it can around
 * that, so that no take has to. It waits for no one.
 */
void omi_close_around(struct writer *writer, omshm_item item, uint64_t due);

/* ---- Searching ---- */

/* For a sleeper, outside a turn: raises the edition if the clock has stepped back, and says so. */
bool omi_follow_the_clock(struct writer *writer);

/* The caller holds the item's group. */
bool omi_can_be_taken(const struct view *view, uint64_t index);

/*
 * Finds the item nearest to an end that can be taken, and locks all that keeps it so. On DONE
 * place->item is 0 if there is none, and place->list is set in any case. *passed is of the items
 * that lie nearer.
 */
enum outcome omi_lock_available(struct writer *writer, struct list_id id, bool back,
                                struct place *place, struct outlook *passed);

/* True if it has seen enough. The item's group is locked. */
typedef bool visitor(const struct view *view, omshm_item item, void *context);

/*
 * Shows the visitor the items that can be taken from the front on, and returns DONE once it has
 * seen enough. After the last it returns NOT_FOUND, and then holds a lock that keeps appends out.
 */
enum outcome omi_visit_available(struct writer *writer, struct list_id id, visitor *visit,
                                 void *context);

#endif
