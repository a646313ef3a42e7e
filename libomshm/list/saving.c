/* The whole list as of one instant: as a snapshot, or as an array. */
#include "engine/grow.h"
#include "list/arrays.h"
#include "list/list.h"
#include "list/ordered_copy.h"
#include "list/snapshot.h"

#include <stdlib.h>

bool omi_list_measure(const struct view *view, struct copy *copy)
{
    const omshm *om = view->om;
    uint64_t indices = LOAD(&om->header->fresh_index);
    uint64_t groups = LOAD(&list_header(om->header)->groups.fresh);
    copy->arrays[REGION_POSITIONS].count = copy->arrays[REGION_VALUES].count = indices;
    copy->arrays[REGION_LINKS].count = groups;
    uint64_t items = 0;
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        const struct list_slot *slot = list_slot(&om->slots[i]);
        items += LOAD(&slot->inserts) - LOAD(&slot->deletes);
    }
    copy->items = items;
    return indices != 0 && groups != 0 && indices - 1 <= indices_allowed(om->header);
}

static omshm_item last_handle(const omshm *om, uint32_t index, uint64_t position)
{
    if (position != 0 && position_state(position) != ITEM_FREE)
        return handle_make(index, position);
    uint32_t next = next_generation(view_newest(om), index, position);
    return handle_make(index, position == INDEX_RETIRED ? LAST_GENERATION : next - 1);
}

static void write_records(const omshm *om, const struct ordered_copy *copy,
                          struct snapshot_writer *writer)
{
    omi_part_begin(writer, copy->items, copy->indices - 1);
    for (size_t first = 0, count; first < copy->items && writer->status == OMSHM_OK;
         first += count) {
        count = copy->items - first;
        omshm_entry *units = omi_add_units(writer, &count);
        omi_ordered_copy_entries(copy, first, count, units);
    }
    for (uint32_t index = 1; index < copy->indices; index++)
        if (!position_is_live(copy->positions[index]))
            omi_write_unit(writer, last_handle(om, index, copy->positions[index]), 0);
    omi_part_end(writer);
}

omi_status omi_list_save(const struct copy *copy, struct snapshot_writer *writer)
{
    struct ordered_copy ordered;
    omi_status status = omi_ordered_copy_make(copy, &ordered);
    if (status == OMSHM_OK)
        write_records(copy->om, &ordered, writer);
    omi_ordered_copy_free(&ordered);
    return status;
}

static omi_status copy_entries(const struct copy *copy, omshm_entry **entries, size_t *count)
{
    struct ordered_copy ordered;
    omi_status status = omi_ordered_copy_make(copy, &ordered);
    if (status == OMSHM_OK &&
        (*entries = reallocarray(NULL, ordered.items + 1, sizeof **entries)) == NULL)
        status = fail_errno(name_of(copy->om), "allocate a copy of its entries");
    if (status == OMSHM_OK) {
        *count = ordered.items;
        omi_ordered_copy_entries(&ordered, 0, *count, *entries);
    }
    omi_ordered_copy_free(&ordered);
    return status;
}

int omshm_copy(omshm *om, omshm_entry **entries, size_t *count)
{
    static const struct structure *const list_alone[] = {&omi_list, NULL};
    if (om == NULL || entries == NULL || count == NULL)
        return fail_null(om == NULL ? "om" : entries == NULL ? "entries" : "count");
    *entries = NULL;
    *count = 0;
    struct copy copy;
    omi_status status = omi_copy_take(om, list_alone, &copy);
    if (status == OMSHM_OK)
        status = copy_entries(&copy, entries, count);
    omi_copy_free(&copy);
    return status;
}
