/*
 * The records' part of a snapshot. docs/snapshots.md has its format: a first unit with max_bytes,
 * and then for each record a unit with its handle and sizes, and units with its key and data.
 */
#include "cells/snapshot.h"
#include "cells/map.h"
#include "records/keys.h"
#include "records/records.h"

#include <inttypes.h>

#define AHEAD 16U

/* ---- Saving ---- */

static bool measure(const struct view *view, struct copy *copy)
{
    copy->arrays[REGION_NODES].count = copy->arrays[REGION_POSITIONS].count;
    measure_cells(view, copy);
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
    *cursor = cursor_in_copy(copy, pair_low(body), sizeof *sizes);
    return sizes_load(cells, cursor->count, cursor->cell, sizes) && (body & BODY_PENDING) == 0;
}

static omi_status fail_damaged(const struct copy *copy)
{
    return FAIL(OMSHM_ECORRUPT, name_of(copy->om), "a record is damaged; a check says how");
}

struct saving {
    const struct copy *copy;
    struct snapshot_writer *writer;
};

static bool write_records(void *context)
{
    const struct copy *copy = ((struct saving *)context)->copy;
    struct snapshot_writer *writer = ((struct saving *)context)->writer;
    uint64_t cells = 0;
    omi_write_unit(writer, copy->max_bytes, 0);
    for (uint32_t index = 1; index < copy->arrays[REGION_NODES].count; index++) {
        struct cursor cursor;
        struct sizes sizes;
        if (!open_copied(copy, index, &cursor, &sizes) || (cells += cells_of(sizes)) > cursor.count)
            return false;
        if (bytes_of(sizes) == 0)
            continue;
        writer->header.items++;
        omi_write_unit(writer, handle_make(index, copy->arrays[REGION_POSITIONS].words[index]),
                       pair_make(sizes.key, sizes.data));
        if (!omi_write_chain(writer, &cursor, bytes_of(sizes)))
            return false;
    }
    return true;
}

static omi_status save(const struct copy *copy, struct snapshot_writer *writer)
{
    return omi_part_write(writer, write_records, &(struct saving){copy, writer})
               ? OMSHM_OK
               : fail_damaged(copy);
}

/* ---- Restoring ---- */

/* The indices rise, so none comes twice. *item is the record before, or 0. */
static omi_status read_head(struct snapshot_reader *reader, omshm_item *item, struct sizes *sizes)
{
    uint64_t before = handle_index(*item);
    omshm_entry head;
    omi_status status = omi_read_unit(reader, &head);
    *item = head.item;
    *sizes = (struct sizes){pair_low(head.value), pair_high(head.value)};
    if (status == OMSHM_OK &&
        (handle_index(head.item) <= before || !sizes_are_possible(*sizes) || bytes_of(*sizes) == 0))
        return REFUSE(reader, "has an impossible record after that of index %" PRIu64, before);
    return status;
}

static omi_status expect_end(const struct snapshot_reader *reader)
{
    return is_at_its_end(reader)
               ? OMSHM_OK
               : REFUSE(reader, "has more than its %" PRIu64 " records", reader->header.items);
}

static omi_status verify(struct snapshot_reader *reader, struct restore_plan *plan)
{
    omshm_item item = 0;
    omshm_entry first;
    omi_status status = omi_read_unit(reader, &first);
    for (uint64_t done = 0; done < reader->header.items && status == OMSHM_OK; done++) {
        struct sizes sizes;
        if ((status = read_head(reader, &item, &sizes)) == OMSHM_OK)
            status = omi_read_bytes(reader, bytes_of(sizes), NULL);
        plan->needs.cells += cells_of(sizes);
    }
    if (status != OMSHM_OK || (status = expect_end(reader)) != OMSHM_OK)
        return status;
    return first.value == 0 ? omi_plan_max_bytes(reader, plan, first.item)
                            : REFUSE(reader, "has records of a kind that is unknown");
}

/* The record's bytes are in its cells. */
static omi_status link_record(struct snapshot_reader *reader, const struct view *view,
                              uint64_t index, uint32_t cell, struct sizes sizes)
{
    STORE(&nodes_of(view)[index].body, cell | BODY_RUN);
    RAISE(&records_of(view)->slots[0].bytes, bytes_of(sizes));
    if (sizes.key == 0)
        return OMSHM_OK;
    struct key key = {{cell_at(view, cell) + sizeof sizes, sizes.key}, 0};
    key.hash = omi_key_hash(view, key.bytes);
    STORE(&nodes_of(view)[index].hash, key.hash);
    struct sight other;
    return omi_key_find(view, &key, &other) == DONE && other.item == 0 &&
                   omi_key_add(view, (uint32_t)index)
               ? OMSHM_OK
               : REFUSE(reader, "has a key twice, at index %" PRIu64, index);
}

static omi_status restore(struct snapshot_reader *reader, const struct view *view)
{
    omshm_item item = 0;
    uint64_t end = min64(cells_within(view), cells_allowed(view->om) + 1);
    uint64_t cell = 1;
    omi_status status = omi_read_unit(reader, &(omshm_entry){0, 0});
    STORE(&records_of(view)->buckets, buckets_within(view));
    for (uint64_t done = 0; done < reader->header.items && status == OMSHM_OK; done++) {
        struct sizes sizes;
        struct live_item live;
        if ((status = read_head(reader, &item, &sizes)) != OMSHM_OK)
            return status;
        if (!find_live(view, item, &live) || cell + cells_of(sizes) > end)
            return REFUSE(reader, "has a record for index %" PRIu64 ", but no such item",
                          handle_index(item));
        status = omi_read_bytes(reader, bytes_of(sizes),
                                mempcpy(cell_at(view, (uint32_t)cell), &sizes, sizeof sizes));
        if (status == OMSHM_OK)
            status = link_record(reader, view, handle_index(item), (uint32_t)cell, sizes);
        cell += cells_of(sizes);
    }
    omi_cells_create(view, cell - 1);
    return status == OMSHM_OK ? expect_end(reader) : status;
}

const struct snapshot_part omi_records_part = {measure, save, verify, restore, NULL};
