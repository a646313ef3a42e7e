/* Order for many pairs. */
#ifndef OMSHM_LIST_QUICK_ORDER_H
#define OMSHM_LIST_QUICK_ORDER_H

#include "list/compare.h"
#include "list/quick/ahead.h"

/* How many elements ahead Order fetches a position word, and then the label that it leads to. */
#define FAR_AHEAD 128U
#define NEAR_AHEAD 48U

static ALWAYS_INLINE void fetch_label_of(const struct view *view, omshm_item item)
{
    if (LIKELY(handle_index(item) < view->index_count))
        prefetch_to_read(labels_of(view),
                         (LOAD(&positions_of(view)[handle_index(item)]) >> GROUP_SHIFT) *
                             sizeof(word64));
}

static ALWAYS_INLINE omi_status order_each(omshm *om, unsigned levels, const omshm_item *a,
                                           const omshm_item *b, size_t n, int8_t *cmp, size_t *done)
{
    const struct view *view = view_newest(om);
    for (size_t i = 0; i < min64(FAR_AHEAD, n); i++) {
        fetch_position(view, a[i]);
        fetch_position(view, b[i]);
    }
    for (size_t i = 0; i < n; i++) {
        if (i + FAR_AHEAD < n) {
            fetch_position(view, a[i + FAR_AHEAD]);
            fetch_position(view, b[i + FAR_AHEAD]);
        }
        if (i + NEAR_AHEAD < n) {
            fetch_label_of(view, a[i + NEAR_AHEAD]);
            fetch_label_of(view, b[i + NEAR_AHEAD]);
        }
        int answer;
        if (UNLIKELY(!compare_usually(view, levels, a[i], b[i], &answer))) {
            int unusual;
            omi_status status = omshm_order(om, a[i], b[i], &unusual);
            if (status != OMSHM_OK) {
                *done = i;
                return status;
            }
            answer = unusual;
            view = view_newest(om);
        }
        cmp[i] = (int8_t)answer;
    }
    *done = n;
    return OMSHM_OK;
}

static omi_status order_many(omshm *om, const omshm_item *a, const omshm_item *b, size_t n,
                             int8_t *cmp, size_t *done)
{
    return om->shape.levels == 0 ? order_each(om, 0, a, b, n, cmp, done)
                                 : order_each(om, om->shape.levels, a, b, n, cmp, done);
}

#endif
