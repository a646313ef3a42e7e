#include "list/snapshot.h"

#include "base/error.h"
#include "list/arrays.h"
#include "list/generations.h"
#include "list/group.h"
#include "list/list.h"
#include "list/reclaim/capacity.h"
#include "list/tree/levels.h"
#include "segment/view.h"

#include <inttypes.h>
#include <stdlib.h>

/* ---- A copy in order ---- */

struct ordered_copy {
    const struct view *view;
    uint64_t items;
    uint64_t indices, groups;                   /* how many are in use, counting the 0 of each */
    const uint64_t *positions, *values, *links; /* in the copy that it was made from */
    uint32_t *order;                            /* the indices of the items, in list order */
    struct mapping memory;                      /* of `order` */
};

#define AHEAD 24U

/* Where a group's items go in the order. */
struct bucket {
    uint32_t first, count;
};

/* Goes from the last group to the first, since only a flat list has a link to that. */
static bool assign_buckets(const struct ordered_copy *copy, struct bucket *buckets, uint32_t *first)
{
    uint64_t live = 0;
    for (uint64_t index = 1; index < copy->indices;
         index = next_present(copy->view, POOL_ITEMS, index)) {
        uint64_t position = copy->positions[index];
        if (!position_is_live(position))
            continue;
        if (position_group(position) >= copy->groups || generation_of(position) == 0 ||
            ++buckets[position_group(position)].count > GROUP_SLOTS)
            return false;
        live++;
    }
    uint64_t left = live;
    uint32_t next = 0;
    /* Matching links prove that no group comes twice. */
    for (uint32_t group; (group = links_prev(copy->links[next])) != 0; next = group) {
        if (group >= copy->groups || links_next(copy->links[group]) != next)
            return false;
        left -= buckets[group].count;
        buckets[group] = (struct bucket){(uint32_t)left, 0};
    }
    *first = next;
    return left == 0 && live == copy->items;
}

static bool sort_bucket(const struct ordered_copy *copy, struct bucket bucket)
{
    uint32_t *order = copy->order + bucket.first;
    uint64_t keys[GROUP_SLOTS] = {0};
    for (uint32_t i = 0; i < bucket.count; i++) {
        if (bucket.first + i + AHEAD < copy->items)
            __builtin_prefetch(&copy->positions[order[i + AHEAD]]);
        uint64_t key = pair_make(order[i], position_label(copy->positions[order[i]]));
        uint32_t at = i;
        for (; at > 0 && keys[at - 1] > key; at--)
            keys[at] = keys[at - 1];
        if (at > 0 && pair_high(keys[at - 1]) == pair_high(key))
            return false;
        keys[at] = key;
    }
    for (uint32_t i = 0; i < bucket.count; i++)
        order[i] = pair_low(keys[i]);
    return true;
}

static bool put_in_order(const struct ordered_copy *copy, struct bucket *buckets)
{
    uint32_t group;
    if (!assign_buckets(copy, buckets, &group))
        return false;
    for (uint64_t index = 1; index < copy->indices;
         index = next_present(copy->view, POOL_ITEMS, index)) {
        if (position_is_live(copy->positions[index])) {
            struct bucket *bucket = &buckets[position_group(copy->positions[index])];
            copy->order[bucket->first + bucket->count++] = (uint32_t)index;
        }
    }
    for (; group != 0; group = links_next(copy->links[group]))
        if (!sort_bucket(copy, buckets[group]))
            return false;
    return true;
}

static omi_status arrange(omshm *om, const struct ordered_copy *copy)
{
    struct bucket *buckets = calloc(copy->groups + 1, sizeof *buckets);
    if (buckets == NULL)
        return fail_errno(name_of(om), "put a copy of it in order");
    bool sound = put_in_order(copy, buckets);
    free(buckets);
    return sound ? OMSHM_OK
                 : FAIL(OMSHM_ECORRUPT, name_of(om),
                        "its items and groups disagree; a check says how");
}

/* Whatever this returns, the caller frees `copy`. `raw` must outlast it. */
static omi_status ordered_copy_make(const struct copy *raw, struct ordered_copy *copy)
{
    const struct view *view = &raw->view;
    *copy = (struct ordered_copy){.view = view,
                                  .items = raw->charged[POOL_ITEMS],
                                  .indices = index_count(view),
                                  .groups = view->sizes[POOL_GROUPS],
                                  .positions = view->regions[REGION_POSITIONS],
                                  .values = view->regions[REGION_VALUES],
                                  .links = view->regions[REGION_LINKS]};
    omi_status status =
        omi_copy_allocate(view->om, (min64(copy->items, copy->indices) + 1) * sizeof *copy->order,
                          true, &copy->memory);
    copy->order = (void *)copy->memory.start;
    return status == OMSHM_OK ? arrange(view->om, copy) : status;
}

/* Keeps errno. */
static void ordered_copy_free(struct ordered_copy *copy)
{
    omi_unmap(&copy->memory);
}

/* Fills in the items [first, first + count) of the list. */
static void ordered_copy_entries(const struct ordered_copy *copy, uint64_t first, size_t count,
                                 omshm_entry *entries)
{
    for (uint64_t rank = first; rank < first + count; rank++) {
        if (rank + AHEAD < copy->items) {
            __builtin_prefetch(&copy->positions[copy->order[rank + AHEAD]]);
            __builtin_prefetch(&copy->values[copy->order[rank + AHEAD]]);
        }
        uint32_t index = copy->order[rank];
        *entries++ = (omshm_entry){handle_make(index, copy->positions[index]), copy->values[index]};
    }
}

/* ---- Saving and copying ---- */

static void write_records(const struct view *view, const struct ordered_copy *copy,
                          struct snapshot_writer *writer)
{
    omi_part_begin(writer, copy->items, copy->items + omi_write_runs(view, NULL));
    for (size_t first = 0, count; first < copy->items && writer->status == OMSHM_OK;
         first += count) {
        count = copy->items - first;
        omshm_entry *units = omi_add_units(writer, &count);
        ordered_copy_entries(copy, first, count, units);
    }
    omi_write_runs(view, writer);
    omi_part_end(writer);
}

omi_status omi_list_save(const struct copy *copy, struct snapshot_writer *writer)
{
    uint64_t capacity = quota_limit(copy->view.om, POOL_ITEMS);
    uint64_t most = LOAD(&copy->view.header->max_capacity);
    if (capacity - 1 >= most || (copy->charged[POOL_ITEMS] > capacity && capacity != most))
        return FAIL(OMSHM_ECORRUPT, name_of(copy->view.om), "its capacity is damaged (I8)");
    struct ordered_copy ordered;
    omi_status status = ordered_copy_make(copy, &ordered);
    if (status == OMSHM_OK)
        write_records(&copy->view, &ordered, writer);
    ordered_copy_free(&ordered);
    return status;
}

static omi_status copy_entries(const struct copy *copy, omshm_entry **entries, size_t *count)
{
    struct ordered_copy ordered;
    omi_status status = ordered_copy_make(copy, &ordered);
    if (status == OMSHM_OK &&
        (*entries = reallocarray(NULL, ordered.items + 1, sizeof **entries)) == NULL)
        status = fail_errno(name_of(copy->view.om), "allocate a copy of its entries");
    if (status == OMSHM_OK) {
        *count = ordered.items;
        ordered_copy_entries(&ordered, 0, *count, *entries);
    }
    ordered_copy_free(&ordered);
    return status;
}

int omshm_copy(omshm *om, omshm_entry **entries, size_t *count)
{
    static const struct structure *const list_alone[] = {&omi_list, NULL};
    if (om == NULL || entries == NULL || count == NULL)
        return fail_null(om == NULL ? "om" : entries == NULL ? "entries" : "count");
    *entries = NULL;
    *count = 0;
    struct copy *copy;
    omi_status status = omi_copy_take(om, &(struct copy_request){.structures = list_alone}, &copy);
    if (status != OMSHM_OK)
        return status;
    status = copy_entries(copy, entries, count);
    omi_copy_free(copy);
    return status;
}

/* ---- Restoring ---- */

#define GROUP_FILL 32U /* which leaves room for inserts */

enum { FOUND_END, FOUND_TOP }; /* of the first pass's survey */

/* The next records, which it adds to the survey. */
static omi_status read_records(struct snapshot_reader *reader, const omshm_entry **records,
                               size_t *count, struct index_survey *survey)
{
    uint64_t first = units_read(reader);
    *count = reader->header.records - first;
    omi_status status = *count != 0 ? omi_read_units(reader, records, count) : OMSHM_OK;
    for (size_t i = 0; status == OMSHM_OK && i < *count; i++)
        if (!omi_survey_record(survey, (*records)[i], first + i < reader->header.items) ||
            (reader->header.format < 3 && survey->covered != first + i + 1))
            return REFUSE(reader, "has an impossible handle in record %" PRIu64, first + i);
    return status;
}

/* A limit that was lowered below the items stays so. Only a capacity that is given is reserved. */
static omi_status choose_capacity(const struct snapshot_reader *reader, struct restore_plan *plan,
                                  struct index_survey survey)
{
    const omshm_options *given = &plan->given;
    omshm_options *options = &plan->chosen;
    const struct snapshot_header *header = &reader->header;
    options->max_capacity = given->max_capacity != 0 ? given->max_capacity
                                                     : max64(header->max_capacity, given->capacity);
    if (header->items > options->max_capacity && options->max_capacity != header->max_capacity)
        return FAIL(OMSHM_EFULL, reader->name,
                    "the snapshot needs a capacity of %" PRIu64
                    " for its items, and max_capacity is %" PRIu64,
                    header->items, options->max_capacity);
    uint64_t usual = min64(header->capacity, max64(4 * header->items, DEFAULT_CAPACITY));
    options->capacity = min64(max64(given->capacity != 0 ? given->capacity : usual, header->items),
                              options->max_capacity);
    plan->elements[POOL_ITEMS] = max64(plan->reserved + survey.retired, survey.top);
    plan->is_sparse = survey.top > 2 * header->items + DEFAULT_CAPACITY;
    return OMSHM_OK;
}

omi_status omi_list_verify(struct snapshot_reader *reader, struct restore_plan *plan)
{
    bool may_exceed =
        reader->header.format >= 3 && reader->header.capacity == reader->header.max_capacity;
    if ((reader->header.items > reader->header.capacity && !may_exceed) ||
        reader->header.capacity - 1 >= reader->header.max_capacity ||
        reader->header.max_capacity > CAPACITY_LIMIT)
        return REFUSE(reader,
                      "claims %" PRIu64 " items in a capacity of %" PRIu64 ", which cannot be",
                      reader->header.items, reader->header.capacity);
    if (reader->header.records >= INDEX_LIMIT)
        return REFUSE(reader, "claims %" PRIu64 " indices, which cannot be",
                      reader->header.records);
    struct index_survey survey = {0};
    for (size_t count = 1; count != 0;) {
        const omshm_entry *records = NULL;
        omi_status status = read_records(reader, &records, &count, &survey);
        if (status != OMSHM_OK)
            return status;
    }
    if (reader->header.items > survey.top)
        return REFUSE(reader, "has an index twice among its %" PRIu64 " items",
                      reader->header.items);
    if (survey.end > survey.covered)
        return REFUSE(reader,
                      "has an impossible handle: it tells of too few indices for index %" PRIu64,
                      survey.end);
    reader->found[FOUND_END] = survey.end;
    reader->found[FOUND_TOP] = survey.top;
    return choose_capacity(reader, plan, survey);
}

struct builder {
    const struct view *view;
    struct floors *floors;
    uint64_t items, done;
    uint64_t top, placed; /* indices that are to have position words, and that have */
};

static void lay_out_groups(const struct builder *builder)
{
    const struct view *view = builder->view;
    uint32_t groups = (uint32_t)max64((builder->items + GROUP_FILL - 1) / GROUP_FILL, 1);
    for (uint32_t group = 1; group <= groups; group++) {
        uint32_t count =
            (uint32_t)min64(builder->items - (group - 1) * (uint64_t)GROUP_FILL, GROUP_FILL);
        STORE(&groups_of(view)[group].occupancy,
              occupancy_make((UINT64_C(1) << count) - 1, count, NO_HINT));
    }
    omi_build_levels(view, groups);
}

static void place_item(const struct builder *builder, uint32_t index, omshm_entry record)
{
    uint32_t group = (uint32_t)(builder->done / GROUP_FILL) + 1;
    uint32_t slot = (uint32_t)(builder->done % GROUP_FILL);
    uint32_t label = (slot + 1) * LABEL_LIMIT / (GROUP_FILL + 1);
    STORE(&groups_of(builder->view)[group].labels[slot], (uint16_t)label);
    STORE(&groups_of(builder->view)[group].indices[slot], index);
    STORE(&values_of(builder->view)[index], record.value);
    STORE(&positions_of(builder->view)[index],
          position_make(ITEM_LIVE, group, label, generation_of(record.item)));
    floors_raise_above(builder->floors, record.item);
}

/* False if an index comes twice. The records lie within the first pass's survey. */
static bool place_records(struct builder *builder, const omshm_entry *records, size_t count)
{
    const struct view *view = builder->view;
    for (size_t i = 0; i < count; i++, builder->done++) {
        if (builder->done >= builder->items) {
            if (!omi_place_run(view, records[i], builder->top, &builder->placed))
                return false;
            continue;
        }
        if (i + AHEAD < count) {
            prefetch_to_write(positions_of(view),
                              handle_index(records[i + AHEAD].item) * sizeof(word64));
            prefetch_to_write(values_of(view),
                              handle_index(records[i + AHEAD].item) * sizeof(word64));
        }
        uint32_t index = (uint32_t)handle_index(records[i].item);
        if (LOAD(&positions_of(view)[index]) != 0)
            return false;
        place_item(builder, index, records[i]);
        builder->placed++;
    }
    return true;
}

omi_status omi_list_restore(struct snapshot_reader *reader, const struct view *view)
{
    uint64_t end = reader->found[FOUND_END];
    struct builder builder = {.view = view,
                              .floors = &view->header->pools[POOL_ITEMS].floors,
                              .items = reader->header.items,
                              .top = reader->found[FOUND_TOP]};
    struct index_survey survey = {0};
    floors_begin(builder.floors, (uint32_t)end + 1, choose_skip(end, reader->dice));
    lay_out_groups(&builder);
    for (size_t count = 1; count != 0;) {
        const omshm_entry *records = NULL;
        omi_status status = read_records(reader, &records, &count, &survey);
        if (status != OMSHM_OK)
            return status;
        if (survey.end > end || survey.top > builder.top)
            return REFUSE(reader, "has changed while it was read");
        if (!place_records(&builder, records, count))
            return REFUSE(reader, "has an index twice, in record %" PRIu64, builder.done);
    }
    if (builder.placed != builder.top)
        return REFUSE(reader, "does not tell of every index up to %" PRIu64, builder.top);
    omi_pool_take_fresh(view, POOL_ITEMS, builder.top);
    omi_quota_charge(view, POOL_ITEMS, builder.items);
    return OMSHM_OK;
}
