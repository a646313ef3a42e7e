/* Order for many pairs. */
#ifndef OMSHM_LIST_QUICK_ORDER_H
#define OMSHM_LIST_QUICK_ORDER_H

#include "list/order.h"
#include "list/prefetch.h"

/* How many elements ahead Order fetches a position word, and then the label that it leads to. */
#define FAR_AHEAD 128U
#define NEAR_AHEAD 48U

static ALWAYS_INLINE void fetch_label_of(const struct view *view, omshm_item item)
{
    if (LIKELY(handle_index(item) < index_count(view)))
        prefetch_to_read(labels_of(view),
                         (LOAD(&positions_of(view)[handle_index(item)]) >> GROUP_SHIFT) *
                             sizeof(word64));
}

/* Answers one of `left` pairs, unless it is unusual, and prefetches for the later ones. */
static ALWAYS_INLINE bool order_step(const struct view *view, unsigned levels, const omshm_item *a,
                                     const omshm_item *b, size_t left, int8_t *cmp)
{
    if (left > FAR_AHEAD) {
        fetch_position(view, a[FAR_AHEAD]);
        fetch_position(view, b[FAR_AHEAD]);
    }
    if (left > NEAR_AHEAD) {
        fetch_label_of(view, a[NEAR_AHEAD]);
        fetch_label_of(view, b[NEAR_AHEAD]);
    }
    int answer;
    if (UNLIKELY(!compare_usually(view, levels, false, *a, *b, &answer)))
        return false;
    *cmp = (int8_t)answer;
    return true;
}

/*
 * Answers from pair `i` on, and returns the first that is unusual, or `n`. The fewer instructions a
 * pair takes, the more prefetches overlap. So the first loop is free of the tests for the end, and
 * both use a copy of the view, which the compiler can keep in registers across acquire loads.
 */
static ALWAYS_INLINE size_t order_usually(const omshm *om, unsigned levels, const omshm_item *a,
                                          const omshm_item *b, size_t i, size_t n, int8_t *cmp)
{
    const struct view view = view_to_compare(view_newest(om));
    for (; i + FAR_AHEAD < n; i++)
        if (!order_step(&view, levels, a + i, b + i, SIZE_MAX, cmp + i))
            return i;
    while (i < n && order_step(&view, levels, a + i, b + i, n - i, cmp + i))
        i++;
    return i;
}

/* Apart from the tree's loops, so that it has all the registers. */
static NOINLINE size_t order_in_flat_list(const omshm *om, const omshm_item *a, const omshm_item *b,
                                          size_t i, size_t n, int8_t *cmp)
{
    return order_usually(om, 0, a, b, i, n, cmp);
}

static omi_status order_many(omshm *om, const omshm_item *a, const omshm_item *b, size_t n,
                             int8_t *cmp, size_t *done)
{
    const struct view *view = view_newest(om);
    for (size_t i = 0; i < min64(FAR_AHEAD, n); i++) {
        fetch_position(view, a[i]);
        fetch_position(view, b[i]);
    }
    for (size_t i = 0;; i++) {
        *done = i = list_local(om)->shape.levels == 0
                        ? order_in_flat_list(om, a, b, i, n, cmp)
                        : order_usually(om, list_local(om)->shape.levels, a, b, i, n, cmp);
        if (i == n)
            return OMSHM_OK;
        int unusual;
        omi_status status = omshm_order(om, a[i], b[i], &unusual);
        if (status != OMSHM_OK)
            return status;
        cmp[i] = (int8_t)unusual;
    }
}

#endif
