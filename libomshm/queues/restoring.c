/*
 * Reading the queues' part of a snapshot. Both passes run the same code: the first only adds up
 * what the second will need, and the second pushes into a draft as the writer of slot 0.
 */
#include "cells/map.h"
#include "queues/bonds.h"
#include "queues/heap.h"
#include "queues/names.h"
#include "queues/queues.h"
#include "queues/serving.h"
#include "queues/snapshot.h"

#include <inttypes.h>
#include <string.h>

struct restoring {
    struct snapshot_reader *reader;
    struct writer *writer; /* NULL in the first pass */
    uint64_t max_bytes, stamps;
    uint64_t next_index, cells, elements;
};

static omi_status refuse_run(const struct restoring *restoring)
{
    return REFUSE(restoring->reader, "has an impossible queue at index %" PRIu64,
                  restoring->next_index);
}

/* Counts so many cells, and in the second pass puts them into the slot's empty stock. */
static omi_status provide(struct restoring *restoring, uint64_t cells)
{
    struct writer *writer = restoring->writer;
    restoring->cells += cells;
    if (writer == NULL || cells == 0)
        return OMSHM_OK;
    return cells <= cells_free(writer->header) &&
                   LOAD(&writer->header->cells_out) + cells <= cells_allowed(writer->view->om)
               ? omi_map_take(writer, cells, 0, &(bool){false})
               : refuse_run(restoring);
}

/* ---- Elements ---- */

/* A draft's free cells are one run, so the data goes straight to its place. */
static omi_status read_body(struct restoring *restoring, omshm_element *element, uint64_t size,
                            struct purse *purse)
{
    uint64_t stamp = element->value;
    if (restoring->writer == NULL)
        return omi_read_bytes(restoring->reader, size, NULL);
    const struct view *view = restoring->writer->view;
    uint32_t first = chain_first(purse->stock);
    struct packing packing = {
        {NULL, size}, purse->stock, 0, first + (uint32_t)cells_of_body(size) - 1};
    element->value = body_stamp(view, &packing, stamp);
    chain_drop(view, &purse->stock, packing.last_cell, cells_of_body(size));
    return omi_read_bytes(restoring->reader, size, cell_at(view, first) + sizeof(struct body));
}

/* `before` is how many the lane has already. */
static omi_status read_element(struct restoring *restoring, struct heap *heap, bool has_body,
                               uint64_t before)
{
    omshm_entry unit;
    omshm_entry size = {0, 0};
    omi_status status = omi_read_unit(restoring->reader, &unit);
    if (status != OMSHM_OK ||
        (has_body && (status = omi_read_unit(restoring->reader, &size)) != OMSHM_OK))
        return status;
    if (has_body &&
        (unit.value - 1 >= restoring->stamps || size.item > OMSHM_DATA_MAX || size.value != 0))
        return refuse_run(restoring);
    unsigned for_block = (unsigned)(before % BLOCK_SIZE == 0) + (before % ELEMENTS_A_CELL == 0);
    status = provide(restoring, for_block + (has_body ? cells_of_body(size.item) : 0));
    omshm_element element = {unit.item, unit.value};
    struct purse purse = heap->writer != NULL ? purse_of(heap->writer) : (struct purse){0, 0};
    if (status == OMSHM_OK && has_body)
        status = read_body(restoring, &element, size.item, &purse);
    if (status != OMSHM_OK || heap->writer == NULL)
        return status;
    enum outcome outcome = before != 0 && before % BLOCK_SIZE == 0 ? omi_heap_flush(heap) : DONE;
    return as_status(outcome == DONE ? omi_heap_push(heap, element, purse, true) : outcome);
}

/* The same for a combining queue. */
static omi_status read_node(struct restoring *restoring, struct heap *heap, uint64_t before)
{
    omshm_entry unit;
    omi_status status = omi_read_unit(restoring->reader, &unit);
    if (status == OMSHM_OK)
        status = provide(restoring, before % 3 == 0 ? cells_to_add_to(before / 3) : 0);
    if (status != OMSHM_OK || heap->writer == NULL)
        return status;
    return as_status(omi_binary_push(heap, (omshm_element){unit.item, unit.value}));
}

static omi_status read_lane(struct restoring *restoring, struct saved_run run, unsigned lane)
{
    struct heap heap = {.writer = restoring->writer};
    omshm_entry count;
    omi_status status = omi_read_unit(restoring->reader, &count);
    if (status == OMSHM_OK && count.value != 0)
        return refuse_run(restoring);
    restoring->elements += count.item;
    if (heap.writer != NULL) {
        heap.lane = &lanes_of(heap.writer->view)[handle_index(run.handle) + lane];
        heap.stacks = stacks_of(heap.writer->view, run.kind);
    }
    for (uint64_t done = 0; done < count.item && status == OMSHM_OK; done++)
        status = run.kind == QUEUE_COMBINING
                     ? read_node(restoring, &heap, done)
                     : read_element(restoring, &heap, run.kind == QUEUE_BYTES, done);
    return status;
}

/* ---- Runs ---- */

static omi_status read_name(struct restoring *restoring, struct saved_run run)
{
    struct writer *writer = restoring->writer;
    char text[OMSHM_QUEUE_NAME_MAX];
    omi_status status = omi_read_bytes(restoring->reader, run.name_size, text);
    if (status == OMSHM_OK)
        status = memchr(text, 0, run.name_size) == NULL
                     ? provide(restoring, cells_of_name(run.name_size))
                     : refuse_run(restoring);
    if (status != OMSHM_OK || writer == NULL)
        return status;
    struct name_query query = omi_name_query(writer->view, (omshm_bytes){text, run.name_size});
    struct name_place place;
    struct journal journal = {0};
    if (omi_name_find(writer->view, &query, &place) != DONE || place.cell != 0 ||
        omi_name_add(writer, &query, &place, run.handle, &journal) != DONE)
        return REFUSE(restoring->reader, "has the name of a queue twice");
    omi_journal_commit(writer, &journal);
    STORE(&heads_of(writer->view)[handle_index(run.handle)].hash, query.hash);
    return OMSHM_OK;
}

static void place_head(const struct view *view, struct saved_run run, omshm_queue root)
{
    struct queues *queues = queues_of(view);
    struct head *head = &heads_of(view)[handle_index(run.handle)];
    word64 *list = &queues->free[run_order(run.width)];
    uint32_t generation = generation_of(run.handle);
    STORE(&head->entry, entry_make(run.kind, run.width, run.bond != BOND_FREE ? generation : 0));
    if (run.bond != BOND_FREE) {
        STORE(&head->bond, bond_make(run.bond, 0, root));
        RAISE(&queues->opened, run.bond == BOND_ROOT);
        floors_raise_above(queue_floors(view), run.handle);
    } else {
        uint32_t skip = LOAD(&queue_floors(view)->skip);
        bool retires = generation == 0 || is_last_generation(generation - 1, skip);
        generation = retires ? 0 : generation + skip;
        STORE(&head->bond, free_make(generation != 0 ? (uint32_t)LOAD(list) : 0, generation));
        STORE(list, generation != 0 ? handle_index(run.handle) : LOAD(list));
    }
}

static bool is_possible(const struct restoring *restoring, struct saved_run run)
{
    if (handle_index(run.handle) != restoring->next_index ||
        run.width - 1 >= OMSHM_QUEUE_WIDTH_MAX || generation_of(run.handle) > LAST_GENERATION ||
        restoring->next_index + (1U << run_order(run.width)) >
            (restoring->writer != NULL ? lanes_within(restoring->writer->view) : LANE_LIMIT))
        return false;
    if (run.bond == BOND_FREE)
        return run.kind == 0 && run.name_size == 0;
    if (run.kind == QUEUE_COMBINING && (run.width != 1 || run.bond != BOND_ROOT))
        return false;
    return (run.bond == BOND_ROOT || run.bond == BOND_CHILD) && generation_of(run.handle) != 0 &&
           run.kind <= QUEUE_COMBINING && run.name_size <= OMSHM_QUEUE_NAME_MAX;
}

static omi_status read_run(struct restoring *restoring)
{
    omshm_entry unit;
    omi_status status = omi_read_unit(restoring->reader, &unit);
    struct saved_run run = saved_run_unpack(unit);
    if (status != OMSHM_OK || !is_possible(restoring, run))
        return status != OMSHM_OK ? status : refuse_run(restoring);
    if (run.bond == BOND_CHILD && (status = omi_read_unit(restoring->reader, &unit)) == OMSHM_OK &&
        (unit.item > HANDLE_MASK || unit.value != 0))
        return refuse_run(restoring);
    if (restoring->writer != NULL)
        place_head(restoring->writer->view, run, unit.item);
    if (status == OMSHM_OK && run.name_size != 0)
        status = read_name(restoring, run);
    for (unsigned lane = 0; status == OMSHM_OK && run.bond == BOND_ROOT && lane < run.width; lane++)
        status = read_lane(restoring, run, lane);
    restoring->next_index += 1U << run_order(run.width);
    return status;
}

static omi_status read_runs(struct restoring *restoring)
{
    omshm_entry first;
    omi_status status = omi_read_unit(restoring->reader, &first);
    restoring->max_bytes = first.item;
    restoring->stamps = first.value;
    restoring->next_index = 1;
    if (first.value > INT64_MAX)
        return REFUSE(restoring->reader, "has an impossible count of puts");
    if (restoring->writer != NULL)
        STORE(&queues_of(restoring->writer->view)->stamps, restoring->stamps);
    while (status == OMSHM_OK && !is_at_its_end(restoring->reader))
        status = read_run(restoring);
    return status == OMSHM_OK && restoring->elements != restoring->reader->header.items
               ? REFUSE(restoring->reader, "miscounts the elements of its queues")
               : status;
}

/* Appends a child to its root's members, as one that all its lanes have absorbed. */
static bool link_child(const struct view *view, uint32_t index)
{
    struct head *heads = heads_of(view);
    uint64_t entry = LOAD(&heads[index].entry);
    omshm_queue parent = LOAD(&heads[index].bond) & HANDLE_MASK;
    struct root root;
    if (find_root(view, parent, &root) != DONE || root.index != handle_index(parent) ||
        root.width != entry_width(entry) || root.kind != entry_kind(entry))
        return false;
    word64 *last = &heads[bond_index(root.bond)].entry;
    STORE(last, entry_followed_by(LOAD(last), index));
    STORE(&heads[root.index].bond, bond_make(BOND_ROOT, 1, handle_make(index, parent)));
    for (unsigned lane = 0; lane < root.width; lane++)
        STORE(&lanes_of(view)[root.index + lane].intake, intake_make(0, index, false));
    return true;
}

static omi_status verify(struct snapshot_reader *reader, struct restore_plan *plan)
{
    struct restoring restoring = {.reader = reader};
    omi_status status = read_runs(&restoring);
    plan->needs.cells += restoring.cells;
    plan->needs.lanes = restoring.next_index > 1 ? restoring.next_index : 0;
    return status == OMSHM_OK ? omi_plan_max_bytes(reader, plan, restoring.max_bytes) : status;
}

static omi_status restore(struct snapshot_reader *reader, const struct view *view)
{
    struct writer writer = writer_for_slot(view->om, &view->om->slots[0], view);
    struct restoring restoring = {.reader = reader, .writer = &writer};
    floors_begin(queue_floors(view), lanes_within(view),
                 choose_skip(lanes_within(view), reader->dice));
    omi_status status = read_runs(&restoring);
    if (status != OMSHM_OK)
        return status;
    STORE(&queue_floors(view)->end, (uint32_t)restoring.next_index);
    STORE(&queues_of(view)->fresh, restoring.next_index);
    for (uint32_t index = 1; index < restoring.next_index; index++)
        if (bond_kind(LOAD(&heads_of(view)[index].bond)) == BOND_CHILD && !link_child(view, index))
            return REFUSE(reader, "merges the queue at index %" PRIu32 " with an impossible one",
                          index);
    return OMSHM_OK;
}

const struct snapshot_part omi_queues_part = {omi_queues_measure, omi_queues_save, verify, restore,
                                              NULL};
