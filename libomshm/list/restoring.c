/* Verifying the list's part of a snapshot, and laying it out directly in a draft. */
#include "list/arrays.h"
#include "list/building.h"
#include "list/group.h"
#include "list/snapshot.h"
#include "segment/options.h"

#include <inttypes.h>

#define GROUP_FILL 32U /* which leaves room for inserts */
#define CHAIN_LENGTH 64U
#define AHEAD 16U

static uint32_t skip_of(const struct snapshot_reader *reader)
{
    return choose_skip(reader->header.records, reader->dice);
}

/* The next records, whose indices and generations are in range. Counts the retired in *retired. */
static omi_status read_records(struct snapshot_reader *reader, const omshm_entry **records,
                               size_t *count, uint64_t *retired)
{
    uint64_t first = units_read(reader);
    uint32_t skip = skip_of(reader);
    *count = reader->header.records - first;
    omi_status status = *count != 0 ? omi_read_units(reader, records, count) : OMSHM_OK;
    for (size_t i = 0; status == OMSHM_OK && i < *count; i++) {
        omshm_entry record = (*records)[i];
        bool is_item = first + i < reader->header.items;
        uint32_t generation = generation_of(record.item);
        if (handle_index(record.item) - 1 >= reader->header.records ||
            generation > LAST_GENERATION || (is_item ? generation == 0 : record.value != 0))
            return REFUSE(reader, "has an impossible handle in record %" PRIu64, first + i);
        *retired += !is_item && is_last_generation(generation, skip);
    }
    return status;
}

/* A small file cannot claim a large capacity: what it does not need is left to growth. */
static omi_status choose_capacity(const struct snapshot_reader *reader, struct restore_plan *plan)
{
    const omshm_options *given = &plan->given;
    omshm_options *options = &plan->chosen;
    const struct snapshot_header *header = &reader->header;
    uint64_t needed = header->records - plan->needs.retired;
    options->max_capacity = given->max_capacity != 0 ? given->max_capacity
                                                     : max64(header->max_capacity, given->capacity);
    uint64_t usual = min64(header->capacity, max64(4 * needed, DEFAULT_CAPACITY));
    options->capacity =
        max64(given->capacity != 0 ? given->capacity : min64(usual, options->max_capacity), needed);
    if (needed > options->max_capacity)
        return FAIL(OMSHM_EFULL, reader->name,
                    "the snapshot needs a capacity of %" PRIu64 ", for its %" PRIu64
                    " items and to keep deleted ones' handles stale, and max_capacity is %" PRIu64,
                    needed, header->items, options->max_capacity);
    if (omi_room_for(options->capacity + plan->needs.retired) > ROOM_LIMIT)
        return FAIL(OMSHM_EFULL, reader->name,
                    "that capacity and the snapshot's retired indices exceed the format");
    return OMSHM_OK;
}

omi_status omi_list_verify(struct snapshot_reader *reader, struct restore_plan *plan)
{
    if (reader->header.items > reader->header.capacity)
        return REFUSE(reader,
                      "claims %" PRIu64 " items in a capacity of %" PRIu64 ", which cannot be",
                      reader->header.items, reader->header.capacity);
    if (reader->header.records >= ROOM_LIMIT)
        return REFUSE(reader, "claims %" PRIu64 " indices, which cannot be",
                      reader->header.records);
    for (size_t count = 1; count != 0;) {
        const omshm_entry *records = NULL;
        omi_status status = read_records(reader, &records, &count, &plan->needs.retired);
        if (status != OMSHM_OK)
            return status;
    }
    if (reader->header.records - plan->needs.retired > reader->header.capacity)
        return REFUSE(reader, "has more indices than its capacity allows");
    return choose_capacity(reader, plan);
}

struct builder {
    const struct view *view;
    struct floors *floors;
    uint64_t items, done, retired;
    uint64_t chain; /* of free indices, not yet in the pool */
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

static void place_free(struct builder *builder, uint32_t index, uint32_t last_generation)
{
    uint32_t skip = LOAD(&builder->floors->skip);
    bool retires = is_last_generation(last_generation, skip);
    STORE(&positions_of(builder->view)[index],
          retires ? INDEX_RETIRED
                  : free_make(chain_first(builder->chain), last_generation + skip + 1));
    if (!retires)
        builder->chain = pair_make(index, chain_count(builder->chain) + 1);
    if (chain_count(builder->chain) == CHAIN_LENGTH) {
        omi_pool_stock(builder->view, ITEM_POOL, builder->chain);
        builder->chain = 0;
    }
}

/* There are as many records as indices, so if none repeats, each index is accounted for (I6). */
static bool place_records(struct builder *builder, const omshm_entry *records, size_t count)
{
    for (size_t i = 0; i < count; i++, builder->done++) {
        if (i + AHEAD < count) {
            __builtin_prefetch(&positions_of(builder->view)[handle_index(records[i + AHEAD].item)],
                               1);
            __builtin_prefetch(&values_of(builder->view)[handle_index(records[i + AHEAD].item)], 1);
        }
        uint32_t index = (uint32_t)handle_index(records[i].item);
        if (LOAD(&positions_of(builder->view)[index]) != 0)
            return false;
        if (builder->done < builder->items)
            place_item(builder, index, records[i]);
        else
            place_free(builder, index, generation_of(records[i].item));
    }
    return true;
}

omi_status omi_list_restore(struct snapshot_reader *reader, const struct view *view)
{
    const omshm *draft = view->om;
    struct builder builder = {.view = view,
                              .floors = &draft->header->floors[FLOORS_OF_ITEMS],
                              .items = reader->header.items};
    floors_begin(builder.floors, (uint32_t)reader->header.records + 1, skip_of(reader));
    lay_out_groups(&builder);
    for (size_t count = 1; count != 0;) {
        const omshm_entry *records = NULL;
        omi_status status = read_records(reader, &records, &count, &builder.retired);
        if (status != OMSHM_OK)
            return status;
        if (!place_records(&builder, records, count))
            return REFUSE(reader, "has an index twice, in record %" PRIu64, builder.done);
    }
    if (builder.retired != LOAD(&draft->header->replaced)) /* which the first pass has set */
        return REFUSE(reader, "changed while it was read");
    omi_pool_stock(view, ITEM_POOL, builder.chain);
    STORE(&draft->header->fresh_index, builder.done + 1);
    STORE(&draft->header->slots_used, 1);
    STORE(&list_slot(&draft->slots[0])->inserts, builder.items);
    STORE(&draft->slots[0].retired, builder.retired);
    return OMSHM_OK;
}
