/*
 * Order, without a lock.
 *
 * It loads both position words and both group labels, and then all but the innermost again. No
 * such word returns to an earlier value within an era (I9), so if nothing differs, all four had
 * those values at the instant of the innermost load, and at every instant they tell the true order
 * (I11). It starts again only if a writer has stored to one of them, so a stopped writer cannot
 * hold it up.
 *
 * While a position word is on its way from memory, later loads fill the processor's queue. The
 * fewer a call has, the more calls overlap their misses, so both items share each of the view's.
 */
#ifndef OMSHM_LIST_COMPARE_H
#define OMSHM_LIST_COMPARE_H

#include "list/arrays.h"

/* One try. False if the words changed, or unless both items are live and within the view. */
static ALWAYS_INLINE bool compare_usually(const struct view *view, omshm_item a, omshm_item b,
                                          int *cmp)
{
    uint64_t count = view->index_count;
    if (UNLIKELY(handle_index(a) >= count) || UNLIKELY(handle_index(b) >= count))
        return false;
    const word64 *word_a = &positions_of(view)[handle_index(a)];
    const word64 *word_b = &positions_of(view)[handle_index(b)];
    uint64_t era = LOAD(view->era);
    uint64_t position_a = LOAD(word_a);
    uint64_t position_b = LOAD(word_b);
    uint64_t group_a = group_if_live(a, position_a);
    uint64_t group_b = group_if_live(b, position_b);
    if (UNLIKELY(!view_has_group(view, group_a)) || UNLIKELY(!view_has_group(view, group_b)))
        return false;
    const word64 *labels = labels_of(view);
    uint64_t label_a = LOAD(&labels[group_a]);
    uint64_t label_b = LOAD(&labels[group_b]);
    if (UNLIKELY(differs(&labels[group_a], label_a)) || UNLIKELY(differs(word_a, position_a)) ||
        UNLIKELY(differs(word_b, position_b)) || UNLIKELY(differs(view->era, era)))
        return false;
    if (LIKELY(label_a != label_b))
        *cmp = -(label_a < label_b) | 1;
    else /* in one group the labels in the position words decide */
        *cmp = (position_a > position_b) - (position_a < position_b);
    return true;
}

#endif
