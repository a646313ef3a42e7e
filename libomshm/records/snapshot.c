#include "records/snapshot.h"

#include "records/read.h"
#include "records/times.h"
#include "segment/space.h"

#include <inttypes.h>

#define AHEAD 16U

/* ---- Saving ---- */

static omi_status fail_damaged(const struct copy *copy)
{
    return FAIL(OMSHM_ECORRUPT, name_of(copy->view.om), "a record is damaged; a check says how");
}

struct saving {
    const struct copy *copy;
    struct snapshot_writer *writer;
    uint64_t timed; /* items, as the first of the two passes has counted them */
};

/* The copy has no aux words, so it goes from the timers to their items. */
static bool write_times(struct saving *saving)
{
    const struct view *view = &saving->copy->view;
    saving->timed = 0;
    for (uint32_t number = 1; number < view->sizes[POOL_TIMERS];
         number = (uint32_t)next_present(view, POOL_TIMERS, number)) {
        const struct timer *timer = timer_at(view, number);
        uint64_t index = timer != NULL ? LOAD(timer_owner(view, number)) : 0;
        if (index == 0 || (index & FREE_MARK))
            continue;
        if (!view_has_index(view, index))
            return false;
        uint64_t position = LOAD(&positions_of(view)[index]);
        uint64_t body = position_is_live(position) ? LOAD(body_of(view, index)) : 0;
        const struct times *side = &timer->sides[(body & BODY_SIDE) != 0];
        if ((body & BODY_TIMES) == 0)
            continue;
        saving->timed++;
        omi_write_unit(saving->writer, handle_make((uint32_t)index, position), 0);
        omi_write_unit(saving->writer, LOAD(&side->due), LOAD(&side->expires));
    }
    return true;
}

static bool write_records(void *context)
{
    struct saving *saving = context;
    struct snapshot_writer *writer = saving->writer;
    const struct view *view = &saving->copy->view;
    uint64_t cells = 0;
    omi_write_unit(writer, LOAD(&view->header->max_bytes), saving->timed);
    for (uint32_t index = 1; index < index_count(view);
         index = (uint32_t)next_present(view, POOL_ITEMS, index)) {
        if (index + AHEAD < index_count(view))
            prefetch_to_read(cell_at(view, 0),
                             (uint64_t)pair_low(LOAD(body_of(view, index + AHEAD))) * CELL_BYTES);
        uint64_t position = LOAD(&positions_of(view)[index]);
        uint64_t body = position_is_live(position) ? LOAD(body_of(view, index)) : 0;
        struct blob blob = blob_open(view, pair_low(body));
        if (blob.strayed || (body & BODY_PENDING) ||
            (cells += cells_of(blob.sizes)) > cells_within(view))
            return false;
        if (bytes_of(blob.sizes) == 0)
            continue;
        writer->header.items++;
        omi_write_unit(writer, handle_make(index, position),
                       pair_make(blob.sizes.key, blob.sizes.data));
        struct cursor cursor = blob_cursor(view, &blob);
        if (!omi_write_chain(writer, &cursor, bytes_of(blob.sizes)))
            return false;
    }
    return write_times(saving);
}

static omi_status save(const struct copy *copy, struct snapshot_writer *writer)
{
    return omi_part_write(writer, write_records, &(struct saving){copy, writer, 0})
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

static omi_status read_times(struct snapshot_reader *reader, omshm_item *item, omshm_times *times)
{
    omshm_entry units[2] = {{0, 0}, {0, 0}};
    omi_status status = omi_read_bytes(reader, sizeof units, (char *)units);
    *item = units[0].item;
    *times = (omshm_times){units[1].item, units[1].value};
    return status != OMSHM_OK || (units[0].value == 0 && has_times(*times))
               ? status
               : REFUSE(reader, "has impossible times for index %" PRIu64, handle_index(*item));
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
        plan->elements[POOL_CELLS] += cells_of(sizes);
    }
    for (uint64_t done = 0; status == OMSHM_OK && done < first.value; done++)
        status = read_times(reader, &item, &(omshm_times){0, 0});
    if (status != OMSHM_OK || (status = expect_end(reader)) != OMSHM_OK)
        return status;
    plan->elements[POOL_TIMERS] = first.value;
    return omi_plan_max_bytes(reader, plan, first.item);
}

/* Reads the key and the data of a live item. */
static omi_status restore_record(struct snapshot_reader *reader, const struct view *view,
                                 uint32_t index, struct sizes sizes)
{
    uint32_t cell;
    char *bytes = omi_blob_place(view, sizes, &cell);
    omi_status status = bytes != NULL ? omi_read_bytes(reader, bytes_of(sizes), bytes)
                                      : REFUSE(reader, "has changed while it was read");
    STORE(body_of(view, index), cell);
    RAISE(&view->om->slots[0].counters[COUNT_DATA_BYTES], bytes_of(sizes));
    if (status != OMSHM_OK || sizes.key == 0)
        return status;
    struct key key = key_make(view, (omshm_bytes){bytes, sizes.key});
    if (omi_key_find(view, &key, &(struct record_read){0}) != NOT_FOUND)
        return REFUSE(reader, "has a key twice, at index %" PRIu32, index);
    omi_directory_add(view, &key_directory, index, key.hash);
    return OMSHM_OK;
}

static omi_status restore_times(struct snapshot_reader *reader, const struct view *view)
{
    omshm_item item;
    omshm_times times;
    struct live_item live;
    omi_status status = read_times(reader, &item, &times);
    return status != OMSHM_OK || (find_live(view, item, &live) &&
                                  omi_times_restore(view, (uint32_t)handle_index(item), times))
               ? status
               : REFUSE(reader, "has times for index %" PRIu64 " twice, or for no item",
                        handle_index(item));
}

static omi_status restore(struct snapshot_reader *reader, const struct view *view)
{
    omshm_item item = 0;
    omshm_entry first;
    omi_status status = omi_read_unit(reader, &first);
    if (status == OMSHM_OK && view->sizes[POOL_TIMERS] != 0)
        status = omi_space_meet_demand(view->om);
    omi_directory_widen(view, &key_directory);
    for (uint64_t done = 0; done < reader->header.items && status == OMSHM_OK; done++) {
        struct sizes sizes;
        struct live_item live;
        if ((status = read_head(reader, &item, &sizes)) != OMSHM_OK)
            return status;
        if (!find_live(view, item, &live))
            return REFUSE(reader, "has a record for index %" PRIu64 ", but no such item",
                          handle_index(item));
        status = restore_record(reader, view, (uint32_t)handle_index(item), sizes);
    }
    for (uint64_t done = 0; status == OMSHM_OK && done < first.value; done++)
        status = restore_times(reader, view);
    return status == OMSHM_OK ? expect_end(reader) : status;
}

const struct snapshot_part omi_records_part = {.save = save, .verify = verify, .restore = restore};
