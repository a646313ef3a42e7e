/*
 * The records' part of a snapshot. docs/snapshots.md has its format: a first unit with max_bytes,
 * and then for each record a unit with its handle and sizes, and units with its key and data.
 */
#include "records/change.h"
#include "records/keys.h"
#include "records/records.h"
#include "snapshot/part.h"

#include <inttypes.h>

#define UNIT sizeof(omshm_entry)
#define AHEAD 16U

static uint64_t units_for(struct sizes sizes)
{
    return 1 + round_up(bytes_of(sizes), UNIT) / UNIT;
}

/* ---- Saving ---- */

static bool measure(const struct view *view, struct copy *copy)
{
    copy->arrays[REGION_NODES].count = copy->arrays[REGION_POSITIONS].count;
    copy->arrays[REGION_CELLS].count = copy->arrays[REGION_CELL_LINKS].count = cells_within(view);
    return true;
}

/* False on damage. The sizes are 0 unless the index has a record. */
static bool open_copied(const struct copy *copy, uint64_t index, struct cursor *cursor,
                        struct sizes *sizes)
{
    const uint64_t *bodies = copy->arrays[REGION_NODES].words;
    char *cells = (char *)copy->arrays[REGION_CELLS].words;
    if (index + AHEAD < copy->arrays[REGION_NODES].count)
        prefetch_to_read(cells, (uint64_t)pair_low(bodies[2 * (index + AHEAD)]) * CELL_BYTES);
    uint64_t body =
        position_is_live(copy->arrays[REGION_POSITIONS].words[index]) ? bodies[2 * index] : 0;
    *cursor =
        (struct cursor){cells, (void *)copy->arrays[REGION_CELL_LINKS].words,
                        (uint32_t)copy->arrays[REGION_CELLS].count, pair_low(body), sizeof *sizes};
    return sizes_load(cells, cursor->count, cursor->cell, sizes) && (body & BODY_PENDING) == 0;
}

struct output {
    struct snapshot_writer *writer;
    size_t units; /* in the block */
    omi_status status;
};

/* Room for at least one unit. */
static omshm_entry *room_in_block(struct output *output)
{
    if (output->units == BLOCK_RECORDS) {
        if (output->status == OMSHM_OK)
            output->status = omi_snapshot_write_block(output->writer, output->units);
        output->units = 0;
    }
    return &output->writer->block->records[output->units];
}

static void write_unit(struct output *output, uint64_t first, uint64_t second)
{
    *room_in_block(output) = (omshm_entry){first, second};
    output->units++;
}

static bool write_bytes(struct output *output, struct cursor *cursor, uint64_t left)
{
    while (left > 0) {
        omshm_entry *room = room_in_block(output);
        size_t part = min64(left, (BLOCK_RECORDS - output->units) * UNIT);
        room[(part - 1) / UNIT] = (omshm_entry){0, 0};
        if (!omi_cursor_read(cursor, room, part))
            return false;
        output->units += (part - 1) / UNIT + 1;
        left -= part;
    }
    return true;
}

static omi_status fail_damaged(const struct copy *copy)
{
    return FAIL(OMSHM_ECORRUPT, name_of(copy->om), "a record is damaged; a check says how");
}

static omi_status save(const struct copy *copy, struct snapshot_writer *writer)
{
    uint64_t indices = copy->arrays[REGION_NODES].count;
    uint64_t records = 0;
    uint64_t units = 1;
    uint64_t cells = 0;
    struct cursor cursor;
    struct sizes sizes;
    for (uint64_t index = 1; index < indices; index++) {
        if (!open_copied(copy, index, &cursor, &sizes) || (cells += cells_of(sizes)) > cursor.count)
            return fail_damaged(copy);
        records += bytes_of(sizes) != 0;
        units += bytes_of(sizes) != 0 ? units_for(sizes) : 0;
    }
    struct output output = {writer, 0, omi_snapshot_write_header(writer, records, units)};
    write_unit(&output, copy->om->identity.max_bytes, 0);
    for (uint32_t index = 1; index < indices && output.status == OMSHM_OK; index++) {
        if (!open_copied(copy, index, &cursor, &sizes) || bytes_of(sizes) == 0)
            continue;
        write_unit(&output, handle_make(index, copy->arrays[REGION_POSITIONS].words[index]),
                   pair_make(sizes.key, sizes.data));
        if (!write_bytes(&output, &cursor, bytes_of(sizes)))
            return fail_damaged(copy);
    }
    return output.status == OMSHM_OK ? omi_snapshot_write_block(writer, output.units)
                                     : output.status;
}

/* ---- Restoring ---- */

struct input {
    struct snapshot_reader *reader;
    const omshm_entry *units; /* those of the block that are left */
    size_t count;
    uint64_t index; /* of the latest record */
};

/* The next units, at most *count of them. */
static omi_status read_units(struct input *input, const omshm_entry **units, size_t *count)
{
    if (input->count == 0) {
        omi_status status = omi_snapshot_reader_next(input->reader, &input->units, &input->count);
        if (status != OMSHM_OK || input->count == 0)
            return status != OMSHM_OK ? status : REFUSE(input->reader, "ends within a record");
    }
    *units = input->units;
    *count = min64(*count, input->count);
    input->units += *count;
    input->count -= *count;
    return OMSHM_OK;
}

static omi_status read_unit(struct input *input, omshm_entry *unit)
{
    const omshm_entry *units = NULL;
    omi_status status = read_units(input, &units, &(size_t){1});
    *unit = status == OMSHM_OK ? *units : (omshm_entry){0, 0};
    return status;
}

/* The indices rise, so none comes twice. */
static omi_status read_head(struct input *input, omshm_item *item, struct sizes *sizes)
{
    omshm_entry head;
    omi_status status = read_unit(input, &head);
    *item = head.item;
    *sizes = (struct sizes){pair_low(head.value), pair_high(head.value)};
    if (status == OMSHM_OK && (handle_index(head.item) <= input->index ||
                               !sizes_are_possible(*sizes) || bytes_of(*sizes) == 0))
        return REFUSE(input->reader, "has an impossible record after that of index %" PRIu64,
                      input->index);
    input->index = handle_index(head.item);
    return status;
}

/* With a null `to` it passes over them. */
static omi_status read_bytes(struct input *input, uint64_t left, char *to)
{
    omi_status status = OMSHM_OK;
    while (left > 0 && status == OMSHM_OK) {
        const omshm_entry *units = NULL;
        size_t count = (left - 1) / UNIT + 1;
        status = read_units(input, &units, &count);
        size_t part = min64(left, count * UNIT);
        if (status == OMSHM_OK && to != NULL)
            to = mempcpy(to, units, part);
        left -= part;
    }
    return status;
}

static omi_status expect_end(const struct input *input)
{
    return input->count == 0 && input->reader->done == input->reader->header.records
               ? OMSHM_OK
               : REFUSE(input->reader, "has more than its %" PRIu64 " records",
                        input->reader->header.items);
}

static omi_status verify(struct snapshot_reader *reader, struct restore_plan *plan)
{
    struct input input = {.reader = reader};
    omshm_entry first;
    omi_status status = read_unit(&input, &first);
    for (uint64_t done = 0; done < reader->header.items && status == OMSHM_OK; done++) {
        omshm_item item;
        struct sizes sizes;
        if ((status = read_head(&input, &item, &sizes)) == OMSHM_OK)
            status = read_bytes(&input, bytes_of(sizes), NULL);
        plan->cells += cells_of(sizes);
    }
    if (status != OMSHM_OK || (status = expect_end(&input)) != OMSHM_OK)
        return status;
    uint64_t needed = plan->cells * CELL_BYTES;
    if (first.value != 0 || plan->cells > CELL_LIMIT / 2 ||
        (first.item != 0 && first.item < max64(needed, CELL_BYTES)))
        return REFUSE(reader, "has more keys and data than its max_bytes allows");
    plan->chosen.max_bytes = plan->given.max_bytes != 0 ? plan->given.max_bytes : first.item;
    if (plan->chosen.max_bytes != 0 && plan->chosen.max_bytes < needed)
        return FAIL(OMSHM_EFULL, reader->name,
                    "the snapshot's keys and data take %" PRIu64
                    " bytes, and max_bytes is %" PRIu64,
                    needed, plan->chosen.max_bytes);
    return OMSHM_OK;
}

/* The record's bytes are in its cells. */
static omi_status link_record(const struct input *input, const struct view *view, uint32_t cell,
                              struct sizes sizes)
{
    STORE(&nodes_of(view)[input->index].body, cell | BODY_RUN);
    RAISE(&records_of(view)->slots[0].bytes, bytes_of(sizes));
    if (sizes.key == 0)
        return OMSHM_OK;
    struct key key = {{cell_at(view, cell) + sizeof sizes, sizes.key}, 0};
    key.hash = omi_key_hash(view, key.bytes);
    STORE(&nodes_of(view)[input->index].hash, key.hash);
    struct sight other;
    return omi_key_find(view, &key, &other) == DONE && other.item == 0 &&
                   omi_key_add(view, (uint32_t)input->index)
               ? OMSHM_OK
               : REFUSE(input->reader, "has a key twice, at index %" PRIu64, input->index);
}

static omi_status restore(struct snapshot_reader *reader, const struct view *view)
{
    struct input input = {.reader = reader};
    uint64_t end = min64(cells_within(view), cells_allowed(view->om) + 1);
    uint64_t cell = 1;
    omi_status status = read_unit(&input, &(omshm_entry){0, 0});
    STORE(&records_of(view)->buckets, buckets_within(view));
    for (uint64_t done = 0; done < reader->header.items && status == OMSHM_OK; done++) {
        omshm_item item;
        struct sizes sizes;
        struct live_item live;
        if ((status = read_head(&input, &item, &sizes)) != OMSHM_OK)
            return status;
        if (!find_live(view, item, &live) || cell + cells_of(sizes) > end)
            return REFUSE(reader, "has a record for index %" PRIu64 ", but no such item",
                          input.index);
        status = read_bytes(&input, bytes_of(sizes),
                            mempcpy(cell_at(view, (uint32_t)cell), &sizes, sizeof sizes));
        if (status == OMSHM_OK)
            status = link_record(&input, view, (uint32_t)cell, sizes);
        cell += cells_of(sizes);
    }
    omi_cells_create(view, cell - 1);
    return status == OMSHM_OK ? expect_end(&input) : status;
}

const struct snapshot_part omi_records_part = {measure, save, verify, restore};
