/* Order for any handles; compare.h has the method. */
#include "base/error.h"
#include "list/compare.h"
#include "list/handle.h"

bool omi_compare_groups(const struct view *view, uint32_t a, uint32_t b, int *cmp)
{
    for (const word64 *labels = labels_of(view);;) {
        uint64_t era = LOAD(view->era);
        uint64_t stores = is_tree(view) ? LOAD(node_stores(view)) : 0;
        uint64_t label_a = LOAD(&labels[a]);
        uint64_t label_b = LOAD(&labels[b]);
        if (differs(&labels[a], label_a) || differs(view->era, era))
            continue;
        bool is_within = climb(view, top_level(view), &label_a, &label_b);
        *cmp = (label_a > label_b) - (label_a < label_b);
        if (!is_tree(view) || !differs(node_stores(view), stores))
            return is_within;
    }
}

static omi_status order_with_end(omshm *om, omshm_item a, omshm_item b, int *cmp)
{
    const struct view *view = view_newest(om);
    omshm_item other = is_end(a) ? b : a;
    uint64_t position;
    omi_status status =
        is_end(other) ? OMSHM_OK : omi_handle_find(om, &view, other, false, &position);
    if (status == OMSHM_OK)
        *cmp = a == b ? 0 : a == OMSHM_HEAD || b == OMSHM_TAIL ? -1 : 1;
    return status;
}

static NOINLINE omi_status order_unusually(omshm *om, omshm_item a, omshm_item b, int *cmp)
{
    if (om == NULL || cmp == NULL)
        return fail_null(om == NULL ? "om" : "cmp");
    if (is_end(a) || is_end(b))
        return order_with_end(om, a, b, cmp);
    for (;;) {
        const struct view *view = view_newest(om);
        uint64_t era = LOAD(view->era);
        uint64_t at[2];
        omi_status status = omi_handle_find(om, &view, a, false, &at[0]);
        if (status == OMSHM_OK)
            status = omi_handle_find(om, &view, b, false, &at[1]);
        if (status != OMSHM_OK || compare_usually(view, top_level(view), a, b, cmp))
            return status;
        int ignored;
        if (omi_compare_groups(view, position_group(at[0]), position_group(at[1]), &ignored))
            continue;
        if (view_is_stale(view, om->header))
            status = omi_view_refresh(om);
        else if (!differs(view->era, era)) /* so no node has been used anew */
            status = fail_level(om, 1);
        if (status != OMSHM_OK)
            return status;
    }
}

static ALWAYS_INLINE omi_status order(const struct view *view, unsigned levels, omshm_item a,
                                      omshm_item b, int *cmp)
{
    /* Storing the handles for a second try takes no load, unlike saving registers for them. */
    volatile omshm_item kept_a = a;
    volatile omshm_item kept_b = b;
    return LIKELY(compare_usually(view, levels, a, b, cmp))
               ? OMSHM_OK
               : order_unusually(view->om, kept_a, kept_b, cmp);
}

/* These are apart so that each saves only the registers that it needs. */
static NOINLINE omi_status order_at_any_depth(const omshm *om, omshm_item a, omshm_item b, int *cmp)
{
    return order(view_newest(om), om->shape.levels, a, b, cmp);
}

static NOINLINE omi_status order_in_tree(const omshm *om, omshm_item a, omshm_item b, int *cmp)
{
    return LIKELY(om->shape.levels == 2) ? order(view_newest(om), 2, a, b, cmp)
                                         : order_at_any_depth(om, a, b, cmp);
}

int omshm_order(omshm *om, omshm_item a, omshm_item b, int *cmp)
{
    if (UNLIKELY(om == NULL) || UNLIKELY(cmp == NULL))
        return order_unusually(om, a, b, cmp);
    if (UNLIKELY(a == b)) {
        struct live_item seen;
        if (!find_live(view_newest(om), a, &seen))
            return order_unusually(om, a, a, cmp);
        *cmp = 0;
        return OMSHM_OK;
    }
    return UNLIKELY(om->shape.levels != 0) ? order_in_tree(om, a, b, cmp)
                                           : order(view_newest(om), 0, a, b, cmp);
}
