/*
 * Sorting handles. Labels that are loaded one by one may not belong together, so sorting by them
 * only gets close. Order then has the last word, which takes one call an item where nothing
 * stirred.
 */
#include "base/error.h"
#include "list/compare.h"
#include "list/handle.h"

#include <stdlib.h>
#include <string.h>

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
    if (om == NULL || (n != 0 && items == NULL))
        return fail_null(om == NULL ? "om" : "items");
    struct record few[2 * ON_THE_STACK];
    struct record *records = n <= ON_THE_STACK ? few : reallocarray(NULL, n, 2 * sizeof *records);
    if (records == NULL)
        return FAIL(OMSHM_ENOMEM, name_of(om), "sorting %zu handles needs %zu bytes for each", n,
                    2 * sizeof *records);
    struct sorter sorter = {om, om->shape.levels, OMSHM_OK, records, records + n, n};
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
