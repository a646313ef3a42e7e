/*
 * Order, without a lock.
 *
 * It loads both position words and both group labels, and then all but the innermost again. No
 * such word returns to an earlier value within an era (I9), so if nothing differs, all four had
 * those values at the instant of the innermost load, and at every instant they tell the true order
 * (I11). It starts again only if a writer has stored to one of them, so a stopped writer cannot
 * hold it up.
 *
 * In a tree, groups with different parents compare as those do. A writer raises a counter before
 * each store to a node's label word, and holds its locks from then to the store. So if the counter
 * stays the same, any stores that Order has met were all due at once, under different locks. They
 * could have come in any order, and so each mixture of them tells the true order too.
 *
 * While a position word is on its way from memory, later loads fill the processor's queue. The
 * fewer a call has, the more calls overlap their misses, so both items share each of the view's.
 */
#ifndef OMSHM_LIST_ORDER_H
#define OMSHM_LIST_ORDER_H

#include "list/handle.h"
#include "list/tree/levels.h"

/* Raised before each store to the label word of a node. */
static ALWAYS_INLINE const word64 *node_stores(const struct view *view)
{
    return &labels_at(view, 1)[0];
}

static ALWAYS_INLINE bool are_siblings(uint64_t a, uint64_t b)
{
    return a >> PARENT_SHIFT == b >> PARENT_SHIFT;
}

/*
 * Replaces the label words of two groups with different parents by those of their highest ancestors
 * that differ. False if one lies beyond the view. It goes all the way up, since a wrong guess at
 * where to stop would cost more.
 */
static ALWAYS_INLINE bool climb(const struct view *view, unsigned levels, uint64_t *a, uint64_t *b)
{
    const word64 *labels = labels_at(view, 1);
#pragma GCC unroll 2
    for (; levels != 0; levels--) {
        uint64_t parent_a = *a >> PARENT_SHIFT;
        uint64_t parent_b = *b >> PARENT_SHIFT;
        if (UNLIKELY(parent_a > last_at(view, 1)))
            return false;
        uint64_t above_a = LOAD(&labels[parent_a]);
        if (UNLIKELY(parent_b > last_at(view, 1)))
            return false;
        uint64_t above_b = LOAD(&labels[parent_b]);
        *a = UNPREDICTABLE(parent_a != parent_b) ? above_a : *a;
        *b = UNPREDICTABLE(parent_a != parent_b) ? above_b : *b;
    }
    return true;
}

/*
 * Compares two groups within the view, as of one instant; for one that is not linked, to no
 * purpose. False if a node lies beyond the view.
 */
bool omi_compare_groups(const struct view *view, uint32_t a, uint32_t b, int *cmp);

/* A copy of just those words of a view that compare_usually() reads. */
static ALWAYS_INLINE struct view view_to_compare(const struct view *view)
{
    return (struct view){.sizes[POOL_ITEMS] = view->sizes[POOL_ITEMS],
                         .lasts[POOL_GROUPS] = view->lasts[POOL_GROUPS],
                         .lasts[POOL_NODES] = view->lasts[POOL_NODES],
                         .era = view->era,
                         .regions[REGION_POSITIONS] = view->regions[REGION_POSITIONS],
                         .regions[REGION_LABELS] = view->regions[REGION_LABELS],
                         .regions[REGION_NODE_LABELS] = view->regions[REGION_NODE_LABELS]};
}

/*
 * One try. False if the words changed, or unless both items are live and within the view. Unless
 * the caller has `found` both, it is false too while items may be doomed.
 */
static ALWAYS_INLINE bool compare_usually(const struct view *view, unsigned levels, bool found,
                                          omshm_item a, omshm_item b, int *cmp)
{
    uint64_t count = index_count(view);
    if (UNLIKELY(handle_index(a) >= count) || UNLIKELY(handle_index(b) >= count))
        return false;
    const word64 *word_a = &positions_of(view)[handle_index(a)];
    const word64 *word_b = &positions_of(view)[handle_index(b)];
    uint64_t era = found ? LOAD(view->era) : settled_era(view);
    uint64_t position_a = LOAD(word_a);
    uint64_t position_b = LOAD(word_b);
    uint64_t group_a = group_if_live(a, position_a);
    uint64_t group_b = group_if_live(b, position_b);
    if (UNLIKELY(!view_has_group(view, group_a)) || UNLIKELY(!view_has_group(view, group_b)))
        return false;
    const word64 *labels = labels_of(view);
    uint64_t stores = levels != 0 ? LOAD(node_stores(view)) : 0;
    uint64_t label_a = LOAD(&labels[group_a]);
    uint64_t label_b = LOAD(&labels[group_b]);
    if (UNLIKELY(differs(&labels[group_a], label_a)) || UNLIKELY(differs(word_a, position_a)) ||
        UNLIKELY(differs(word_b, position_b)) || UNLIKELY(differs(view->era, era)))
        return false;
    if (levels != 0 && LIKELY(!are_siblings(label_a, label_b))) {
        if (UNLIKELY(!climb(view, levels, &label_a, &label_b)) ||
            UNLIKELY(differs(node_stores(view), stores)))
            return false;
        *cmp = -(label_a < label_b) | 1;
    } else if (LIKELY(label_a != label_b)) {
        *cmp = -(label_a < label_b) | 1;
    } else { /* in one group the labels in the position words decide */
        *cmp = (position_a > position_b) - (position_a < position_b);
    }
    return true;
}

#endif
