/*
 * Finding the first unclaimed item in constant time, however many are claimed.
 *
 * A take that finds nothing in a group *closes* it, and joins it to the *span* of closed groups
 * that it has come over. The two ends of a span name each other, so the next take jumps it.
 * Whatever may give a closed group an unclaimed item, or changes its neighbours, first cuts it out
 * of its span. Closed marks change under the list's lock. In an open group the mark says, under the
 * group's lock, how far from each end all is claimed. The end of a claimant voids all marks of a
 * list at once, when its next take catches up. A ranked list flags the ends of its spans
 * (rank/tree.h).
 */
#ifndef OMSHM_RECORDS_MARKS_H
#define OMSHM_RECORDS_MARKS_H

#include "records/layout.h"

/* The group's mark without its edition, or 0 if that is over. */
static inline uint32_t mark_of(const struct view *view, const struct list *list, uint32_t group)
{
    uint64_t mark = LOAD(&marks_of(view)[group]);
    if (LIKELY(mark == 0))
        return 0;
    mark ^= LOAD(&list->edition) << MARK_EDITION_SHIFT;
    return mark >> MARK_EDITION_SHIFT == 0 ? (uint32_t)mark : 0;
}

static inline uint32_t other_end(uint32_t mark)
{
    return mark & (uint32_t)(MARK_CLOSED - 1);
}

/* The caller holds the group. */
enum outcome omi_mark_clear(struct writer *writer, uint32_t group);

/*
 * Finds the unclaimed item nearest to an end, and locks all that keeps it so. On DONE place->item
 * is 0 if there is none, and place->list is set in any case. It sets *passed if a claimed one may
 * lie nearer.
 */
enum outcome omi_lock_unclaimed(struct writer *writer, struct list_id id, bool back,
                                struct place *place, bool *passed);

/* True if it has seen enough. The item's group is locked. */
typedef bool visitor(const struct view *view, omshm_item item, void *context);

/*
 * Shows the visitor the unclaimed items from the front on, and returns DONE once it has seen
 * enough. After the last it returns NOT_FOUND, and then holds a lock that keeps appends out.
 */
enum outcome omi_visit_unclaimed(struct writer *writer, struct list_id id, visitor *visit,
                                 void *context);

#endif
