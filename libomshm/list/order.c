/* Order for any handles, and sorting by it. */
#include "list/order.h"

#include "base/error.h"
#include "list/handle.h"

#include <stdlib.h>
#include <string.h>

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
        if (status != OMSHM_OK || compare_usually(view, top_level(view), true, a, b, cmp))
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
    return LIKELY(compare_usually(view, levels, false, a, b, cmp))
               ? OMSHM_OK
               : order_unusually(view->om, kept_a, kept_b, cmp);
}

/* These are apart so that each saves only the registers that it needs. */
static NOINLINE omi_status order_at_any_depth(const omshm *om, omshm_item a, omshm_item b, int *cmp)
{
    return order(view_newest(om), list_local(om)->shape.levels, a, b, cmp);
}

static NOINLINE omi_status order_in_tree(const omshm *om, omshm_item a, omshm_item b, int *cmp)
{
    return LIKELY(list_local(om)->shape.levels == 2) ? order(view_newest(om), 2, a, b, cmp)
                                                     : order_at_any_depth(om, a, b, cmp);
}

/* NOLINTNEXTLINE(misc-no-recursion): once */
static NOINLINE omi_status order_through_list(omshm *om, omshm_item a, omshm_item b, int *cmp)
{
    omi_status status = resolve_alias(&om);
    return status == OMSHM_OK ? omshm_order(om, a, b, cmp) : status;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
int omshm_order(omshm *om, omshm_item a, omshm_item b, int *cmp)
{
    if (UNLIKELY(om == NULL) || UNLIKELY(cmp == NULL))
        return order_unusually(om, a, b, cmp);
    if (is_alias(om))
        return order_through_list(om, a, b, cmp);
    if (UNLIKELY(a == b)) {
        struct live_item seen;
        if (!find_surely_live(view_newest(om), a, &seen))
            return order_unusually(om, a, a, cmp);
        *cmp = 0;
        return OMSHM_OK;
    }
    return UNLIKELY(list_local(om)->shape.levels != 0) ? order_in_tree(om, a, b, cmp)
                                                       : order(view_newest(om), 0, a, b, cmp);
}

/* ---- Sorting ----
 *
 * Sorting handles. Labels that are loaded one by one may not belong together, so sorting by them
 * only gets close. Order then has the last word, which takes one call an item where nothing
 * stirred.
 */

#define ON_THE_STACK 64U
#define AHEAD 16U

struct record {
    uint64_t group_label, position;
    omshm_item item;
};

struct sorter {
    omshm *om;
    unsigned levels;
    omi_status status; /* the first failure of Order */
    struct record *records, *spare;
    size_t count;
};

static ALWAYS_INLINE bool precedes(struct sorter *sorter, const struct record *a,
                                   const struct record *b, bool exactly)
{
    if (!exactly) {
        uint64_t top_a = a->group_label;
        uint64_t top_b = b->group_label;
        if (UNLIKELY(sorter->levels != 0) && a->position != 0 && b->position != 0)
            climb(view_newest(sorter->om), sorter->levels, &top_a, &top_b);
        return top_a != top_b ? top_a < top_b : a->position < b->position;
    }
    int cmp = 0;
    if (sorter->status == OMSHM_OK)
        sorter->status = omshm_order(sorter->om, a->item, b->item, &cmp);
    return cmp < 0;
}

static ALWAYS_INLINE void merge(struct sorter *sorter, size_t first, size_t middle, size_t end,
                                bool exactly)
{
    struct record *records = sorter->records;
    if (!precedes(sorter, &records[middle], &records[middle - 1], exactly))
        return;
    const struct record *left =
        memcpy(sorter->spare, records + first, (middle - first) * sizeof *left);
    for (size_t right = middle; first < right; first++)
        records[first] = right < end && precedes(sorter, &records[right], left, exactly)
                             ? records[right++]
                             : *left++;
}

static ALWAYS_INLINE void merge_sort(struct sorter *sorter, bool exactly)
{
    for (size_t width = 1; width < sorter->count; width *= 2)
        for (size_t first = 0; first + width < sorter->count; first += 2 * width)
            merge(sorter, first, first + width, min64(first + 2 * width, sorter->count), exactly);
}

static omi_status load_records(struct sorter *sorter, const omshm_item *items)
{
    const struct view *view = view_newest(sorter->om);
    for (size_t i = 0; i < sorter->count; i++) {
        struct record *record = &sorter->records[i];
        *record = (struct record){items[i] == OMSHM_HEAD ? 0 : UINT64_MAX, 0, items[i]};
        if (i + AHEAD < sorter->count)
            prefetch_to_read(positions_of(view), handle_index(items[i + AHEAD]) * sizeof(word64));
        if (is_end(items[i]))
            continue;
        omi_status status = omi_handle_find(sorter->om, &view, items[i], false, &record->position);
        if (status != OMSHM_OK)
            return status;
        record->group_label = LOAD(&labels_of(view)[position_group(record->position)]);
    }
    return OMSHM_OK;
}

int omshm_sort(omshm *om, omshm_item *items, size_t n)
{
    omi_status status = resolve_alias(&om);
    if (status != OMSHM_OK || (n != 0 && items == NULL))
        return status != OMSHM_OK ? status : fail_null("items");
    struct record few[2 * ON_THE_STACK];
    struct record *records = n <= ON_THE_STACK ? few : reallocarray(NULL, n, 2 * sizeof *records);
    if (records == NULL)
        return FAIL(OMSHM_ENOMEM, name_of(om), "sorting %zu handles needs %zu bytes for each", n,
                    2 * sizeof *records);
    struct sorter sorter = {om, list_local(om)->shape.levels, OMSHM_OK, records, records + n, n};
    sorter.status = load_records(&sorter, items);
    if (sorter.status == OMSHM_OK) {
        merge_sort(&sorter, false);
        merge_sort(&sorter, true);
    }
    for (size_t i = 0; sorter.status == OMSHM_OK && i < n; i++)
        items[i] = records[i].item;
    if (records != few)
        free(records);
    return sorter.status;
}
