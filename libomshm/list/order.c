/* Order for any handles; compare.h has the method. */
#include "base/error.h"
#include "list/compare.h"
#include "list/handle.h"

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
        uint64_t position;
        omi_status status = omi_handle_find(om, &view, a, false, &position);
        if (status == OMSHM_OK)
            status = omi_handle_find(om, &view, b, false, &position);
        if (status != OMSHM_OK || compare_usually(view, a, b, cmp))
            return status;
    }
}

int omshm_order(omshm *om, omshm_item a, omshm_item b, int *cmp)
{
    if (UNLIKELY(om == NULL) || UNLIKELY(cmp == NULL))
        return order_unusually(om, a, b, cmp);
    const struct view *view = view_newest(om);
    if (UNLIKELY(a == b)) {
        struct live_item seen;
        if (!find_live(view, a, &seen))
            return order_unusually(view->om, a, a, cmp);
        *cmp = 0;
        return OMSHM_OK;
    }
    /* Storing the handles for a second try takes no load, unlike saving registers for them. */
    volatile omshm_item kept_a = a;
    volatile omshm_item kept_b = b;
    return LIKELY(compare_usually(view, a, b, cmp))
               ? OMSHM_OK
               : order_unusually(view->om, kept_a, kept_b, cmp);
}
