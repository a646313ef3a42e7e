/* Making a segment from a snapshot. It is laid out directly, in a draft that no one else can see.
 */
#include "base/error.h"
#include "engine/draft.h"
#include "list/group.h"
#include "segment/view.h"
#include "snapshot/reader.h"

#include <inttypes.h>

#define GROUP_FILL 32U /* which leaves room for inserts */
#define CHAIN_LENGTH 64U
#define AHEAD 16U

struct builder {
    struct header *header;
    const struct view *view;
    uint64_t items, done, retired;
    uint64_t chain; /* of free indices, not yet in the pool */
};

/* The list lies in the middle half of the labels, with room to grow at both ends. */
static void lay_out_groups(const struct builder *builder)
{
    const struct view *view = builder->view;
    uint32_t groups = (uint32_t)max64((builder->items + GROUP_FILL - 1) / GROUP_FILL, 1);
    uint64_t step = GROUP_LABEL_LIMIT / 2 / (groups + 1);
    for (uint32_t group = 1; group <= groups; group++) {
        uint32_t count =
            (uint32_t)min64(builder->items - (group - 1) * (uint64_t)GROUP_FILL, GROUP_FILL);
        STORE(&view->links[group], pair_make(group < groups ? group + 1 : 0, group - 1));
        STORE(&view->labels[group], (GROUP_LABEL_LIMIT / 4 + group * step) << GROUP_TAG_BITS);
        STORE(&view->groups[group].occupancy,
              occupancy_make((UINT64_C(1) << count) - 1, count, NO_HINT));
    }
    STORE(&view->links[0], pair_make(1, groups));
    STORE(&builder->header->fresh_group, groups + 1);
}

static void place_item(const struct builder *builder, uint32_t index, omshm_entry record)
{
    uint32_t group = (uint32_t)(builder->done / GROUP_FILL) + 1;
    uint32_t slot = (uint32_t)(builder->done % GROUP_FILL);
    uint32_t label = (slot + 1) * LABEL_LIMIT / (GROUP_FILL + 1);
    STORE(&builder->view->groups[group].labels[slot], (uint16_t)label);
    STORE(&builder->view->groups[group].indices[slot], index);
    STORE(&builder->view->values[index], record.value);
    STORE(&builder->view->positions[index],
          position_make(ITEM_LIVE, group, label, position_generation(record.item)));
}

static void pool_chain(struct builder *builder)
{
    uint64_t pool = LOAD(&builder->header->pool);
    uint32_t first = chain_first(builder->chain);
    uint32_t count = chain_count(builder->chain);
    if (count == 0)
        return;
    STORE(&builder->view->aux[first], pair_make(chain_first(pool), count));
    STORE(&builder->header->pool, pair_make(first, chain_count(pool) + count));
    builder->chain = 0;
}

static void place_free(struct builder *builder, uint32_t index, uint32_t last_generation)
{
    bool retires = last_generation == LAST_GENERATION;
    STORE(&builder->view->positions[index],
          retires ? POSITION_RETIRED : free_make(chain_first(builder->chain), last_generation + 1));
    builder->retired += retires;
    if (!retires)
        builder->chain = pair_make(index, chain_count(builder->chain) + 1);
    if (chain_count(builder->chain) == CHAIN_LENGTH)
        pool_chain(builder);
}

/* There are as many records as indices, so if none repeats, each index is accounted for (I6). */
static bool place_records(struct builder *builder, const omshm_entry *records, size_t count)
{
    for (size_t i = 0; i < count; i++, builder->done++) {
        if (i + AHEAD < count) {
            __builtin_prefetch(&builder->view->positions[handle_index(records[i + AHEAD].item)], 1);
            __builtin_prefetch(&builder->view->values[handle_index(records[i + AHEAD].item)], 1);
        }
        uint32_t index = (uint32_t)handle_index(records[i].item);
        if (LOAD(&builder->view->positions[index]) != 0)
            return false;
        if (builder->done < builder->items)
            place_item(builder, index, records[i]);
        else
            place_free(builder, index, position_generation(records[i].item));
    }
    return true;
}

static omi_status build(omshm *draft, struct snapshot_reader *reader)
{
    struct builder builder = {
        .header = draft->header, .view = view_newest(draft), .items = reader->header.items};
    lay_out_groups(&builder);
    for (size_t count = 1; count != 0;) {
        const omshm_entry *records = NULL;
        omi_status status = omi_snapshot_reader_next(reader, &records, &count);
        if (status != OMSHM_OK)
            return status;
        if (!place_records(&builder, records, count))
            return FAIL(OMSHM_ECORRUPT, name_of(draft),
                        "the snapshot has an index twice, in record %" PRIu64, builder.done);
    }
    if (builder.retired != reader->retired)
        return FAIL(OMSHM_ECORRUPT, name_of(draft), "the snapshot changed while it was read");
    pool_chain(&builder);
    STORE(&draft->header->fresh_index, builder.done + 1);
    STORE(&draft->header->slots_used, 1);
    STORE(&draft->slots[0].inserts, builder.items);
    STORE(&draft->slots[0].retired, builder.retired);
    return OMSHM_OK;
}

/* A small file cannot claim a large capacity: what it does not need is left to growth. */
static omi_status choose_capacity(const struct snapshot_reader *reader, const omshm_options *given,
                                  omshm_options *options)
{
    const struct snapshot_header *header = &reader->header;
    uint64_t needed = header->records - reader->retired;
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
    if (omi_room_for(options->capacity + reader->retired) > ROOM_LIMIT)
        return FAIL(OMSHM_EFULL, reader->name,
                    "that capacity and the snapshot's retired indices exceed the format");
    return OMSHM_OK;
}

static omi_status restore_into(omshm *draft, int fd, const omshm_options *given)
{
    omshm_options options = *given;
    omi_options_complete(&options);
    struct snapshot_reader reader;
    omi_status status = omi_snapshot_reader_open(&reader, name_of(draft), fd);
    if (status == OMSHM_OK)
        status = choose_capacity(&reader, given, &options);
    if (status == OMSHM_OK)
        status = omi_draft_make(draft, &options, reader.retired);
    if (status == OMSHM_OK)
        status = build(draft, &reader);
    if (status == OMSHM_OK)
        status = omi_object_publish(&draft->object);
    omi_snapshot_reader_close(&reader);
    return status;
}

int omshm_restore(const char *name, int fd, const omshm_options *options)
{
    omshm draft = {.flags = 0};
    omshm_options given;
    omi_status status = omi_object_init(&draft.object, name, true);
    if (status == OMSHM_OK)
        status = omi_options_read(options, &given);
    if (status == OMSHM_OK && fd < 0)
        status = FAIL(OMSHM_EINVAL, name_of(&draft), "%d is not a file descriptor", fd);
    if (status == OMSHM_OK)
        status = omi_object_expect_absent(&draft.object);
    if (status == OMSHM_OK)
        status = restore_into(&draft, fd, &given);
    omi_draft_close(&draft);
    return status;
}
